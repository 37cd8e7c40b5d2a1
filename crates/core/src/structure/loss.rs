//! Losses of the scores `A y`.

use super::logistic;
use super::rows::WeightedRows;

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
}

impl Loss {
    /// The loss of the validation rows, which is always smooth.
    pub fn for_validation(self) -> Self {
        if self == Self::Logistic { self } else { Self::Squared }
    }

    /// Whether it has a second derivative everywhere.
    pub fn is_smooth(self) -> bool {
        matches!(self, Self::Squared | Self::Logistic)
    }

    /// A bound on the second derivative of a smooth loss, for a share of 1.
    pub fn greatest_curvature(self) -> f64 {
        if self == Self::Logistic { logistic::curvature(0.5) } else { 1.0 }
    }

    /// The value.
    pub fn value(self, rows: &WeightedRows, scores: &[f64]) -> f64 {
        let used = scores.iter().zip(&rows.targets).zip(&rows.shares).filter(|&(_, &share)| share > 0.0);
        match self {
            Self::Squared => used.map(|((s, b), w)| w * (s - b) * (s - b)).sum::<f64>() / 2.0,
            Self::Logistic => used.map(|((&s, &b), w)| w * logistic::value(s, b)).sum(),
            Self::L1 => used.map(|((s, b), w)| w * (s - b).abs()).sum(),
            Self::L2 => (2.0 * Self::Squared.value(rows, scores)).sqrt(),
            Self::Linf => used.map(|((s, b), _)| (s - b).abs()).fold(0.0, f64::max),
        }
    }

    /// The gradient of a smooth loss in the scores.
    pub fn slopes(self, rows: &WeightedRows, scores: &[f64], out: &mut [f64]) {
        assert!(self.is_smooth(), "only a smooth loss has a gradient");
        for (((slope, &s), &b), w) in out.iter_mut().zip(scores).zip(&rows.targets).zip(&rows.shares) {
            *slope = w * if self == Self::Logistic { logistic::slope(s, b) } else { s - b };
        }
    }

    /// The second derivative of a smooth loss in each score.
    pub fn curvatures(self, rows: &WeightedRows, scores: &[f64], out: &mut [f64]) {
        assert!(self.is_smooth(), "only a smooth loss has a curvature");
        out.copy_from_slice(&rows.shares);
        if self == Self::Logistic {
            for (curvature, score) in out.iter_mut().zip(scores) {
                *curvature *= logistic::curvature(logistic::sigmoid(-score.abs()));
            }
        }
    }
}
