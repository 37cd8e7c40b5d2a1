//! The duality gap, which bounds how far the objective is above its least value.

use bilevel_core::structure::{Loss, Strength};

use super::quadratic::Quadratic;
use crate::sparse::loss::SmoothLoss;

/// Optimality conditions that hold to this share of the terms in a score cannot be improved on.
const ROUNDING: f64 = 8.0 * f64::EPSILON;

/// The gap at the dual point that is the loss's slopes, scaled down until it is feasible. The ridge term counts as
/// part of the loss.
pub(super) struct Gap {
    /// The gap over the objective.
    pub(super) relative: f64,
    /// The largest ratio of a block's gradient to its penalty, or 1.
    pub(super) excess: f64,
    /// Whether only rounding keeps the gap open, as it does under a penalty near 0.
    is_rounding: bool,
}

impl Gap {
    /// The gap of the problem on the `given` blocks, which must hold the support. `pulls` is the loss's gradient.
    pub(super) fn new(at: &Quadratic<'_>, x: &[Strength], y: &[f64], pulls: &[f64], given: &[usize]) -> Self {
        let (mut excess, mut violation, mut terms) = (1.0_f64, 0.0_f64, 0.0);
        let (mut lasso, mut ridge, mut along, mut unpenalised) = (0.0, 0.0, 0.0, 0.0);
        for &index in given.iter().filter(|&&index| at.sizes()[index] > 0.0) {
            let (block, Strength { l1, l2, .. }, size) = (&at.blocks[index], x[index], at.sizes()[index]);
            let norm = block.norm(y);
            let entries = || block.columns.clone().map(|column| (pulls[column], y[column]));
            let length = |on_y: f64| entries().map(|(pull, y)| (pull + on_y * y).powi(2)).sum::<f64>().sqrt();
            let pull = length(l2);
            violation = violation.max(if norm > 0.0 { length(l2 + l1 / norm) } else { pull - l1 } / size);
            terms += norm * size;
            if l1 > 0.0 {
                excess = excess.max(pull / l1);
                lasso += l1 * norm;
                ridge += l2 * norm * norm / 2.0;
                along += block.dot(y, pulls) + l2 * norm * norm;
            } else {
                unpenalised += pull / size;
            }
        }
        let (loss, cut) = (at.loss.kind.value(at.loss.rows, &at.loss.scores), 1.0 - 1.0 / excess);
        let objective = loss + lasso + ridge;
        let (of_loss, slope_size) = match at.loss.kind {
            Loss::Logistic => (divergence(&at.loss, cut), 1.0),
            _ => (cut * cut * loss, (2.0 * loss).sqrt()),
        };
        // No scaling makes an intercept's condition hold, so its error is charged to first order like the others.
        let gap =
            of_loss + cut * cut * ridge + (lasso + along / excess) + unpenalised * (2.0 * objective).sqrt();
        let relative = if objective == 0.0 { 0.0 } else { (gap / objective).abs() };
        Self { relative, excess, is_rounding: violation <= ROUNDING * (terms + slope_size) }
    }

    pub(super) fn is_within(&self, tolerance: f64) -> bool {
        self.relative <= tolerance || self.is_rounding
    }
}

/// The logistic loss's part of the gap: the Kullback-Leibler divergence from the model's probabilities of those
/// that are moved by `cut` towards the targets.
fn divergence(at: &SmoothLoss<'_>, cut: f64) -> f64 {
    let of_class = |score: f64, target: f64| {
        let probability = (1.0 / (1.0 + (-score).exp())).max(f64::MIN_POSITIVE);
        let shift = cut * (target - probability);
        if probability + shift > 0.0 { (probability + shift) * (shift / probability).ln_1p() } else { 0.0 }
    };
    let rows =
        at.scores.iter().zip(&at.rows.targets).zip(&at.rows.shares).filter(|&(_, &share)| share * cut > 0.0);
    rows.map(|((&score, &target), share)| share * (of_class(score, target) + of_class(-score, 1.0 - target)))
        .sum()
}
