//! Losses of the scores `A y`.

use super::logistic;
use super::rows::{WeightedRows, softmax_terms};

/// A loss of the scores s, for targets b and shares w.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Loss {
    /// `sum of w (s - b)^2 / 2`.
    Squared,
    /// `sum of w (ln(1 + exp s) - b s)`, for targets from 0 to 1.
    Logistic,
    /// `sum of w |s - b|`.
    L1,
    /// `sqrt(sum of w (s - b)^2)`.
    L2,
    /// The largest `|s - b|` of a row whose share is above 0.
    Linf,
    /// `sum of w (exp s - b - b (s - ln b))`, which is half the deviance.
    Poisson,
    /// The squared loss up to `|s - b| = d`, and a straight line beyond. d is the rows' parameter.
    Huber,
    /// `sum of w max(q (b - s), (1 - q) (s - b))`. q is the rows' parameter.
    Quantile,
    /// `sum of w (ln(sum over classes of exp s) - b . s)`, where a row's targets add up to 1.
    Softmax,
}

impl Loss {
    /// The loss of the validation rows, which is smooth for all but [`Quantile`](Self::Quantile).
    pub fn for_validation(self) -> Self {
        if matches!(self, Self::L1 | Self::L2 | Self::Linf) { Self::Squared } else { self }
    }

    /// Whether it has a gradient everywhere.
    pub fn is_smooth(self) -> bool {
        !matches!(self, Self::L1 | Self::L2 | Self::Linf | Self::Quantile)
    }

    /// Whether it is a norm of the residuals, even or lopsided, or the square of one.
    pub fn is_of_residuals(self) -> bool {
        self == Self::Squared || !self.is_smooth()
    }

    /// A bound on the second derivative of a smooth loss, for a share of 1. That of Poisson's is infinite.
    pub fn greatest_curvature(self) -> f64 {
        match self {
            Self::Logistic => logistic::curvature(0.5),
            Self::Softmax => 0.5,
            Self::Poisson => f64::INFINITY,
            _ => 1.0,
        }
    }

    /// The value.
    pub fn value(self, rows: &WeightedRows, scores: &[f64]) -> f64 {
        let used = scores.iter().zip(&rows.targets).zip(&rows.shares).filter(|&(_, &share)| share > 0.0);
        let parameter = rows.parameter;
        match self {
            Self::Squared => used.map(|((s, b), w)| w * (s - b) * (s - b)).sum::<f64>() / 2.0,
            Self::Logistic => used.map(|((&s, &b), w)| w * logistic::value(s, b)).sum(),
            Self::L1 => used.map(|((s, b), w)| w * (s - b).abs()).sum(),
            Self::L2 => (2.0 * Self::Squared.value(rows, scores)).sqrt(),
            Self::Linf => used.map(|((s, b), _)| (s - b).abs()).fold(0.0, f64::max),
            Self::Poisson => used.map(|((&s, &b), w)| w * half_deviance(s, b)).sum(),
            Self::Huber => {
                let of_size = |size: f64| size.min(parameter) * (size - size.min(parameter) / 2.0);
                used.map(|((s, b), w)| w * of_size((s - b).abs())).sum()
            }
            Self::Quantile => used.map(|((s, b), w)| w * (s - b) * (f64::from(s > b) - parameter)).sum(),
            Self::Softmax => {
                let count = rows.shares.len();
                let of_row = |row: usize| {
                    let (top, rest) = softmax_terms(scores, row, count);
                    let own = scores[row..].iter().zip(&rows.targets[row..]).step_by(count);
                    rest.ln_1p() + own.map(|(s, b)| b * (top - s)).sum::<f64>()
                };
                rows.shares
                    .iter()
                    .enumerate()
                    .filter(|own| *own.1 > 0.0)
                    .map(|(row, w)| w * of_row(row))
                    .sum()
            }
        }
    }

    /// The gradient of a smooth loss in the scores, or a subgradient of the quantile loss.
    pub fn slopes(self, rows: &WeightedRows, scores: &[f64], out: &mut [f64]) {
        let parameter = rows.parameter;
        match self {
            Self::Squared => by_row(rows, scores, out, |s, b| s - b),
            Self::Logistic => by_row(rows, scores, out, logistic::slope),
            Self::Poisson => by_row(rows, scores, out, |s, b| mean_count(s) - b),
            Self::Huber => by_row(rows, scores, out, |s, b| (s - b).clamp(-parameter, parameter)),
            Self::Quantile => by_row(rows, scores, out, |s, b| f64::from(s > b) - parameter),
            Self::Softmax => {
                rows.probabilities(scores, out);
                let own = out.iter_mut().zip(&rows.targets).zip(rows.shares.iter().cycle());
                own.for_each(|((entry, b), w)| *entry = w * (*entry - b));
            }
            Self::L1 | Self::L2 | Self::Linf => panic!("only a smooth loss has a gradient"),
        }
    }

    /// The second derivative of a smooth loss in each score.
    pub fn curvatures(self, rows: &WeightedRows, scores: &[f64], out: &mut [f64]) {
        match self {
            Self::Squared => out.copy_from_slice(&rows.shares),
            Self::Logistic => {
                by_row(rows, scores, out, |s, _| logistic::curvature(logistic::sigmoid(-s.abs())))
            }
            Self::Poisson => by_row(rows, scores, out, |s, _| mean_count(s)),
            Self::Huber => by_row(rows, scores, out, |s, b| f64::from((s - b).abs() <= rows.parameter)),
            Self::Softmax => {
                rows.probabilities(scores, out);
                let own = out.iter_mut().zip(rows.shares.iter().cycle());
                own.for_each(|(entry, w)| *entry = w * logistic::curvature(*entry));
            }
            Self::L1 | Self::L2 | Self::Linf | Self::Quantile => panic!("only a smooth loss has a curvature"),
        }
    }
}

/// `out = share rule(score, target)`.
fn by_row(rows: &WeightedRows, scores: &[f64], out: &mut [f64], rule: impl Fn(f64, f64) -> f64) {
    for (((entry, &s), &b), w) in out.iter_mut().zip(scores).zip(&rows.targets).zip(&rows.shares) {
        *entry = w * rule(s, b);
    }
}

/// It stays finite, so that a share of 0 takes a far row out.
fn mean_count(score: f64) -> f64 {
    score.min(300.0).exp()
}

fn half_deviance(score: f64, target: f64) -> f64 {
    if target == 0.0 {
        return score.exp();
    }
    let excess = score - target.ln();
    target * (excess.exp_m1() - excess)
}
