//! A bilevel problem: its oracles, and the smaller problems that it may be made of.

use bilevel_linalg::Vector;

use crate::structure::{SparseModels, Structure};
use crate::{
    Bounds, Constants, Convexity, Demand, Failure, Gradients, Hints, LowerTerm, Minibatches, NoisyValues,
};
use crate::{Constraints, Direct, Form, Level, Report, SecondOrder, Validated, Values};

/// A bilevel problem. Each oracle is reached through an accessor that defaults to "not offered".
///
/// x and y are in the problem's working units (the logarithm of a penalty, say); [`Problem::report`] turns them
/// into the user's.
pub trait Problem: Send + Sync {
    /// The first x.
    fn start_x(&self) -> Vector;

    /// The first y.
    fn start_y(&self) -> Vector;

    /// Values of F and f. Whatever offers gradients offers these too.
    fn values(&self) -> Option<&dyn Values> {
        self.gradients().map(|gradients| gradients as &dyn Values)
    }

    /// Values that are noisy, may fail, or come from outside in batches. Methods that use values alone take these
    /// before [`values`](Self::values), which such a problem need not offer.
    fn noisy_values(&self) -> Option<&dyn NoisyValues> {
        None
    }

    /// Gradients of F and f.
    fn gradients(&self) -> Option<&dyn Gradients> {
        None
    }

    /// Second-order products of F and f.
    fn second_order(&self) -> Option<&dyn SecondOrder> {
        None
    }

    /// Derivatives of a few terms of F and f. Without them, stochastic methods take each objective as one term.
    fn minibatches(&self) -> Option<&dyn Minibatches> {
        None
    }

    /// The rows that one pass over an objective reads, where it is made of rows. By default they are the terms of its
    /// minibatches, or the rows of its structure.
    fn rows(&self, level: Level) -> Option<usize> {
        let of_minibatches = self.minibatches().map(|minibatches| minibatches.terms(level));
        let of_models =
            |models: &dyn SparseModels| (0..models.count()).map(|own| models.rows(level, own)).sum();
        of_minibatches.or_else(|| self.sparse_models().map(of_models))
    }

    /// The nonsmooth lower term g, where it is not zero.
    fn lower_term(&self) -> Option<&dyn LowerTerm> {
        None
    }

    /// The matrices, the loss and the penalty, where the lower level fits sparse linear models.
    fn structure(&self) -> Option<&Structure> {
        None
    }

    /// The same, one model at a time. Ask for this to learn whether there is a structure, which may be dear to make.
    #[doc(hidden)]
    fn sparse_models(&self) -> Option<&dyn SparseModels> {
        Some(self.structure()?)
    }

    /// The problem's own solver of its lower level, where that is quicker than one made of products.
    fn direct(&self) -> Option<&dyn Direct> {
        None
    }

    /// The episodes, where each step is taken on another.
    fn episodes(&self) -> Option<&dyn Episodes> {
        None
    }

    /// The parts of F and f for the nodes of a network.
    fn shards(&self) -> Option<&dyn Shards> {
        None
    }

    /// Each fold's score and the coefficients, where x holds penalties that validation rows judge. A run then has a
    /// validation curve and a path.
    fn validated(&self) -> Option<&dyn Validated> {
        None
    }

    /// The set X, where it is not the whole space.
    fn x_bounds(&self) -> Option<&Bounds> {
        None
    }

    /// The set Y, where it is not the whole space.
    fn y_bounds(&self) -> Option<&Bounds> {
        None
    }

    /// A level's constraints beyond its bounds, where it has any. The follower does not see the upper ones.
    fn constraints(&self, _level: Level) -> Option<&dyn Constraints> {
        None
    }

    /// Its form, where the methods for constrained problems apply. They need gradients and no nonsmooth term.
    /// By default they apply if it has constraints; a problem with bounds alone may ask for them too.
    fn form(&self) -> Option<Form> {
        let has_rows = self.constraints(Level::Upper).or(self.constraints(Level::Lower)).is_some();
        (has_rows && self.gradients().is_some() && self.lower_term().is_none()).then(Form::default)
    }

    /// What a method must honour for its answer to hold. Only methods that [handle](crate::Info::handles) each
    /// of these are run on it. By default they are its constraints.
    fn demands(&self) -> &[Demand] {
        match [Level::Upper, Level::Lower].map(|level| self.constraints(level).is_some()) {
            [true, true] => &[Demand::UpperConstraints, Demand::LowerConstraints],
            [true, false] => &[Demand::UpperConstraints],
            [false, true] => &[Demand::LowerConstraints],
            [false, false] => &[],
        }
    }

    /// The first error that an oracle has met, such as an exception in a user's function.
    ///
    /// An oracle that fails stores its error and writes NaN. This is asked before any result is trusted or any step
    /// is retried, and the run ends as failed. Under MPI, every rank must fail in the same call.
    fn failure(&self) -> Option<Failure> {
        None
    }

    /// Whether the oracles must be called on the thread that runs the experiment, as an interpreter's are. The
    /// observer is then called there too, and several starts run in turn.
    fn needs_callers_thread(&self) -> bool {
        false
    }

    /// What is known of the lower objective's shape in y.
    fn convexity(&self) -> Convexity {
        Convexity::Unknown
    }

    /// Whether the lower problem is cheap enough to solve from many starts. If so, a run ends with a search for a
    /// better y. By default it is, given gradients and a y of up to 1,000 entries that is bounded or of unknown shape.
    fn is_searchable(&self) -> bool {
        let has_need = self.convexity() == Convexity::Unknown || self.y_bounds().is_some();
        has_need && self.gradients().is_some() && self.start_y().len() <= 1000
    }

    /// The constants that are known at x. Estimators measure the rest.
    fn constants(&self, _x: &Vector) -> Constants {
        Constants::default()
    }

    /// The scales from which drivers derive their defaults.
    fn hints(&self) -> Hints {
        Hints::default()
    }

    /// The best x, where it is known in closed form.
    fn solution(&self) -> Option<Vector> {
        None
    }

    /// A point in the user's units, with the problem's own metrics and tables.
    fn report(&self, x: &Vector, y: &Vector) -> Report {
        Report::new(x.to_vec(), y.to_vec())
    }
}

/// Draws the episodes of a problem that is a mean over more than can be visited: tasks, or batches of images.
/// Each step of a run hands the estimator the next one, counting from 1.
///
/// The problem's own oracles are those of episode 0. They serve for checks and for the reported upper value.
pub trait Episodes: Sync {
    /// The episode of this number at x, which is the same on every call.
    fn episode(&self, number: usize, x: &Vector) -> Box<dyn Episode + '_>;

    /// Where y belongs to its episode: the calls that a new estimator gets on each. Otherwise one estimator goes on
    /// from each episode to the next, and an episode's x must be the problem's own.
    fn fresh_calls(&self) -> Option<usize> {
        None
    }
}

/// One episode, at one x.
pub trait Episode {
    /// Its F and f. Their x may be a function of the run's, such as a network's output, and starts at that value.
    fn problem(&self) -> &dyn Problem;

    /// Turns a direction for the episode's x into one for the run's.
    fn pull_back(&self, direction: &Vector, out: &mut Vector) {
        out.assign(direction);
    }
}

/// Splits F and f into `sum of p_i F_i` and `sum of p_i f_i`.
pub trait Shards: Sync {
    /// The weights p_i, which add up to 1. A node of weight 0 has nothing to learn from, and is refused.
    fn weights(&self, nodes: usize) -> Vec<f64>;

    /// F_i and f_i over the whole of x and y. It must offer gradients and second-order products.
    fn shard(&self, node: usize, nodes: usize) -> Box<dyn Problem>;
}
