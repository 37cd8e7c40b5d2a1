//! After a run on a constrained problem: whether its point is feasible, and what may be claimed of it.

use bilevel_constrained::{constraint_table, examine, largest_violation};
use bilevel_core::{Failure, Outcome, Proof, Report, Status};
use bilevel_report::{Claim, LowerCheck, Summary};

use crate::plan::Plan;

/// No run has converged at a point where a constraint fails by more, in whatever units.
const NEGLIGIBLE: f64 = 1e-6;

/// The verdict on y, and whether the point is feasible. An infeasible one withdraws the result, unless its y is known
/// to be a last iterate. `None` says that it could not be checked.
pub(super) fn check(plan: &Plan, outcome: &mut Outcome, is_refit: bool) -> Option<(LowerCheck, bool)> {
    let warnings = plan.context.warnings();
    let Some(found) = examine(&*plan.problem, &outcome.x, &outcome.y, &plan.context.random("lower check"))
    else {
        warnings
            .add("whether the point is feasible was not checked, since the problem is too large for that");
        if outcome.status == Status::Converged {
            outcome.status = Status::Stalled;
        }
        return None;
    };
    let fault = match (&found.broken, found.is_minimiser) {
        (Some(name), _) => Some(format!("it breaks `{name}`")),
        (None, false) if found.excess.is_infinite() => {
            Some("the lower objective has no minimum at its x".to_owned())
        }
        (None, false) => Some(format!("another y is lower by {:.2e}", found.excess)),
        (None, true) => None,
    };
    match &fault {
        Some(_) if outcome.status.is_failure() => {}
        Some(fault) if is_refit => {
            let advice = "the estimator `relaxed-kkt` searches the lower problem at every x";
            let failure = format!("the point is not feasible, so it is no solution: {fault}; {advice}");
            (outcome.status, outcome.failure) = (Status::Failed, Some(Failure::Other(failure)));
        }
        Some(fault) => {
            warnings.add(format!("y is the method's last iterate, and the point is not feasible: {fault}"));
            if outcome.status == Status::Converged {
                outcome.status = Status::Stalled;
            }
        }
        None => {
            let violation =
                largest_violation(&*plan.problem, &outcome.x, &outcome.y).filter(|&own| own > NEGLIGIBLE);
            if let Some(violation) = violation.filter(|_| outcome.status == Status::Converged) {
                outcome.status = Status::Stalled;
                warnings.add(format!(
                    "a constraint fails by {violation:.1e}, which is rounding at this size; state the problem in larger \
                     units, and check that it is bounded"
                ));
            }
        }
    }
    Some((LowerCheck::new(found.is_minimiser, found.excess, found.descents), fault.is_none()))
}

/// Adds the slacks and the multipliers of a problem that has constraints.
pub(super) fn add_to_report(plan: &Plan, outcome: &Outcome, report: &mut Report) {
    let (problem, Outcome { x, y, .. }) = (&*plan.problem, outcome);
    largest_violation(problem, x, y).inspect(|&violation| report.add_metric("largest_violation", violation));
    report.tables.extend(constraint_table(problem, x, y));
}

/// Says which kind of claim a summary makes. A failed run's infeasible point has no value to show.
pub(super) fn add_claim(summary: &mut Summary, proof: Option<Proof>, is_feasible: bool) {
    summary.claim = match (proof, summary.status) {
        (Some(Proof::Infeasible), _) => Some(Claim::Infeasible),
        (Some(Proof::Unbounded), _) => Some(Claim::Unbounded),
        (_, status) if status.is_failure() || !is_feasible => None,
        (Some(Proof::Optimal), _) => Some(Claim::Global),
        (_, Status::Converged) => Some(Claim::Local),
        _ => Some(Claim::Feasible),
    };
    if summary.status.is_failure() && !is_feasible {
        (summary.upper_value, summary.lower_check) = (None, None);
    }
    summary.bound = match proof {
        Some(Proof::Bound(bound)) => Some(bound),
        _ => summary.upper_value.filter(|_| summary.claim == Some(Claim::Global)),
    };
    summary.gap = summary.upper_value.zip(summary.bound).map(|(value, bound)| (value - bound).max(0.0));
}
