//! Skips the columns that provably stay at 0, so that a check of all blocks seldom reads the whole matrix.

use bilevel_core::structure::Strength;

use super::quadratic::Quadratic;
use crate::sparse::columns_of;
use crate::sparse::loss::SmoothLoss;

/// A block whose gradient reaches this share of its penalty may soon join the support.
pub(super) const NEAR: f64 = 0.85;

/// Keeps a bound on the norm of each block's gradient. By Cauchy and Schwarz, that norm moves no further than the
/// block's size times the move of the loss's slopes.
pub(super) struct Screen {
    bounds: Vec<f64>,
    slopes: Vec<f64>,
    columns: Vec<usize>,
    /// The loss's gradient, in the blocks that were last looked at.
    pub(super) pulls: Vec<f64>,
}

impl Screen {
    pub(super) fn new(blocks: usize, rows: usize, size: usize) -> Self {
        let (bounds, slopes) = (vec![f64::INFINITY; blocks], vec![0.0; rows]);
        Self { bounds, slopes, columns: Vec::new(), pulls: vec![0.0; size] }
    }

    /// Finds the `suspects`, the blocks that are in the support or near it. Their gradients are written to `pulls`.
    pub(super) fn scan(&mut self, at: &Quadratic<'_>, x: &[Strength], y: &[f64], suspects: &mut Vec<usize>) {
        let SmoothLoss { rows, slopes, .. } = &at.loss;
        let moves = slopes
            .iter()
            .zip(&self.slopes)
            .zip(rows.shares.iter().cycle())
            .filter(|&(_, &share)| share > 0.0);
        let drift = moves.map(|((now, then), share)| (now - then) * (now - then) / share).sum::<f64>().sqrt();
        self.slopes.copy_from_slice(slopes);
        self.bounds.iter_mut().zip(at.block_sizes()).for_each(|(bound, size)| *bound += drift * size);

        let is_clear =
            |block: usize, bound: f64| bound < NEAR * x[block].l1 && at.blocks[block].norm(y) == 0.0;
        suspects.clear();
        suspects.extend((0..self.bounds.len()).filter(|&block| !is_clear(block, self.bounds[block])));
        self.columns.clear();
        self.columns.extend(columns_of(at.blocks, suspects));
        let (width, mut rest) = (rows.matrix.columns(), &mut self.columns[..]);
        let classes = slopes.chunks(rows.shares.len()).zip(self.pulls.chunks_mut(width));
        for (first, (slopes, pulls)) in (0..).step_by(width).zip(classes) {
            let own;
            (own, rest) = rest.split_at_mut(rest.partition_point(|&column| column < first + width));
            own.iter_mut().for_each(|column| *column -= first);
            rows.matrix.dots(own, slopes, pulls);
        }
        suspects.iter().for_each(|&block| self.bounds[block] = at.blocks[block].pull(&self.pulls));
        suspects.retain(|&block| !is_clear(block, self.bounds[block]));
    }
}
