//! Phi + h as a driver sees it.

use bilevel_linalg::{Vector, VectorExt};

use crate::Status;
use crate::referee::{Referee, Ruling, is_small};
use crate::{Cost, DerivedSteps, Estimate, Estimator, Failure, Hints, Oracles, Regularizer, State, Stateful};
use crate::{Quality, Trials};

/// An estimator and a regularizer. It lets no result through that is not finite, chooses how accurate estimates
/// must be, and remembers the best point.
pub struct Objective<'a> {
    pub(crate) estimator: &'a mut dyn Estimator,
    pub(crate) regularizer: &'a Regularizer,
    /// Asked for a failure after each call of the estimator.
    pub(crate) oracles: Option<&'a Oracles<'a>>,
    pub(crate) memory: Memory,
}

/// What an objective carries from one estimate to the next.
pub(crate) struct Memory {
    pub(crate) best: Best,
    /// A roll-back leaves it alone.
    pub(crate) referee: Option<Referee>,
    /// So it does these.
    pub(crate) trials: Option<Trials>,
    accuracy: f64,
    first_accuracy: f64,
    finest_accuracy: f64,
}

/// The point with the least Phi + h so far, or the start.
pub(crate) struct Best {
    pub(crate) x: Vector,
    pub(crate) y: Vector,
    total: f64,
}

impl<'a> Objective<'a> {
    /// The objective of a run that starts at x.
    pub fn new(
        estimator: &'a mut dyn Estimator,
        regularizer: &'a Regularizer,
        x: &Vector,
        hints: &Hints,
    ) -> Self {
        let best = Best { x: x.clone(), y: estimator.y().clone(), total: f64::INFINITY };
        let (first_accuracy, finest_accuracy) = (hints.first_accuracy, hints.finest_accuracy());
        let memory = Memory {
            best,
            referee: None,
            trials: None,
            accuracy: first_accuracy,
            first_accuracy,
            finest_accuracy,
        };
        Self { estimator, regularizer, oracles: None, memory }
    }

    /// h and the bounds on x.
    pub fn regularizer(&self) -> &'a Regularizer {
        self.regularizer
    }

    /// Estimates the gradient of Phi at x.
    pub fn estimate(&mut self, x: &Vector, direction: &mut Vector) -> Result<Estimate, Failure> {
        finite(x.is_finite(), "x")?;
        let estimate = self.estimator.estimate(x, self.memory.accuracy, direction);
        let estimate = self.trusted(estimate)?;
        finite(self.estimator.y().is_finite(), "y")?;
        finite(direction.norm().is_finite(), "the hypergradient")?;
        self.take_in(x, estimate)
    }

    /// Estimates Phi at x, without its gradient.
    pub fn evaluate(&mut self, x: &Vector) -> Result<Estimate, Failure> {
        finite(x.is_finite(), "x")?;
        let estimate = self.estimator.evaluate(x, self.memory.accuracy);
        let estimate = self.trusted(estimate)?;
        finite(self.estimator.y().is_finite(), "y")?;
        self.take_in(x, estimate)
    }

    /// See [`Estimator::derived_steps`].
    pub fn derived_steps(&mut self) -> Option<&mut dyn DerivedSteps> {
        self.estimator.derived_steps()
    }

    /// See [`Estimator::move_copies`].
    pub fn move_copies(&mut self, step: f64, x: &mut Vector, estimate: &mut Estimate) -> Result<(), Failure> {
        let moved = self.estimator.move_copies(step, self.regularizer.bounds(), x, estimate);
        self.trusted(moved)?;
        finite(self.estimator.y().is_finite(), "y")
    }

    /// See [`Estimator::search`].
    pub fn search(&mut self, x: &mut Vector) -> Result<(Estimate, Option<Status>), Failure> {
        let searched = self.estimator.search(x, self.regularizer.bounds());
        let (estimate, ending) = self.trusted(searched)?;
        Ok((self.take_in(x, estimate)?, ending))
    }

    /// Moves x, and the estimator with it, to the best point so far.
    pub(crate) fn return_to_best(&mut self, x: &mut Vector) -> Result<(), Failure> {
        if *x != self.memory.best.x {
            x.assign(&self.memory.best.x);
            self.evaluate(x)?;
        }
        Ok(())
    }

    /// A result, unless an oracle has failed. The NaN that it wrote would pass for divergence.
    pub(crate) fn trusted<T>(&self, result: Result<T, Failure>) -> Result<T, Failure> {
        self.oracles.and_then(Oracles::failure).map_or(result, Err)
    }

    pub(crate) fn referee(&mut self) -> &mut Referee {
        self.memory.referee.as_mut().expect("only a refereed run asks for its referee")
    }

    /// Phi + h at x by the referee, which is charged for it.
    pub(crate) fn rule(&mut self, x: &Vector, accuracy: f64) -> Option<Ruling> {
        let (oracles, referee) = (Oracles::new(self.oracles?.problem()), self.memory.referee.as_mut()?);
        let ruling = referee.rule(&oracles, self.regularizer, [x, self.estimator.y()], accuracy, false);
        referee.latest = oracles.samples();
        referee.spent.solves += 1;
        referee.spent.cost += Cost::of(&oracles);
        if let Some((trials, problem)) = self.memory.trials.as_mut().zip(oracles.problem().validated()) {
            ruling.iter().for_each(|ruling| trials.note(problem, x, &ruling.solution.y));
        }
        ruling
    }

    /// Whether a solve may end at a local minimum of the lower problem, and a search could tell.
    pub(crate) fn may_have_other_minima(&self) -> bool {
        self.oracles
            .map(Oracles::problem)
            .is_some_and(|own| own.is_searchable() && !own.convexity().is_convex())
    }

    /// Whether the referee's search finds no better lower solution than y.
    pub(crate) fn is_least(&mut self, x: &Vector, y: &Vector) -> bool {
        let Some((own, referee)) = self.oracles.zip(self.memory.referee.as_mut()) else { return true };
        let oracles = Oracles::new(own.problem());
        let is_least = referee.method.is_least(&oracles, x, y);
        referee.searches += Cost::of(&oracles);
        is_least
    }

    fn take_in(&mut self, x: &Vector, mut estimate: Estimate) -> Result<Estimate, Failure> {
        if let Some(accuracy) = self.memory.referee.as_ref().and_then(|referee| referee.ranking_accuracy)
            && let Some(Ruling { solution, .. }) = self.rule(x, accuracy)
        {
            (estimate.value, estimate.value_error) = (Some(solution.value), solution.error);
        }
        if let Some(value) = estimate.value {
            finite(value.is_finite(), "the upper objective")?;
            self.offer(x, value);
        }
        if let Some(trials) = self.memory.trials.as_mut().filter(|_| estimate.quality == Quality::Solved)
            && let Some(problem) = self.oracles.and_then(|oracles| oracles.problem().validated())
        {
            trials.note(problem, x, self.estimator.y());
        }
        Ok(estimate)
    }

    /// Whether the lower problem is a small one of least squares, whose solves cost little at any penalty.
    #[doc(hidden)]
    pub fn has_cheap_solves(&self) -> bool {
        self.oracles.map(Oracles::problem).is_some_and(|problem| {
            problem.validated().is_some_and(|own| own.loss_name() == "mse") && is_small(problem)
        })
    }

    /// Asks for much more accurate estimates from now on, or returns `false` if rounding allows none.
    pub fn sharpen(&mut self) -> bool {
        let possible = self.memory.accuracy > self.memory.finest_accuracy;
        self.memory.accuracy = (1e-3 * self.memory.accuracy).max(self.memory.finest_accuracy);
        possible
    }

    /// Keeps the error of estimates in proportion to a gradient that has shrunk to `share` of its largest size.
    pub(crate) fn follow_gradient(&mut self, share: f64) {
        self.estimator.follow_gradient(share);
        if share > 0.0 {
            self.memory.accuracy = self
                .memory
                .accuracy
                .min((self.memory.first_accuracy * share).max(self.memory.finest_accuracy));
        }
    }

    /// Takes x and the current y as the best point, if `value` of Phi makes them so.
    pub(crate) fn offer(&mut self, x: &Vector, value: f64) {
        let total = value + self.regularizer.value(x);
        if total < self.memory.best.total && total.is_finite() {
            self.memory.best.total = total;
            self.memory.best.x.assign(x);
            self.memory.best.y.assign(self.estimator.y());
        }
    }
}

impl Stateful for Objective<'_> {
    fn state(&mut self, state: &mut State<'_>) {
        state.number("accuracy", &mut self.memory.accuracy).number("best_total", &mut self.memory.best.total);
        state.vector("best_x", &mut self.memory.best.x).vector("best_y", &mut self.memory.best.y);
        self.estimator.state(state);
    }
}

fn finite(is_finite: bool, what: &'static str) -> Result<(), Failure> {
    if is_finite { Ok(()) } else { Err(Failure::NonFinite(what)) }
}
