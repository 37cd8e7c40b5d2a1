//! What follows a run: the refit, the check of the lower level, and the summary.

mod all_rows;
mod choice;
mod curve;
mod feasibility;
mod lower_check;
mod refit;
pub(crate) mod starts;
mod subject;

use bilevel_core::{Level, Oracles, Outcome, Record, Regularizer, Report, Status, VectorExt};
use bilevel_report::{Finished, Summary};
use refit::Refit;

use crate::plan::Plan;
use crate::{Error, Predictor};

/// The result of one run of a plan, whose method worked through these oracles.
pub(crate) fn finish(
    plan: &Plan,
    regularizer: &Regularizer,
    mut outcome: Outcome,
    oracles: &Oracles<'_>,
) -> Result<Finished, Error> {
    let is_chosen =
        trusted(plan, &mut outcome, |outcome| choice::apply(plan, regularizer, outcome)) == Some(true);
    let refit = Refit { plan, regularizer, tolerance: plan.sections.stop.limits().tolerance };
    let is_refit = trusted(plan, &mut outcome, |outcome| refit.conclude(outcome, plan.sections.output.refit));
    let is_refit = is_refit.transpose()?.unwrap_or(false);
    let check = |outcome: &mut Outcome| match plan.is_constrained() {
        true => feasibility::check(plan, outcome, is_refit).unzip(),
        false => (lower_check::check_lower(plan, outcome, is_refit), None),
    };
    let (lower_check, is_feasible) = trusted(plan, &mut outcome, check).unwrap_or_default();
    let upper_value = trusted(plan, &mut outcome, |outcome| upper_value(plan, outcome)).flatten();
    let mut report = report(plan, &outcome);
    let mut subject =
        trusted(plan, &mut outcome, |outcome| subject::subject(plan, outcome, &report)).unwrap_or_default();
    trusted(plan, &mut outcome, |outcome| {
        curve::add_tables(plan, outcome, is_refit, &mut subject, &mut report)
    });
    // A report may call oracles too.
    trusted(plan, &mut outcome, |_| ());
    if plan.sections.output.fit_all_rows && is_refit && !outcome.status.is_failure() {
        all_rows::fit(plan, &outcome.x, &mut report);
    }
    curve::restore_candidate(plan, &outcome, &mut report);
    let mut summary = Summary::new(outcome.status, &report, oracles.calls());
    summary.samples = Some(oracles.samples());
    summary.problem = plan.problem_kind.to_owned();
    summary.estimator = plan.method.estimator.info.kind.to_owned();
    summary.driver = plan.method.driver.info.kind.to_owned();
    summary.iterations = outcome.iterations;
    summary.seconds = outcome.seconds;
    summary.refit = is_refit;
    summary.lower_check = lower_check;
    summary.upper_value = upper_value;
    is_feasible.inspect(|&is_feasible| feasibility::add_claim(&mut summary, outcome.proof, is_feasible));
    summary.start_upper_value = outcome.start_value;
    summary.regularizer_value = plan.method.regularizer.as_ref().map(|_| regularizer.value(&outcome.x));
    let returned = outcome.tuning.as_ref().and_then(|tuning| tuning.returned_iteration).unwrap_or(usize::MAX);
    let last = outcome
        .trace
        .iter()
        .rfind(|record| record.iteration <= returned)
        .filter(|_| !outcome.status.is_failure());
    summary.residual = last.and_then(|record| record.residual);
    summary.lower_gap = last.and_then(|record| record.lower_gap);
    summary.tuning = outcome.tuning;
    if let Some(warning) = last.filter(|_| is_refit).and_then(|last| left_unsolved(plan, last, upper_value?))
    {
        plan.context.warnings().add(warning);
    }
    summary.failure = outcome.failure.as_ref().map(ToString::to_string);
    summary.warnings = plan.context.warnings().to_vec();
    summary.warnings.extend(ended_worse(plan, &summary).filter(|_| !is_chosen));
    summary.warnings.extend(summary.failure.clone());
    let model = stored_model(plan, &report).filter(|_| !summary.status.is_failure());
    let mut finished = Finished::new(summary, report, outcome.trace, plan.config_text()?);
    finished.diagnostics = outcome.diagnostics;
    finished.measurements = outcome.measurements;
    finished.hdf5 = plan.sections.output.hdf5;
    finished.model = model;
    finished.subject = subject;
    Ok(finished)
}

/// Does one stage of the work, unless an oracle has failed before it or fails in it. The run has then failed.
fn trusted<T>(plan: &Plan, outcome: &mut Outcome, stage: impl FnOnce(&mut Outcome) -> T) -> Option<T> {
    let result = plan.failure().is_none().then(|| stage(outcome));
    let Some(failure) = plan.failure() else { return result };
    (outcome.status, outcome.failure) = (failure.status(), Some(failure));
    None
}

fn stored_model(plan: &Plan, report: &Report) -> Option<String> {
    let data = plan.context.input::<bilevel_data::Data>()?;
    Predictor::store(data.transform.as_ref()?, report.model.as_ref()?)
}

fn report(plan: &Plan, outcome: &Outcome) -> Report {
    let mut report = plan.problem.report(&outcome.x, &outcome.y);
    feasibility::add_to_report(plan, outcome, &mut report);
    if let Some(solution) = plan.solution() {
        report.add_metric("solution_distance", outcome.x.distance(&solution));
    }
    if let Some(traffic) = outcome.trace.last().and_then(|record| record.traffic) {
        report.add_metric("consensus_error", traffic.consensus_error);
        report.add_metric("rounds", traffic.rounds as f64);
        report.add_metric("bytes_sent", traffic.bytes_sent as f64);
    }
    report
}

fn upper_value(plan: &Plan, outcome: &mut Outcome) -> Option<f64> {
    let value = match plan.problem.values() {
        Some(values) => values.value(Level::Upper, &outcome.x, &outcome.y),
        None => lower_check::noisy_upper_value(&*plan.problem, outcome)?,
    };
    value.is_finite().then_some(value)
}

/// A fixed number of steps on a sparse model leaves no residual, so only the refit shows that they were too few.
fn left_unsolved(plan: &Plan, last: &Record, refitted: f64) -> Option<String> {
    let is_unmeasured =
        plan.problem.sparse_models().is_some() && last.lower_residual.or(last.lower_gap).is_none();
    let own = last.upper_value.filter(|_| is_unmeasured)?;
    (own.max(refitted) > 2.0 * own.min(refitted)).then(|| {
        format!(
            "the method's steps leave y far from solved: the upper objective is {own:.3e} there and {refitted:.3e} at \
             the lower solution; raise `inner_steps`, or use an estimator that solves the lower problem"
        )
    })
}

fn ended_worse(plan: &Plan, summary: &Summary) -> Option<String> {
    let is_comparable = summary.regularizer_value.is_none() && summary.status != Status::Converged;
    let (start, end) = (summary.start_upper_value?, summary.upper_value?);
    (is_comparable && end - start > 1e-3 * start.abs()).then(|| {
        let advice = if plan.has_given_step() {
            "lower the driver's step, or leave it out"
        } else if plan.sections.tuning.enabled {
            "run longer, or choose another estimator"
        } else {
            "leave `tuning.enabled` on"
        };
        format!("the upper objective ended above its value at the start; {advice}")
    })
}
