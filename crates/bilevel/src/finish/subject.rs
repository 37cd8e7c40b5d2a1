//! What a report says of a run's data and search.

use bilevel_core::{Feature, Metric, Oracles, Outcome, Report};
use bilevel_data::{Data, Validation};
use bilevel_report::Subject;

use crate::config::Rule;
use crate::plan::Plan;

/// That of the model at the start, which serves only for comparison.
const START_ACCURACY: f64 = 1e-5;

pub(super) fn subject(plan: &Plan, outcome: &Outcome, report: &Report) -> Subject {
    let target = plan.sections.data.as_ref().and_then(|data| data.target.clone());
    let mut subject = Subject { target, ..Subject::default() };
    if let Some(data) = plan.context.input::<Data>().filter(|_| report.model.is_some()) {
        (subject.folds, subject.validation_rows) = match &data.validation {
            Validation::HoldOut(samples) => (0, samples.targets.len()),
            Validation::Folds(folds) => {
                (folds.len(), folds.iter().map(Vec::len).sum::<usize>().min(data.train.targets.len()))
            }
        };
        subject.test_rows = data.test.as_ref().map_or(0, |test| test.targets.len());
        let (_, variances) = data.train.features.column_moments();
        let spreads =
            variances.iter().zip(&data.scaling.scales).map(|(variance, scale)| variance.sqrt() * scale);
        subject.spreads = spreads.collect();
    }
    if let Some(problem) = plan.problem.validated() {
        let choice = plan.sections.choice.clone().unwrap_or_default();
        subject.loss = problem.loss_name();
        subject.curve_metric = match choice.metric {
            Metric::Accuracy => "accuracy",
            Metric::Auc => "auc",
            _ => subject.loss,
        };
        subject.takes_one_standard_error = choice.rule == Rule::OneStandardError;
        subject.is_search = plan.method.features.contains(Feature::Solved) && !plan.sections.output.measure;
        subject.start_metrics = start_metrics(plan, outcome).unwrap_or_default();
    }
    subject
}

/// What the penalties of `problem.start` would have given, where test rows can show the difference.
fn start_metrics(plan: &Plan, outcome: &Outcome) -> Option<Vec<(String, f64)>> {
    let (problem, x) = (&*plan.problem, plan.start_x());
    let is_given = plan.sections.problem.as_ref()?.contains_key("start") && plan.candidates.is_none();
    let is_wanted = is_given && plan.method.features.contains(Feature::Solved) && plan.start.is_none();
    if !is_wanted || x == outcome.x || plan.context.input::<Data>()?.test.is_none() {
        return None;
    }
    let accuracy = problem.hints().finest_accuracy().max(START_ACCURACY);
    let solution = plan.reference_method()?.solve(&Oracles::new(problem), &x, &outcome.y, accuracy, true)?;
    Some(problem.report(&x, &solution.y).metrics)
}
