//! The sentences with which a result begins.

use bilevel_core::{Status, Table};

use super::coefficients::Coefficients;
use crate::Finished;
use crate::cells::{length, metric};
use crate::label::label;
use crate::number::{grouped, with_digits};

const LONGEST_TARGET: usize = 40;
/// A metric that only the lead gives.
pub(super) const FINAL_ROWS: &str = "rows_in_final_fit";

pub(super) fn target(run: &Finished) -> String {
    run.subject.target.as_ref().map_or("the target".to_owned(), |name| label(name, LONGEST_TARGET))
}

/// What must be said before the result of a run that did not finish.
pub(super) fn of_ending(run: &Finished) -> Option<String> {
    let ending = match run.summary.status {
        status if status.is_failure() => "failed",
        Status::Interrupted => "was interrupted",
        Status::TimeLimit => "ran out of time",
        _ => return None,
    };
    Some(format!("The run {ending}, so this is only the best that it had found."))
}

pub(super) fn of_model(run: &Finished, coefficients: &Coefficients<'_>) -> Vec<String> {
    let (subject, metrics) = (&run.subject, &run.report.metrics);
    let is_tested = metrics.iter().any(|(name, _)| name.starts_with("test_"));
    let rows = |count: usize, kind: &str| match count {
        0 => format!("the {kind}rows"),
        1 => format!("1 {kind}row"),
        _ => format!("{} {kind}rows", grouped(count)),
    };
    let (split, place) = match subject.folds {
        _ if is_tested => ("test", format!("On {}", rows(subject.test_rows, "test "))),
        0 => ("validation", format!("On {}", rows(subject.validation_rows, "validation "))),
        _ => ("validation", format!("In cross-validation on {}", rows(subject.validation_rows, ""))),
    };
    let mut sentences = Vec::new();
    let Quoted { name, phrase, baseline, show } = Quoted::of(run, split);
    let quote =
        |metrics: &[(String, f64)], kind: &str| metric(metrics, &format!("{split}_{kind}{name}")).map(show);
    if let Some(own) = quote(metrics, "") {
        let against = quote(metrics, "baseline_").map(|own| format!(", against {own} for {baseline}"));
        let (target, against) = (target(run), against.unwrap_or_default());
        sentences.push(format!("{place}, the model predicts {target} with {phrase} of {own}{against}."));
    }
    sentences.extend(quote(&subject.start_metrics, "").map(|own| format!("Before tuning it was {own}.")));
    let pair = |name: &str| {
        metric(metrics, &format!("{split}_{name}")).zip(metric(metrics, &format!("{split}_baseline_{name}")))
    };
    if pair(subject.loss).is_some_and(|(own, baseline)| own >= baseline) {
        sentences.push("By its loss, the model is no better than the baseline.".to_owned());
    }
    let (used, features) = (coefficients.features_in_use(), coefficients.features());
    if used < features && metric(metrics, "nonzero_coefficients").is_some() {
        sentences.push(format!("The model uses {} of the {} features.", grouped(used), grouped(features)));
    }
    if subject.takes_one_standard_error {
        sentences.push("It is the simplest model within one standard error of the best.".to_owned());
    }
    if let Some(rows) = metric(metrics, FINAL_ROWS).filter(|_| is_tested || subject.folds == 0) {
        sentences
            .push(format!("The saved model was then fitted again on all {} rows.", grouped(rows as usize)));
    }
    if !is_tested && run.summary.iterations > 1 {
        sentences.push(
            "The figure comes from rows that also did the tuning, so new ones may fare worse.".to_owned(),
        );
    }
    sentences
}

/// The metric that a sentence quotes.
struct Quoted {
    name: &'static str,
    phrase: &'static str,
    /// What its baseline predicts.
    baseline: &'static str,
    show: fn(f64) -> String,
}

impl Quoted {
    fn of(run: &Finished, split: &str) -> Self {
        let has = |name: &str| metric(&run.report.metrics, &format!("{split}_{name}")).is_some();
        let (name, phrase, baseline, show): (_, _, _, fn(f64) -> String) = if has("accuracy") {
            ("accuracy", "an accuracy", "the commonest class", |share| format!("{:.1}%", 100.0 * share))
        } else if has("mse") && run.subject.loss != "loss" {
            ("mse", "a root mean squared error", "the training mean", |mse| with_digits(mse.sqrt(), 4))
        } else {
            ("loss", "a loss", "a constant", |loss| with_digits(loss, 4))
        };
        Self { name, phrase, baseline, show }
    }
}

pub(super) fn of_cleaning(run: &Finished, suspects: &Table) -> Vec<String> {
    let (metrics, rows) = (&run.report.metrics, length(suspects));
    let Some(count) = metric(metrics, "likely_wrong").or(metric(metrics, "suspects")) else {
        return Vec::new();
    };
    let (share, rows) = (100.0 * count / rows as f64, grouped(rows));
    let finding = match count as usize {
        0 => format!("None of the {rows} rows is likely to have a wrong label."),
        1 => format!("1 of the {rows} rows is likely to have a wrong label."),
        count => {
            format!("{} of the {rows} rows ({share:.1}%) are likely to have a wrong label.", grouped(count))
        }
    };
    vec![
        finding,
        "Every row is ranked, so check them from the top, and stop when the labels look right.".to_owned(),
    ]
}
