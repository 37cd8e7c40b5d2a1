//! A run under its referee: when Phi is looked at, and what the run then does.

use std::sync::Arc;

use bilevel_linalg::{Vector, VectorExt};
use serde::{Deserialize, Serialize};

use super::audit::Audit;
use super::method::Method;
use super::open_end::OpenEnd;
use super::plateau::has_plateaus;
use super::standings::Mark;
use super::tuner::{Derived, Effort, Tuner};
use crate::referee::{Referee, Ruling, is_small};
use crate::{LowerSolution, Problem, Progress, ReferenceMethod, Snapshot, Status};

/// The steps between two solves are at least those so far over this.
const DENSITY: usize = 4;
/// The referee's samples stay below the method's over this, if its next solve takes at most so many times its last.
const BUDGET: f64 = 5.0;
const MARGIN: f64 = 1.5;
pub(super) const FINE: f64 = 1e-6;
const COARSEST: f64 = 1e-2;

/// What a run's referee is to do.
#[doc(hidden)]
pub struct Mandate {
    pub reference: Arc<dyn ReferenceMethod>,
    /// Whether the estimator's values are Phi.
    pub is_solved: bool,
    /// The steps that the tuner may change. With none, there is no tuner.
    pub derived: Derived,
    /// Whether x may be put elsewhere than the method's steps lead.
    pub may_move: bool,
    /// For a run without limits, the steps that it takes before Phi decides.
    pub least_iterations: Option<usize>,
}

/// What a checkpoint keeps of the refereeing.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Proceedings {
    /// `None` until the start has been refereed, and in a run without a tuner.
    pub(super) tuner: Option<Tuner>,
    pub(super) audit: Audit,
    /// The earliest step of the next solve.
    next: usize,
}

pub(super) struct Refereeing {
    pub(super) mandate: Mandate,
    pub(super) proceedings: Proceedings,
    open_end: Option<OpenEnd>,
    pub(super) start_x: Vector,
    /// The method before its first step, where it may have to leave a plateau.
    pub(super) fresh: Option<Snapshot>,
    pub(super) is_small: bool,
    pub(super) accuracy: f64,
    pub(super) returned_iteration: Option<usize>,
}

impl Refereeing {
    pub(super) fn new(mandate: Mandate, method: &mut Method<'_>, problem: &dyn Problem) -> Self {
        let mut referee = Referee::new(Arc::clone(&mandate.reference), problem);
        referee.starts_from_own_y |= mandate.is_solved;
        let is_small = is_small(problem);
        let accuracy = if is_small { FINE } else { problem.hints().first_accuracy.min(COARSEST) };
        // A search that keeps its best trial would keep the one whose y has seen the most of the validation rows.
        let ranks = mandate.may_move && method.driver.returns_best() && !mandate.is_solved;
        referee.ranking_accuracy = (ranks && !mandate.reference.is_held_out()).then_some(accuracy);
        method.objective.memory.referee = Some(referee);
        Self {
            proceedings: Proceedings::default(),
            open_end: mandate.least_iterations.map(|least| OpenEnd::new(least, problem)),
            start_x: method.x.clone(),
            fresh: (mandate.may_move && has_plateaus(problem)).then(|| Snapshot::of(method)),
            is_small,
            accuracy,
            returned_iteration: None,
            mandate,
        }
    }

    /// Whether the tuner has yet to see its first point.
    pub(super) fn is_unbegun(&self) -> bool {
        (self.mandate.derived.x || self.mandate.derived.y) && self.proceedings.tuner.is_none()
    }

    /// Referees the first point, which like the last is outside the budget.
    pub(super) fn begin(&mut self, method: &mut Method<'_>, now: Effort) {
        self.proceedings.tuner = Some(Tuner::default());
        let spent = method.objective.referee().spent;
        self.enter(method, now);
        method.objective.referee().spent = spent;
    }

    pub(super) fn note_step(&mut self, progress: &Progress) {
        self.proceedings.tuner.iter_mut().for_each(|tuner| tuner.note_step(progress));
    }

    pub(super) fn note_back_off(&mut self) {
        self.proceedings.tuner.iter_mut().for_each(Tuner::note_back_off);
    }

    /// Referees the current point if that is due, and says whether the tuner then moved the method.
    pub(super) fn review(&mut self, method: &mut Method<'_>, now: Effort) -> bool {
        let Some(pilot_end) = self.proceedings.tuner.as_ref().map(Tuner::pilot_end) else { return false };
        let is_due = match pilot_end {
            Some(end) => now.steps >= end,
            None => now.steps >= self.proceedings.next && self.affords(method, now, MARGIN),
        };
        is_due && self.tune(method, now, false)
    }

    /// The status with which a run without limits ends now, if it does.
    pub(super) fn ending(&self, method: &Method<'_>, now: Effort) -> Option<Status> {
        let reach = method.stopping.x_scale * (method.x.len() as f64).sqrt();
        let has_moved = || method.x.distance(&self.start_x) >= reach;
        self.open_end.as_ref()?.ending(self.proceedings.tuner.as_ref()?, now, has_moved)
    }

    fn affords(&self, method: &mut Method<'_>, now: Effort, solves: f64) -> bool {
        let referee = method.objective.referee();
        BUDGET * (referee.spent.cost.samples as f64 + solves * referee.latest as f64)
            <= now.cost.samples as f64
    }

    /// Phi at the current point. An estimator that solves gives it, and its next step starts from that solve.
    fn rule(&self, method: &mut Method<'_>) -> Option<Ruling> {
        let Method { x, objective, .. } = method;
        if !self.mandate.is_solved {
            return objective.rule(x, self.accuracy);
        }
        let (estimate, y) = (objective.evaluate(x).ok()?, objective.estimator.y().clone());
        let solution =
            LowerSolution { y, value: estimate.value?, error: estimate.value_error, gradient: None };
        Some(Ruling { total: solution.value + objective.regularizer.value(x), solution })
    }

    /// Enters the current point in the standings.
    pub(super) fn enter(&mut self, method: &mut Method<'_>, now: Effort) -> Option<Mark> {
        self.proceedings.next = now.steps + now.steps / DENSITY + 1;
        let (ruling, tuner) = (self.rule(method)?, self.proceedings.tuner.as_mut()?);
        if tuner.standings.enter(&ruling, now.steps, method) {
            tuner.note_best(now);
        }
        Some(Mark::of(&ruling, now.steps))
    }

    /// Referees the current point, and says whether that moved the method. One that `is_at_rest` will not recover.
    pub(super) fn tune(&mut self, method: &mut Method<'_>, now: Effort, is_at_rest: bool) -> bool {
        let mark = self.enter(method, now);
        // The pilots' own steps pay for some of their two solves.
        let (affords_pilots, derived) = (self.affords(method, now, 1.0), self.mandate.derived);
        let Some(tuner) = &mut self.proceedings.tuner else { return false };
        if tuner.pilot_end().is_some() {
            tuner.end_pilot(method, derived, mark, now);
            return true;
        }
        let (Some(mark), x_scale) = (mark, method.stopping.x_scale) else { return false };
        let rise = tuner.standings.rise(&mark, &method.x, x_scale);
        (tuner.has_relapsed(rise, now.steps) || (is_at_rest && rise.is_some()))
            && tuner.standings.confirmed_best(method).is_some()
            && tuner.standings.rise(&mark, &method.x, x_scale).is_some()
            && tuner.retreat(method, derived, now, affords_pilots)
    }
}
