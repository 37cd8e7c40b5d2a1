//! The drivers, for the builder.

// `just builders` makes this file from the registry.

use crate::builder::macros::*;
use crate::builder::value::*;

words! {
    /// The choices for `adam.schedule`.
    AdamSchedule {
        /// The step stays as it is.
        Constant = "constant",
        /// Step k, counted from 0, is multiplied by `(1 + k / decay_steps)^-decay_power`.
        InversePower = "inverse-power",
        /// Step k is multiplied by `(1 + cos(pi k / decay_steps)) / 2`, and the run ends when that reaches 0.
        Cosine = "cosine",
    }
}

plugin! {
    /// Adam: each entry of x moves by about `step`, whatever the size of its gradient.
    ///
    /// A regularizer's prox takes each entry's own step. One that couples the entries makes them share a step.
    ///
    /// Source: Kingma and Ba (2015), algorithm 1.
    Adam = "adam": IsDriver {
        /// The step size (alpha). Left out, it is a tenth of the problem's scale for x.
        step: is(f64),
        /// The memory of the mean direction. Default: `0.9`.
        beta1: is(f64),
        /// The memory of the mean squared direction. Default: `0.999`.
        beta2: is(f64),
        /// What is added to the root mean square. Left out, it is 1e-8, or less where F is so small that this would
        /// stop x from moving.
        epsilon: is(f64),
        /// How the step changes over the run. Default: `"constant"`.
        schedule: is(AdamSchedule),
        /// The schedule's time scale. Left out, it is 1 for `inverse-power` and the run's length for `cosine`.
        decay_steps: is(f64),
        /// The power of the `inverse-power` schedule. Left out, it is 1/2.
        decay_power: is(f64),
    }
}

/// The choices for `gossip.schedule`.
pub type GossipSchedule = AdamSchedule;

plugin! {
    /// Each node steps its own copy of x and mixes it with its neighbours', in the order that the estimator prescribes.
    ///
    /// The run's x is the mean of the copies.
    ///
    /// Source: Ma (2024), equation 4.9.
    Gossip = "gossip": IsDriver {
        /// The step size (alpha). Left out, it is the one that the estimator suggests.
        step: is(f64),
        /// How the step changes over the run. Default: `"constant"`.
        schedule: is(GossipSchedule),
        /// The schedule's time scale. Left out, it is 1 for `inverse-power` and the run's length for `cosine`.
        decay_steps: is(f64),
        /// The power of the `inverse-power` schedule. Left out, it is 1/2.
        decay_power: is(f64),
    }
}

plugin! {
    /// Tries the start and every point of an even grid between the bounds on x, and returns the best.
    ///
    /// The grid is walked from its highest corner, each point next to the one before, so that every solve starts near
    /// its solution. If x has more than three entries they move together, along one line.
    ///
    /// Source: the baseline of Bergstra and Bengio (2012).
    Grid = "grid": IsDriver {
        /// The number of points on each axis, or a list with a number for each. Left out, it is 100 on one axis, 10 on
        /// two and 5 on three.
        points: into(Counts),
    }
}

plugin! {
    /// Runs the search of an estimator that moves x and y together. After each step, x and y are the best feasible
    /// point so far. The search has its own test of convergence, which `stop.tolerance` does not change.
    ///
    /// Source: our own.
    Joint = "joint": IsDriver {}
}

plugin! {
    /// Limited-memory BFGS with bounds and a line search. It needs no step size.
    ///
    /// The search allows for the errors of inexact values, asks for sharper estimates when it finds no descent, and
    /// shortens the step at a point where the problem cannot be evaluated. Where the lower problem is cheap, it also
    /// follows kinks, walks off plateaus and finishes the entries of x that a steeper one hides.
    ///
    /// Source: Liu and Nocedal (1989); Bertsekas (1982) for the bounds.
    Lbfgs = "lbfgs": IsDriver {
        /// The number of past steps that shape the next one. Default: `20`.
        memory: is(usize),
        /// Whether the first step scans the range of a single penalty for its best valley. Left out, it does, but for cleaning.
        scan: is(bool),
    }
}

/// The choices for `prox-gradient.schedule`.
pub type ProxGradientSchedule = AdamSchedule;

plugin! {
    /// The proximal gradient step `x = prox(x - step d + momentum (x - previous x))`.
    ///
    /// With no settings and an estimator that solves to a tolerance, it backtracks from a Barzilai-Borwein step.
    ///
    /// Source: Chen, Kailkhura and Zhou (2023), the outer step and equation 3.
    ProxGradient = "prox-gradient": IsDriver {
        /// The step size. Left out, it is found by backtracking, taken from the estimator, or adapted to the curvature
        /// seen so far (Malitsky and Mishchenko 2020).
        step: is(f64),
        /// A factor on `step` for each entry of x, where they are in unlike units. A derived step has its own.
        scales: into(Numbers),
        /// The heavy-ball momentum. Default: `0.0`.
        momentum: is(f64),
        /// How the step changes over the run. Default: `"constant"`.
        schedule: is(ProxGradientSchedule),
        /// The schedule's time scale. Left out, it is 1 for `inverse-power` and the run's length for `cosine`.
        decay_steps: is(f64),
        /// The power of the `inverse-power` schedule. Left out, it is 1/2.
        decay_power: is(f64),
    }
}

plugin! {
    /// Tries the start and then uniformly random points between the bounds on x, one an iteration, and returns the best.
    ///
    /// Source: Bergstra and Bengio (2012).
    Random = "random": IsDriver {}
}

plugin! {
    /// A scan across the range of x, and then steps against the gradient's signs from the best point. It returns the
    /// best point seen.
    ///
    /// It is made for validation curves: the scan passes plateaus and local minima, and steps that halve when a sign
    /// flips close in on a kink. Up to three entries of x are scanned one by one, and more all together.
    ///
    /// Source: our own scan, then the sign steps of Riedmiller and Braun (1993).
    ScanDescent = "scan-descent": IsDriver {
        /// Whether to scan. If not, the descent begins at the start. Default: `true`.
        scan: is(bool),
        /// Whether scans are fine, climb high ridges and are repeated after the descent, or are coarse and end where the
        /// objective begins to rise. Left out, small problems are searched thoroughly.
        thorough: is(bool),
        /// The distance between the points of a scan. Left out, it is 0.25 in a thorough search, and else 0.7.
        spacing: is(f64),
        /// The length of step at which the descent ends. Left out, it is 0.0001 in a thorough search, and else 0.02.
        least_step: is(f64),
        /// Whether more than three penalties stay near the scan's best point until they gain more than chance would. That
        /// keeps them from overfitting few validation rows. Default: `true`.
        restrain: is(bool),
    }
}

plugin! {
    /// The tree-structured Parzen estimator: tries points between the bounds on x that resemble the good trials so far
    /// more than the others, one an iteration, and returns the best.
    ///
    /// Source: Bergstra, Bardenet, Bengio and Kégl (2011), section 4.
    Tpe = "tpe": IsDriver {
        /// The number of random trials to begin with. Default: `10`.
        random_trials: is(usize),
        /// The share of trials that count as good (gamma), up to 25 trials. Default: `0.15`.
        good_share: is(f64),
        /// The number of draws for each entry, of which the most promising is taken. Default: `24`.
        candidates: is(usize),
    }
}
