//! After a run: what its point is worth. A y that does not minimise the lower problem withdraws the result.

use bilevel_core::{Failure, Level, Outcome, Problem, Query, Status};
use bilevel_estimators::examine_lower;
use bilevel_report::LowerCheck;

use crate::plan::Plan;

/// The largest y that is searched for the sake of `starts`, where the problem does not offer it.
const SMALL: usize = 100;
/// The samples of a noisy F at the final point. Every run uses the same seeds, so that runs can be compared.
const SEEDS: u32 = 32;

/// The mean of a black box's F at the outcome. After a failure it is the least that the run saw.
pub(crate) fn noisy_upper_value(problem: &dyn Problem, outcome: &mut Outcome) -> Option<f64> {
    let query = |seed| Query::new(Level::Upper, outcome.x.clone(), outcome.y.clone(), seed);
    let mut values = [0.0; SEEDS as usize];
    match problem.noisy_values()?.evaluate(&Vec::from_iter((0..SEEDS).map(query)), &mut values) {
        Ok(()) => Some(values.iter().sum::<f64>() / f64::from(SEEDS)),
        Err(failure) if outcome.failure.is_none() => {
            (outcome.status, outcome.failure) = (failure.status(), Some(failure));
            None
        }
        Err(_) => outcome.trace.iter().filter_map(|record| record.upper_value).reduce(f64::min),
    }
}

/// Checks the y of a run that has a result, where the problem allows it.
pub(crate) fn check_lower(plan: &Plan, outcome: &mut Outcome, is_refit: bool) -> Option<LowerCheck> {
    let (problem, warnings) = (&*plan.problem, plan.context.warnings());
    if outcome.status.is_failure() || !(problem.is_searchable() || plan.start.is_some()) {
        return None;
    }
    if is_refit && problem.convexity().is_convex() {
        return Some(LowerCheck::new(true, 0.0, 0));
    }
    if let Some(demand) = problem.demands().first() {
        let phrase = demand.phrase();
        warnings.add(format!(
            "whether y minimises the lower problem was not checked: the search does not handle {phrase}"
        ));
        return None;
    }
    let verdict = (problem.is_searchable() || outcome.y.len() <= SMALL)
        .then(|| examine_lower(problem, &outcome.x, &outcome.y, &mut plan.context.random("lower check")));
    if plan.failure().is_some() {
        return None;
    }
    let Some(verdict) = verdict.flatten() else {
        warnings
            .add("whether y minimises the lower problem was not checked: that takes gradients and a small y");
        return None;
    };
    if !verdict.is_in_best_basin || (is_refit && !verdict.is_minimiser) {
        outcome.status = Status::Failed;
        outcome.failure = Some(Failure::Other(refutation(verdict.excess, plan.method.estimator.info.kind)));
    } else if !verdict.is_minimiser {
        warnings.add(format!(
            "y is the method's last iterate, and its lower objective is {:.2e} above the least; leave `output.refit` \
             on, or run longer",
            verdict.excess
        ));
    }
    Some(LowerCheck::new(verdict.is_minimiser, verdict.excess, verdict.descents))
}

fn refutation(excess: f64, estimator: &str) -> String {
    let cause = match estimator {
        _ if excess.is_infinite() => {
            "the lower objective has no minimum at this x; bound y, or add a ridge term".to_owned()
        }
        "active-set" => format!("another y is lower by {excess:.2e}; raise `estimator.lower_starts`"),
        _ => format!(
            "another y is lower by {excess:.2e}; the estimator `active-set` searches for it at every x"
        ),
    };
    format!("y does not minimise the lower problem, so this point is no solution: {cause}")
}
