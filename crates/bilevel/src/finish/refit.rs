//! After a run: solves the lower problem afresh, and withdraws a claim of convergence whose y is no solution.

use std::time::{Duration, Instant};

use bilevel_core::{Demand, Status, VectorExt};
use bilevel_core::{Failure, Feature, Oracles, Outcome, Regularizer, SettingError};
use bilevel_solvers::descend_lower_until;

use crate::plan::{Plan, start_from};

/// The relative accuracy of the reported y, where the problem's precision allows it.
pub(super) const REFIT_ACCURACY: f64 = 1e-9;
/// That of the y of a penalty that was only roughly tuned, on purpose.
const ROUGH_ACCURACY: f64 = 1e-2;
/// That of the y at the start, which serves only for comparison.
const START_ACCURACY: f64 = 1e-6;
/// The share of its size by which y may miss a lower solution without a warning, in a run that claims nothing.
const TOLERATED_MISS: f64 = 0.1;

pub(crate) struct Refit<'a> {
    pub(crate) plan: &'a Plan,
    pub(crate) regularizer: &'a Regularizer,
    pub(crate) tolerance: f64,
}

impl Refit<'_> {
    /// Settles the outcome's status and its y. Returns whether y is now a fresh solution.
    pub(crate) fn conclude(&self, outcome: &mut Outcome, wants_refit: bool) -> Result<bool, SettingError> {
        let Plan { problem, method, context, .. } = self.plan;
        if outcome.status == Status::Converged && method.broken_assumption().is_some() {
            outcome.status = Status::Stalled;
        }
        if self.plan.moves_x_itself() {
            return Ok(!outcome.status.is_failure());
        }
        let mut needs_audit =
            outcome.status == Status::Converged && !method.features.contains(Feature::Solved);
        // The run's audit knows only the bounds and the regularizer.
        if needs_audit && problem.demands().contains(&Demand::UpperConstraints) {
            context
                .warnings()
                .add("convergence rests on the method's own test, since ours knows no upper constraints");
            needs_audit = false;
        }
        // Weights that have learnt from every batch would only be spoilt by a solve on one.
        let is_learnt = problem.episodes().is_some_and(|episodes| episodes.fresh_calls().is_none());
        if is_learnt || (!wants_refit && !needs_audit) {
            return Ok(false);
        }
        if wants_refit && outcome.start_value.is_none() {
            outcome.start_value = self.start_value();
        }
        let Some(reference) = self.plan.reference_estimator().filter(|_| !self.plan.chooses_y()) else {
            return Ok(self.descend(outcome, wants_refit, needs_audit));
        };
        let oracles = Oracles::new(&**problem);
        let mut estimator = reference.settings.build(&oracles, context)?;
        // A search's y is all but the solution, and has seen no validation rows.
        if problem.validated().is_some()
            && method.features.contains(Feature::Solved)
            && outcome.failure.is_none()
        {
            start_from(&mut *estimator, &outcome.y);
        }
        let is_rough = problem.validated().is_some() && outcome.status == Status::StoppedEarly;
        let accuracy =
            problem.hints().finest_accuracy().max(if is_rough { ROUGH_ACCURACY } else { REFIT_ACCURACY });
        let solved = estimator.evaluate(&outcome.x, accuracy).and_then(|_| estimator.finish(&outcome.x));
        match oracles.failure().map_or(solved, Err) {
            Ok(()) if wants_refit => outcome.y.assign(estimator.y()),
            Ok(()) => {}
            Err(failure) => {
                self.note_failure(&failure, needs_audit, outcome);
                return Ok(false);
            }
        }
        Ok(wants_refit)
    }

    /// F at the start, with the lower problem solved there, for a run that did not solve it. Unless the lower level is
    /// convex, a search must find no better y.
    fn start_value(&self) -> Option<f64> {
        let (problem, reference) = (&*self.plan.problem, self.plan.reference_method()?);
        let is_convex = problem.convexity().is_convex();
        if !is_convex && (reference.is_held_out() || !problem.is_searchable()) {
            return None;
        }
        let mut x = self.plan.start.as_ref().map_or_else(|| self.plan.start_x(), |(x, _)| x.clone());
        self.regularizer.make_feasible(&mut x);
        let (oracles, accuracy) =
            (Oracles::new(problem), problem.hints().finest_accuracy().max(START_ACCURACY));
        let solution = reference.solve(&oracles, &x, &problem.start_y(), accuracy, false)?;
        (is_convex || reference.is_least(&oracles, &x, &solution.y)).then_some(solution.value)
    }

    /// The refit where no estimator solves the lower problem. It starts from the method's y, which keeps that
    /// method's choice among many solutions and, in a nonconvex problem, its basin.
    fn descend(&self, outcome: &mut Outcome, wants_refit: bool, needs_audit: bool) -> bool {
        let problem = &*self.plan.problem;
        if let Some(demand) = problem.demands().first() {
            self.plan.context.warnings().add(format!(
                "y is the method's last iterate and is unchecked, since no solver for the refit handles {}",
                demand.phrase()
            ));
            return false;
        }
        let accuracy = problem.hints().finest_accuracy().max(REFIT_ACCURACY);
        let solution = match descend_lower_until(problem, [&outcome.x, &outcome.y], accuracy, self.deadline())
        {
            None => return false,
            Some(_) if self.plan.failure().is_some() => return false,
            Some(Ok(solution)) => solution,
            Some(Err(failure)) => {
                self.note_failure(&failure, needs_audit, outcome);
                return false;
            }
        };
        let size = solution.norm().max(outcome.y.norm()).max(outcome.largest_y);
        let miss = solution.distance(&outcome.y);
        let allowed = if needs_audit { self.tolerance.sqrt().min(TOLERATED_MISS) } else { TOLERATED_MISS };
        if miss > allowed * size && outcome.iterations > 0 && !outcome.status.is_failure() {
            if needs_audit {
                outcome.status = Status::Stalled;
            }
            self.plan.context.warnings().add(format!(
                "the method's own y does not minimise the lower problem: descending from it moved it by {miss:.2e}, \
                 so x may be no solution; run longer, raise the estimator's penalty if it has one, or start elsewhere"
            ));
        }
        if wants_refit {
            outcome.y = solution;
        }
        wants_refit
    }

    /// Training a network to the end can take any time, so it gets as long again as the run. Ranks share no clock.
    fn deadline(&self) -> Option<Instant> {
        let is_network = self.plan.reference_method().is_some_and(|reference| reference.is_held_out());
        let seconds = self
            .plan
            .sections
            .stop
            .limits()
            .seconds
            .filter(|_| is_network && self.plan.processes().size() == 1)?;
        Instant::now().checked_add(Duration::try_from_secs_f64(seconds).ok()?)
    }

    fn note_failure(&self, failure: &Failure, was_audit: bool, outcome: &mut Outcome) {
        if was_audit {
            outcome.status = Status::Stalled;
        }
        if outcome.failure.as_ref() != Some(failure) && self.plan.failure().is_none() {
            let warning = format!(
                "y is the last iterate, since the lower problem could not be solved afresh: {failure}"
            );
            self.plan.context.warnings().add(warning);
        }
    }
}
