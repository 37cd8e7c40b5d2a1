//! The last fit of a linear model, on every row, once the held-out figures have been taken.

use bilevel_core::{Context, Oracles, Report, TuningOptions, Vector};
use bilevel_data::Data;

use super::refit::REFIT_ACCURACY;
use crate::plan::Plan;

/// The metrics that describe the model, and not how it did on held-out rows.
const OF_MODEL: [&str; 2] = ["nonzero_coefficients", "huber_threshold"];

/// Replaces the report's model with one that is fitted at the same x on the training, validation and test rows.
pub(super) fn fit(plan: &Plan, x: &Vector, report: &mut Report) {
    let Some(data) = plan.context.input::<Data>() else { return };
    let mut rows = data.train.targets.len();
    if let Some(all) = data.with_all_rows() {
        rows = all.train.targets.len();
        match report_on(plan, all, x) {
            Ok(last) => adopt(report, last),
            Err(cause) => {
                let warning = format!(
                    "the model is that of the training rows, since a fit on all rows failed: {cause}"
                );
                return plan.context.warnings().add(warning);
            }
        }
    }
    report.add_metric("rows_in_final_fit", rows as f64);
}

fn report_on(plan: &Plan, data: Data, x: &Vector) -> Result<Report, String> {
    // What the data gives cause to warn of has been said of the training rows.
    let options = plan.context.input::<TuningOptions>().map(|options| TuningOptions::clone(&options));
    let context = Context::new(plan.sections.seed).with_input(data).with_input(options.unwrap_or_default());
    let problem = plan.problem_in(&context).map_err(|error| error.to_string())?;
    if problem.start_x().len() != x.len() {
        return Err("x has another size there".to_owned());
    }
    let reference = plan.reference_estimator().ok_or("no estimator solves the lower problem")?;
    let oracles = Oracles::new(&*problem);
    let mut estimator = reference.settings.build(&oracles, &context).map_err(|error| error.to_string())?;
    let accuracy = problem.hints().finest_accuracy().max(REFIT_ACCURACY);
    let solved = estimator.evaluate(x, accuracy).and_then(|_| estimator.finish(x));
    oracles.failure().map_or(solved, Err).map_err(|failure| failure.to_string())?;
    Ok(problem.report(x, &estimator.y().to_owned()))
}

fn adopt(report: &mut Report, mut last: Report) {
    // With `shrink`, the penalty of each feature depends on the rows.
    (report.x, report.y, report.model) = (last.x, last.y, last.model);
    for table in report.tables.iter_mut().filter(|table| table.name == "coefficients") {
        last.tables
            .iter_mut()
            .filter(|own| own.name == "coefficients")
            .for_each(|own| std::mem::swap(table, own));
    }
    for (name, value) in report.metrics.iter_mut().filter(|(name, _)| OF_MODEL.contains(&name.as_str())) {
        *value = last.metrics.iter().find(|(own, _)| own == name).map_or(*value, |own| own.1);
    }
}
