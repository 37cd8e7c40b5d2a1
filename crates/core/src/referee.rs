//! Phi from a lower problem that is solved afresh, whatever the method makes of it.

use std::ops::AddAssign;
use std::sync::Arc;

use bilevel_linalg::{Vector, VectorExt};
use serde::{Deserialize, Serialize};

use crate::{Level, Oracles, Problem, Regularizer, State, Stateful};

/// The share of the problem's scale by which the step of a gradient mapping moves x. It is no method's own step, so
/// that methods can be compared.
const MAPPING_MOVE: f64 = 1e-3;

/// How a [`Referee`] solves. It keeps nothing from one call to the next, and works through the oracles that it is given.
#[doc(hidden)]
pub trait ReferenceMethod: Send + Sync {
    /// Whether no solve is affordable, so that its values are only F on held-out rows.
    fn is_held_out(&self) -> bool;

    /// Whether a solve must begin at the method's y, which has chosen among many lower solutions.
    fn starts_from_own_y(&self) -> bool;

    /// Solves the lower problem from `start`. `in_full` asks for the gradient too, and for a y that can be reported.
    fn solve(
        &self,
        oracles: &Oracles<'_>,
        x: &Vector,
        start: &Vector,
        accuracy: f64,
        in_full: bool,
    ) -> Option<LowerSolution>;

    /// Takes a few steps down Phi + h from x, whose lower solution is y. As soon as `is_material` holds of a point and
    /// its gain, it returns that gain and the norm of the gradient mapping at x.
    fn descend(
        &self,
        oracles: &Oracles<'_>,
        regularizer: &Regularizer,
        point: [&Vector; 2],
        is_material: &dyn Fn(&Vector, f64) -> bool,
    ) -> Option<[f64; 2]>;

    /// Whether a search from many starts finds no lower minimum of the lower problem than y.
    fn is_least(&self, oracles: &Oracles<'_>, x: &Vector, y: &Vector) -> bool;
}

/// The lower problem, solved at one x.
#[doc(hidden)]
pub struct LowerSolution {
    pub y: Vector,
    /// Phi, and a bound on its error.
    pub value: f64,
    pub error: f64,
    pub gradient: Option<Vector>,
}

/// An amount of work.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Cost {
    /// The oracle calls of all kinds.
    pub calls: u64,
    /// See [`Oracles::samples`].
    pub samples: u64,
}

impl Cost {
    pub(crate) fn of(oracles: &Oracles<'_>) -> Self {
        Self { calls: oracles.calls().total(), samples: oracles.samples() }
    }

    pub(crate) fn since(self, earlier: Self) -> Self {
        Self { calls: self.calls - earlier.calls, samples: self.samples - earlier.samples }
    }
}

impl AddAssign for Cost {
    fn add_assign(&mut self, other: Self) {
        self.calls += other.calls;
        self.samples += other.samples;
    }
}

/// A reference method with its warm start. Its oracles are its own, so it leaves the method's counts alone.
pub(crate) struct Referee {
    pub(crate) method: Arc<dyn ReferenceMethod>,
    y: Vector,
    pub(crate) starts_from_own_y: bool,
    /// The accuracy at which it replaces every value of the estimator's, if it does.
    pub(crate) ranking_accuracy: Option<f64>,
    pub(crate) spent: Spent,
    /// The work of its searches for a better lower solution.
    pub(crate) searches: Cost,
    /// The samples of its latest solve.
    pub(crate) latest: u64,
}

/// The work that is charged to a referee.
#[derive(Clone, Copy, Default)]
pub(crate) struct Spent {
    pub(crate) solves: usize,
    pub(crate) cost: Cost,
}

/// What a referee found at one x.
pub(crate) struct Ruling {
    /// Phi + h.
    pub(crate) total: f64,
    pub(crate) solution: LowerSolution,
}

impl Referee {
    pub(crate) fn new(method: Arc<dyn ReferenceMethod>, problem: &dyn Problem) -> Self {
        let (y, starts_from_own_y) = (problem.start_y(), method.starts_from_own_y());
        Self {
            method,
            y,
            starts_from_own_y,
            ranking_accuracy: None,
            spent: Spent::default(),
            searches: Cost::default(),
            latest: 0,
        }
    }

    /// Solves at x, where the method's own y is `own_y`. There is no ruling if the solve fails.
    pub(crate) fn rule(
        &mut self,
        oracles: &Oracles<'_>,
        regularizer: &Regularizer,
        [x, own_y]: [&Vector; 2],
        accuracy: f64,
        in_full: bool,
    ) -> Option<Ruling> {
        let start = if self.starts_from_own_y { own_y } else { &self.y };
        let accuracy = accuracy.max(oracles.problem().hints().finest_accuracy());
        let solution = self.method.solve(oracles, x, start, accuracy, in_full)?;
        let total = solution.value + regularizer.value(x);
        (total.is_finite() && solution.y.is_finite() && oracles.failure().is_none()).then(|| {
            self.y.assign(&solution.y);
            Ruling { total, solution }
        })
    }
}

impl Ruling {
    /// The norm of the gradient mapping of Phi + h at x, where the gradient is known.
    pub(crate) fn stationarity(&self, x: &Vector, regularizer: &Regularizer, x_scale: f64) -> Option<f64> {
        let gradient = self.solution.gradient.as_ref()?;
        let step = Some(MAPPING_MOVE * x_scale / gradient.max_norm()).filter(|step| step.is_normal());
        Some(regularizer.descend(x, gradient, step.unwrap_or(1.0), &mut x.clone()))
            .filter(|norm| norm.is_finite())
    }
}

impl Stateful for Referee {
    fn state(&mut self, state: &mut State<'_>) {
        state.vector("referee.y", &mut self.y);
        let Spent { solves, cost } = &mut self.spent;
        state.count("referee.solves", solves).word("referee.latest", &mut self.latest);
        state.word("referee.calls", &mut cost.calls).word("referee.samples", &mut cost.samples);
        let Cost { calls, samples } = &mut self.searches;
        state.word("referee.search_calls", calls).word("referee.search_samples", samples);
    }
}

/// Whether a pass over a problem takes few multiply-adds. Its solves are then fine, and its scans thorough.
pub(crate) fn is_small(problem: &dyn Problem) -> bool {
    problem.rows(Level::Lower).unwrap_or(1).saturating_mul(problem.start_y().len()) < 1_000_000
}
