//! The duality gap, which bounds how far the objective is above its least value.

use bilevel_core::structure::{Block, Strength};

/// Optimality conditions that hold to this share of the terms in a score cannot be improved on.
const ROUNDING: f64 = 8.0 * f64::EPSILON;

/// A smooth loss at some y.
pub(super) trait LossAt {
    fn blocks(&self) -> &[Block];

    /// The root of each block's sum of weighted squares.
    fn sizes(&self) -> &[f64];

    fn value(&self) -> f64;

    /// The loss's part of the gap, where it has this value and its slopes are cut by a share.
    fn gap(&self, value: f64, cut: f64) -> f64 {
        cut * cut * value
    }

    /// The size of what is added up in a slope, where `terms` is that in a score.
    fn slope_size(&self, value: f64, terms: f64) -> f64 {
        terms + (2.0 * value).sqrt()
    }
}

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
    pub(super) fn new(at: &impl LossAt, x: &[Strength], y: &[f64], pulls: &[f64], given: &[usize]) -> Self {
        let (mut excess, mut violation, mut terms) = (1.0_f64, 0.0_f64, 0.0);
        let (mut lasso, mut ridge, mut along, mut unpenalised) = (0.0, 0.0, 0.0, 0.0);
        let (blocks, sizes) = (at.blocks(), at.sizes());
        for &index in given.iter().filter(|&&index| sizes[index] > 0.0) {
            let (block, Strength { l1, l2, .. }, size) = (&blocks[index], x[index], sizes[index]);
            let norm = block.norm(y);
            let entries = || block.columns.clone().map(|column| (pulls[column], y[column]));
            let length = |on_y: f64| entries().map(|(pull, y)| (pull + on_y * y).powi(2)).sum::<f64>().sqrt();
            let pull = if norm > 0.0 { length(l2) } else { block.pull(pulls) };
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
        let (loss, cut) = (at.value(), 1.0 - 1.0 / excess);
        let objective = loss + lasso + ridge;
        // No scaling makes an intercept's condition hold, so its error is charged to first order like the others.
        let gap = at.gap(loss, cut)
            + cut * cut * ridge
            + (lasso + along / excess)
            + unpenalised * (2.0 * objective).sqrt();
        let relative = if objective == 0.0 { 0.0 } else { (gap / objective).abs() };
        Self { relative, excess, is_rounding: violation <= ROUNDING * at.slope_size(loss, terms) }
    }

    pub(super) fn is_within(&self, tolerance: f64) -> bool {
        self.relative <= tolerance || self.is_rounding
    }
}
