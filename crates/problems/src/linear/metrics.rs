//! How good a model's predictions are.

use bilevel_core::Report;

/// The class of the largest score, or of a single score's sign.
pub(crate) fn predicted_class(scores: &[f64]) -> f64 {
    match scores {
        [score] => f64::from(*score > 0.0),
        _ => (0..scores.len()).fold(0, |best, k| if scores[k] > scores[best] { k } else { best }) as f64,
    }
}

/// The weighted share of the rows that are right.
pub(crate) fn accuracy(shares: &[f64], is_right: impl Fn(usize) -> bool) -> f64 {
    // In units of the largest share, equal shares add up exactly.
    let unit = shares.iter().fold(0.0, |largest, &share| share.max(largest));
    let right: f64 = (0..shares.len()).map(|row| f64::from(is_right(row)) * shares[row] / unit).sum();
    right / shares.iter().map(|share| share / unit).sum::<f64>()
}

/// Adds `<split>_loss`, and `<split>_accuracy` from those of a classifier's folds, or else `<split>_mse`.
pub(crate) fn add_split_metrics(report: &mut Report, split: &str, loss: f64, accuracies: Option<Vec<f64>>) {
    report.add_metric(format!("{split}_loss"), loss);
    match accuracies {
        Some(each) => {
            report.add_metric(format!("{split}_accuracy"), each.iter().sum::<f64>() / each.len() as f64)
        }
        None => report.add_metric(format!("{split}_mse"), 2.0 * loss),
    }
}
