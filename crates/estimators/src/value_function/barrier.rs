//! The weights of BOME's and BVFIM's barriers: given, or set by the curvatures that the step rule measures.

use bilevel_core::{Estimate, Failure, Level, Quality, State, Stateful, Vector, VectorExt, stateful};
use bilevel_solvers::{Decay, Objectives, ProxIterate, StepKey, StepRule};

/// A squared gradient of the gap below this counts as 0.
const NO_GAP: f64 = 1e-30;
/// BOME's derived step for y as a share of 1/L_F, and its derived eta as a share of L_F/L.
const SHARE: f64 = 0.5;
/// A constant step leaves y a step away from the lower solution, so a derived one shrinks from the first.
const DECAY: Decay = Decay::usual(4.0, 0.5);
/// BVFIM's first e, where it is relative to the problem's scales.
const FIRST_BARRIER: f64 = 0.1;
/// The slack is a difference of values of size e^2, which must stay this far above their rounding error.
const ROUNDING_MARGIN: f64 = 1e4;
const MOST_HALVINGS: usize = 60;

/// BOME's xi and eta. Unless xi is given, x has a step of its own, and lambda is taken in the metric of the two.
pub(super) struct DynamicBarrier {
    pub(super) xi: StepKey,
    pub(super) eta: StepKey,
    pub(super) taken: usize,
}

impl DynamicBarrier {
    pub(super) fn first_step(&self, rule: &StepRule<'_>) -> f64 {
        self.xi.given().unwrap_or(SHARE / rule.upper_smoothness())
    }

    /// xi and eta for the next call.
    pub(super) fn steps(&mut self, rule: &mut StepRule<'_>) -> (f64, f64) {
        let xi = rule.or(self.xi, DECAY.factor(self.taken, false) * self.first_step(rule));
        self.taken += 1;
        (xi, rule.or(self.eta, SHARE * rule.upper_smoothness() / rule.smoothness()))
    }

    /// The inner product of two gradients in x and y together.
    pub(super) fn dot(&self, rule: &StepRule<'_>, xi: f64, left: [&Vector; 2], right: [&Vector; 2]) -> f64 {
        let in_x =
            self.xi.given().map_or_else(|| rule.outer_dot(left[0], right[0]) / xi, |_| left[0].dot(right[0]));
        in_x + rule.metric().dot(left[1], right[1])
    }

    pub(super) fn is_closed(&self, square: f64) -> bool {
        square <= NO_GAP
    }

    pub(super) fn report(&self, rule: &mut StepRule<'_>, x: &Vector, direction: &Vector) -> Estimate {
        let mut estimate = rule.report(x, direction, Quality::Tracking);
        estimate.suggested_step = self.xi.given().or(estimate.suggested_step);
        estimate
    }
}

impl Stateful for DynamicBarrier {
    fn state(&mut self, state: &mut State<'_>) {
        state.count("k", &mut self.taken).retired(&["x_step"]);
    }
}

/// BVFIM's schedule, which is our own. One scale e sets all four parameters, `mu_1 = mu_2 = e^2` and
/// `theta = tau = e`, which keeps the barrier well conditioned.
pub(super) struct LogBarrier {
    /// L, L_F and the first e.
    pub(super) keys: [StepKey; 3],
    pub(super) power: f64,
    pub(super) ratio: f64,
    pub(super) least: f64,
    pub(super) taken: usize,
    /// The size of y that a derived e is relative to.
    pub(super) y_unit: f64,
}

pub(super) struct Weights {
    /// The curvatures of f, F and `|y|^2 / 2`, in the metric of the steps.
    pub(super) l: f64,
    pub(super) l_upper: f64,
    pub(super) l_ridge: f64,
    pub(super) mu_1: f64,
    pub(super) mu_2: f64,
    pub(super) theta: f64,
    pub(super) tau: f64,
}

impl LogBarrier {
    /// The least e that rounding allows.
    pub(super) fn finest(epsilon: f64) -> f64 {
        (ROUNDING_MARGIN * epsilon).sqrt()
    }

    /// The weights of the next call.
    pub(super) fn weights(
        &mut self,
        rule: &mut StepRule<'_>,
        f: &Objectives<'_>,
        x: &Vector,
        y: &Vector,
        z: &ProxIterate<'_>,
    ) -> Result<Weights, Failure> {
        rule.follow(x, z)?;
        let ([lower, upper, first], k) = (self.keys, self.taken as f64);
        let (l, l_upper) = (rule.or(lower, rule.smoothness()), rule.or(upper, rule.upper_smoothness()));
        let decay = (k + 1.0).powf(-self.power) * self.ratio.powf(k);
        let (e, l_ridge) =
            ((first.given().unwrap_or(FIRST_BARRIER) * decay).max(self.least), rule.ridge_smoothness());
        self.taken += 1;
        if first.given().is_some() {
            return Ok(Weights { l, l_upper, l_ridge, mu_1: e * e, mu_2: e * e, theta: e, tau: e });
        }
        if self.y_unit == 0.0 {
            let mut pull = y.clone();
            f.gradient_y(Level::Upper, x, y, &mut pull);
            self.y_unit = rule.metric().dot(&pull, &pull).sqrt() / l_upper;
        }
        self.y_unit = self.y_unit.max(z.norm() / l_ridge.sqrt());
        let area = if self.y_unit > 0.0 { self.y_unit.powi(2) } else { 1.0 };
        let (mu, on_upper) = (e * e * l, e * l_upper);
        let (mu_1, mu_2, theta, tau) = (mu / l_ridge, mu * area, on_upper / l_ridge, on_upper * area);
        Ok(Weights { l, l_upper, l_ridge, mu_1, mu_2, theta, tau })
    }

    /// Why no point near z has any slack under this ceiling.
    pub(super) fn lost(ceiling: f64) -> Failure {
        let advice = "rounding in the lower objective hides the barrier; raise `estimator.least_barrier`";
        let overflow = Failure::NonFinite("the lower objective");
        if ceiling.is_finite() { Failure::Other(advice.to_owned()) } else { overflow }
    }
}

stateful!(LogBarrier => taken: count("k"), y_unit: number("y_unit"));

/// Moves y by `-change`, halved until the slack is at least `least`. Returns the slack, or `None` if y stays.
pub(super) fn move_inside(
    y: &mut Vector,
    change: &mut Vector,
    trial: &mut Vector,
    least: f64,
    slack_at: impl Fn(&Vector) -> f64,
) -> Option<f64> {
    for _ in 0..MOST_HALVINGS {
        trial.assign(y);
        *trial -= &*change;
        let slack = slack_at(trial);
        if slack >= least && slack.is_finite() {
            y.assign(trial);
            return Some(slack);
        }
        *change *= 0.5;
    }
    None
}
