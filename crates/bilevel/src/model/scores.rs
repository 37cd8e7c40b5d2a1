//! From a prepared row to its scores, and from those to a class.

use bilevel_core::{LinearModel, Link};
use bilevel_linalg::Row;

use crate::error::Error;

/// One score for each output. `number` is the row's, for the message.
pub(super) fn scores(model: &LinearModel, row: Row<'_>, number: usize) -> Result<Vec<f64>, Error> {
    let mut scores = model.intercepts.clone();
    for (score, coefficients) in scores.iter_mut().zip(&model.coefficients) {
        row.for_each_nonzero(|column, value| *score += coefficients[column] * value);
    }
    if scores.iter().all(|&score| model.link.quantity(score).unwrap_or(score).is_finite()) {
        Ok(scores)
    } else {
        Err(Error::of_data(format!("the score of row {number} overflows; check its values")))
    }
}

/// The index of the likeliest class. The first wins a tie.
pub(super) fn likeliest(link: Link, scores: &[f64]) -> usize {
    let odds = log_odds(link, scores);
    (0..odds.len()).fold(0, |best, class| if odds[class] > odds[best] { class } else { best })
}

/// The probability of each class.
pub(super) fn probabilities(link: Link, scores: &[f64]) -> Vec<f64> {
    let odds = log_odds(link, scores);
    let largest = odds.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    let sum: f64 = odds.iter().map(|own| (own - largest).exp()).sum();
    odds.iter().map(|own| (own - largest).exp() / sum).collect()
}

/// The logarithm of each class's probability, but for a constant.
fn log_odds(link: Link, scores: &[f64]) -> Vec<f64> {
    match (link, scores) {
        (_, &[score]) => vec![0.0, score],
        (Link::Logistic, _) => {
            scores.iter().map(|score| score.min(0.0) - (-score.abs()).exp().ln_1p()).collect()
        }
        _ => scores.to_vec(),
    }
}
