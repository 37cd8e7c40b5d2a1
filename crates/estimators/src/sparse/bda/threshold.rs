//! The prox of the penalty, which ends every step.

use bilevel_core::structure::{Block, Strength, WeightedRows};

use crate::sparse::columns_of;
use crate::sparse::loss::gram_norm;

const LANCZOS_STEPS: usize = 24;

/// Equation 8: `y = soft(p, l1) / (zeta + l2)`, in the blocks that are chosen. All others stay 0.
pub(crate) struct Threshold<'p> {
    blocks: &'p [Block],
    /// Each column's factor on zeta. Its own mean square makes the method indifferent to the columns' units.
    pub(crate) scales: Vec<f64>,
    pub(crate) chosen: Vec<usize>,
    pub(crate) columns: Vec<usize>,
}

impl<'p> Threshold<'p> {
    /// With all blocks chosen. The columns are scaled if their `squares` are given.
    pub(crate) fn new(blocks: &'p [Block], squares: Option<Vec<f64>>) -> Self {
        let chosen = Vec::from_iter(0..blocks.len());
        let columns = Vec::from_iter(columns_of(blocks, &chosen));
        let mut scales = squares.unwrap_or_else(|| vec![1.0; columns.len()]);
        for block in blocks {
            let own = &mut scales[block.columns.clone()];
            let mean = own.iter().sum::<f64>() / own.len() as f64;
            own.fill(if mean > 0.0 { mean } else { 1.0 });
        }
        Self { blocks, scales, chosen, columns }
    }

    /// The norm of `A' diag(weights) A` on the chosen columns, each in its own scale.
    pub(crate) fn gram_norm(&self, rows: &WeightedRows, weights: &[f64]) -> f64 {
        let columns =
            Vec::from_iter(self.columns.iter().map(|&column| (column, self.scales[column].sqrt().recip())));
        gram_norm(rows, weights, &columns, LANCZOS_STEPS)
    }

    /// An entry of p that a bound cuts off is left at 0, where the Jacobian is 0 too.
    pub(crate) fn apply(&self, x: &[Strength], zeta: f64, p: &mut [f64], out: &mut [f64]) {
        for &index in &self.chosen {
            let block = &self.blocks[index];
            p[block.columns.start] = block.allowed(p[block.columns.start]);
            let factor = x[index].shrinkage(zeta * self.scales[block.columns.start], block.norm(p));
            block.columns.clone().for_each(|column| out[column] = factor * p[column]);
        }
    }

    /// `out = D v`, for the Jacobian D in p, which is symmetric. v is asked for an entry only where D is not 0.
    pub(crate) fn jacobian(
        &self,
        x: &[Strength],
        zeta: f64,
        p: &[f64],
        v: impl Fn(usize) -> f64,
        out: &mut [f64],
    ) {
        for &index in &self.chosen {
            let (block, Strength { l1, l2, .. }) = (&self.blocks[index], x[index]);
            let (pull, columns) = (block.norm(p), block.columns.clone());
            if (l1 > 0.0 || block.is_nonnegative) && pull <= l1 {
                out[columns].fill(0.0);
                continue;
            }
            let divisor = zeta * self.scales[columns.start] + l2;
            columns.clone().for_each(|column| out[column] = v(column) / divisor);
            if columns.len() > 1 && l1 > 0.0 {
                let (cut, along) = (l1 / pull, block.dot(p, out) / (pull * pull));
                columns.for_each(|column| out[column] += cut * (along * p[column] - out[column]));
            }
        }
    }
}
