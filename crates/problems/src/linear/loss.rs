//! The loss of one row, as a function of its scores.

use bilevel_core::Link;
use bilevel_core::structure::logistic;
use bilevel_linalg::apply_sigmoid;

/// The curvature that the straight parts of a loss are given, relative to its greatest, so that a Newton step exists.
const STRAIGHT: f64 = 1e-12;

/// The target of a classification loss is the class's index.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Loss {
    /// Half the squared error of one score.
    Squared,
    /// The cross-entropy of two classes, from one score for the second.
    Logistic,
    /// The cross-entropy of a score for each class.
    Softmax,
    /// The hinge, rounded off over this width: of one score for two classes, and else Crammer and Singer's. It is
    /// the width times the cross-entropy of the scores over the width, once every wrong class has had 1 added.
    Hinge { width: f64, is_binary: bool },
    /// Half the Poisson deviance, where the score is the logarithm of the mean.
    Poisson,
    /// Half the squared error up to the threshold, and linear beyond it.
    Huber { threshold: f64 },
    /// The pinball loss of the quantile `level`, whose corner is rounded off as a hinge's is. The width may be 0 for
    /// values alone.
    Quantile { level: f64, width: f64 },
}

impl Loss {
    /// The cross-entropy that a hinge is made from, and the hinge's width. Any other loss is its own, of width 1.
    #[inline]
    fn plain(self) -> (Self, f64) {
        match self {
            Self::Hinge { width, is_binary } => {
                (if is_binary { Self::Logistic } else { Self::Softmax }, width)
            }
            other => (other, 1.0),
        }
    }

    pub(crate) fn is_for_classes(self) -> bool {
        matches!(self, Self::Logistic | Self::Softmax | Self::Hinge { .. })
    }

    /// Whether one number can be added to all the scores of a row without changing it.
    pub(crate) fn ignores_shifts(self) -> bool {
        self.plain().0 == Self::Softmax
    }

    /// The loss. It may overwrite the scores.
    #[inline]
    pub(crate) fn value(self, scores: &mut [f64], target: f64) -> f64 {
        match self {
            Self::Logistic => logistic::value(scores[0], target),
            _ => self.value_and_residuals(scores, target),
        }
    }

    /// Replaces the scores by the loss's derivatives in them, the residuals, and returns the loss.
    #[inline]
    pub(crate) fn value_and_residuals(self, scores: &mut [f64], target: f64) -> f64 {
        match self {
            Self::Squared => {
                scores[0] -= target;
                scores[0] * scores[0] / 2.0
            }
            Self::Poisson => {
                let (score, mean) = (scores[0], scores[0].exp());
                scores[0] = mean - target;
                if target > 0.0 {
                    let excess = score - target.ln();
                    target * (excess.exp_m1() - excess)
                } else {
                    mean
                }
            }
            Self::Huber { threshold } => {
                let error = scores[0] - target;
                scores[0] = error.clamp(-threshold, threshold);
                scores[0] * (error - scores[0] / 2.0)
            }
            Self::Quantile { level, width } => {
                let error = scores[0] - target;
                let odds = if width > 0.0 { (-error.abs() / width).exp() } else { 0.0 };
                let (side, rest) = (f64::from(error > 0.0) - level, odds / (1.0 + odds));
                scores[0] = if error > 0.0 { side - rest } else { side + rest };
                side * error + width * odds.ln_1p()
            }
            Self::Logistic => {
                let value = logistic::value(scores[0], target);
                self.residuals(scores, target);
                value
            }
            Self::Softmax => {
                let own = scores[target as usize];
                let (largest, sum) = softmax(scores);
                scores[target as usize] -= 1.0;
                largest - own + sum.ln()
            }
            Self::Hinge { width, is_binary } => {
                if is_binary {
                    scores[0] += 1.0 - 2.0 * target;
                } else {
                    scores[target as usize] -= 1.0;
                }
                scores.iter_mut().for_each(|score| *score /= width);
                width * self.plain().0.value_and_residuals(scores, target)
            }
        }
    }

    /// As [`value_and_residuals`](Self::value_and_residuals), without paying for the logarithm.
    #[inline]
    pub(crate) fn residuals(self, scores: &mut [f64], target: f64) {
        match self {
            Self::Squared => scores[0] -= target,
            Self::Logistic => scores[0] = logistic::slope(scores[0], target),
            Self::Softmax => {
                softmax(scores);
                scores[target as usize] -= 1.0;
            }
            Self::Poisson => scores[0] = scores[0].exp() - target,
            Self::Hinge { .. } | Self::Huber { .. } | Self::Quantile { .. } => {
                _ = self.value_and_residuals(scores, target)
            }
        }
    }

    /// [`residuals`](Self::residuals) for one row after another.
    pub(crate) fn residuals_of_rows(self, scores: &mut [f64], targets: &[f64]) {
        if self == Self::Logistic {
            let flip = |scores: &mut [f64]| {
                scores.iter_mut().zip(targets).for_each(|(score, target)| *score *= 1.0 - 2.0 * target);
            };
            flip(scores);
            apply_sigmoid(scores);
            return flip(scores);
        }
        let rows = scores.chunks_mut(scores.len() / targets.len());
        rows.zip(targets).for_each(|(scores, &target)| self.residuals(scores, target));
    }

    /// [`curve`](Self::curve) for one row after another.
    pub(crate) fn curve_rows(self, residuals: &[f64], targets: &[f64], changes: &mut [f64]) {
        if self == Self::Logistic {
            return changes
                .iter_mut()
                .zip(residuals)
                .for_each(|(change, r)| *change *= logistic::curvature(r.abs()));
        }
        let outputs = changes.len() / targets.len();
        for ((change, residuals), &target) in
            changes.chunks_mut(outputs).zip(residuals.chunks(outputs)).zip(targets)
        {
            self.curve(residuals, target, change);
        }
    }

    /// Multiplies `change` by the loss's Hessian in the scores, at the point that has these residuals.
    #[inline]
    pub(crate) fn curve(self, residuals: &[f64], target: f64, change: &mut [f64]) {
        match self {
            Self::Squared => {}
            Self::Poisson | Self::Huber { .. } | Self::Quantile { .. } => {
                change[0] *= self.mean_curvature(residuals, target)
            }
            Self::Logistic => change[0] *= logistic::curvature(residuals[0].abs()),
            Self::Softmax => {
                // P * (s - P . s), where the probabilities P are the residuals with 1 added at the target.
                let own = change[target as usize];
                let mean = own + residuals.iter().zip(&*change).map(|(r, s)| r * s).sum::<f64>();
                change.iter_mut().zip(residuals).for_each(|(s, r)| *s = r * (*s - mean));
                change[target as usize] += own - mean;
            }
            Self::Hinge { width, .. } => {
                self.plain().0.curve(residuals, target, change);
                change.iter_mut().for_each(|entry| *entry /= width);
            }
        }
    }

    /// One entry on the Hessian's diagonal, at the point that has these residuals.
    pub(crate) fn curvature(self, residuals: &[f64], target: f64, output: usize) -> f64 {
        match self.plain() {
            (Self::Softmax, width) => logistic::curvature(residuals[output].abs()) / width,
            _ => self.mean_curvature(residuals, target),
        }
    }

    /// The mean of the Hessian's eigenvalues that can be above 0, at the point that has these residuals.
    pub(crate) fn mean_curvature(self, residuals: &[f64], target: f64) -> f64 {
        match self {
            Self::Squared => 1.0,
            Self::Poisson => (residuals[0] + target).max(STRAIGHT * target),
            Self::Huber { threshold } => {
                if residuals[0].abs() < threshold {
                    1.0
                } else {
                    STRAIGHT
                }
            }
            Self::Quantile { level, width } => {
                logistic::curvature(residuals[0] + level).max(STRAIGHT) / width
            }
            Self::Logistic => logistic::curvature(residuals[0].abs()),
            Self::Softmax => {
                let squares: f64 = residuals.iter().map(|r| r * r).sum();
                (-2.0 * residuals[target as usize] - squares) / (residuals.len() - 1) as f64
            }
            Self::Hinge { width, .. } => self.plain().0.mean_curvature(residuals, target) / width,
        }
    }

    /// A bound on the Hessian's norm everywhere (Boehning 1992, for the softmax).
    pub(crate) fn greatest_curvature(self) -> f64 {
        match self {
            Self::Squared | Self::Huber { .. } => 1.0,
            Self::Poisson => f64::INFINITY,
            Self::Quantile { width, .. } => logistic::curvature(0.5) / width,
            Self::Logistic => logistic::curvature(0.5),
            Self::Softmax => 0.5,
            Self::Hinge { width, .. } => self.plain().0.greatest_curvature() / width,
        }
    }

    pub(crate) fn link(self) -> Link {
        match self {
            Self::Squared | Self::Huber { .. } | Self::Quantile { .. } => Link::Identity,
            Self::Poisson => Link::Log,
            Self::Logistic => Link::Logistic,
            Self::Softmax => Link::Softmax,
            Self::Hinge { .. } => Link::Margin,
        }
    }
}

/// Replaces scores by probabilities. Returns the largest score, and the sum of `exp(score - largest)`.
#[inline]
pub(crate) fn softmax(scores: &mut [f64]) -> (f64, f64) {
    let largest = scores
        .iter()
        .fold(f64::NEG_INFINITY, |largest, &score| if score > largest { score } else { largest });
    scores.iter_mut().for_each(|score| *score = (*score - largest).exp());
    let sum: f64 = scores.iter().sum();
    let share = 1.0 / sum;
    scores.iter_mut().for_each(|score| *score *= share);
    (largest, sum)
}
