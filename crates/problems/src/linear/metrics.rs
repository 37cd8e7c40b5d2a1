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

/// The least of some numbers up to which lies the share `level` of their weight.
pub(crate) fn quantile(numbers: &[f64], weights: &[f64], level: f64) -> f64 {
    let mut pairs = Vec::from_iter(numbers.iter().zip(weights).filter(|pair| *pair.1 > 0.0));
    pairs.sort_unstable_by(|left, right| left.0.total_cmp(right.0));
    let mut left = level * weights.iter().sum::<f64>();
    let reached = pairs.iter().find(|pair| {
        left -= pair.1;
        left <= 0.0
    });
    reached.or(pairs.last()).map_or(0.0, |pair| *pair.0)
}

/// The chance that a positive row outscores a negative one, where a tie counts half. Each row has a score, whether it
/// is positive, and a weight. It takes rows of both kinds.
pub(super) fn area_under_curve(mut rows: Vec<(f64, bool, f64)>) -> Option<f64> {
    rows.sort_by(|left, right| left.0.total_cmp(&right.0));
    let (mut wins, mut negatives, mut positives) = (0.0, 0.0, 0.0);
    for tied in rows.chunk_by(|left, right| left.0 == right.0) {
        let [negative, positive] =
            [false, true].map(|kind| tied.iter().filter(|row| row.1 == kind).map(|row| row.2).sum::<f64>());
        wins += positive * (negatives + negative / 2.0);
        (negatives, positives) = (negatives + negative, positives + positive);
    }
    (negatives > 0.0 && positives > 0.0).then(|| (wins / negatives / positives).min(1.0))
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
