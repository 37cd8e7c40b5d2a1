//! The best of the runs from several starting points.

use std::time::Instant;

use bilevel_core::{Column, Status, Table};
use bilevel_report::{Finished, Starts, Summary};

use crate::plan::Plan;

/// Values that differ by this share of their size, or of the way down from the start, are the same.
const SAME: f64 = 1e-9;
const SIMILAR: f64 = 1e-5;
/// The most entries of x that get a column each in the table of starts.
const MOST_COLUMNS: usize = 20;

/// The result of a plan's several starts, the first of which `began` then.
pub(crate) fn best(plan: &Plan, runs: Vec<Finished>, began: Instant) -> Finished {
    let mut best = gather(runs);
    let summary = &mut best.summary;
    summary.seconds = began.elapsed().as_secs_f64();
    summary.warnings.splice(0..0, plan.context.warnings().to_vec());
    // The starts share the problem, so an oracle's error is not one start's bad luck.
    if let Some(failure) = plan.failure().filter(|failure| summary.failure != Some(failure.to_string())) {
        (summary.status, summary.failure, best.model) = (failure.status(), Some(failure.to_string()), None);
        summary.warnings.push(failure.to_string());
    }
    best
}

/// F + h, which a run that failed has no claim to.
fn total(summary: &Summary) -> Option<f64> {
    let value = summary.upper_value.filter(|_| !summary.status.is_failure())?;
    Some(value + summary.regularizer_value.unwrap_or(0.0))
}

/// The best run, with what all of them found and cost. If every one failed, it is the first.
fn gather(mut runs: Vec<Finished>) -> Finished {
    let least = runs.iter().filter_map(|run| total(&run.summary)).fold(f64::INFINITY, f64::min);
    let start_value = runs[0].summary.start_upper_value;
    let size = least.abs() + start_value.map_or(0.0, |start| (start - least).abs().min(1.0));
    let reaches =
        |run: &Finished, share: f64| total(&run.summary).is_some_and(|own| own - least <= share * size);
    let converged = runs.iter().position(|run| reaches(run, SAME) && run.summary.status == Status::Converged);
    let chosen = converged
        .or_else(|| runs.iter().position(|run| reaches(run, 0.0)))
        .or_else(|| runs.iter().position(|run| !run.summary.status.is_failure()))
        .unwrap_or(0);
    let agreeing = runs.iter().filter(|run| reaches(run, SIMILAR)).count();
    let failed = runs.iter().filter(|run| run.summary.status.is_failure()).count();
    let starts = Starts::new(runs.len(), chosen + 1, agreeing, failed);

    let table = table(&runs);
    let mut best = runs.remove(chosen);
    let summary = &mut best.summary;
    for (kind, count) in &mut summary.oracle_calls {
        let others = runs.iter().filter_map(|run| run.summary.oracle_calls.get(kind)?.as_u64());
        *count = others.chain(count.as_u64()).sum::<u64>().into();
    }
    summary.samples = runs.iter().map(|run| run.summary.samples).chain([summary.samples]).sum();
    if let Some(tuning) = &mut summary.tuning {
        runs.iter().filter_map(|run| run.summary.tuning.as_ref()).for_each(|other| tuning.add_work_of(other));
    }
    if summary.failure.is_none() {
        if let Some(failure) = runs.iter().find_map(|run| run.summary.failure.as_ref()) {
            summary
                .warnings
                .push(format!("{failed} of {} starts failed, the first because {failure}", starts.count));
        }
        if runs.iter().any(|run| run.summary.status == Status::Interrupted) {
            summary.status = Status::Interrupted;
        }
    }
    (summary.starts, summary.start_upper_value) = (Some(starts), start_value);
    best.report.tables.push(table);
    best
}

fn table(runs: &[Finished]) -> Table {
    let numbers = |cell: &dyn Fn(&Finished) -> f64| Column::Numbers(runs.iter().map(cell).collect());
    let texts =
        |cell: &dyn Fn(&Summary) -> String| Column::Text(runs.iter().map(|run| cell(&run.summary)).collect());
    let table = Table::new("starts")
        .with("start", Column::Numbers((1..=runs.len()).map(|number| number as f64).collect()))
        .with("status", texts(&|run| run.status.to_string()))
        .with("iterations", numbers(&|run| run.summary.iterations as f64))
        .with("upper_value", numbers(&|run| run.summary.upper_value.unwrap_or(f64::NAN)))
        .with(
            "y_is_minimiser",
            texts(&|run| run.lower_check.map(|check| check.is_minimiser.to_string()).unwrap_or_default()),
        );
    let listed = Some(runs[0].report.x.len()).filter(|&size| size <= MOST_COLUMNS).unwrap_or(0);
    (0..listed).fold(table, |table, i| table.with(format!("x{}", i + 1), numbers(&|run| run.report.x[i])))
}
