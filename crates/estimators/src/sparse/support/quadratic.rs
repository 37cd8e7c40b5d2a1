//! The loss's second-order expansion, and coordinate descent on it and the penalty.

use std::cell::OnceCell;

use bilevel_core::structure::{Block, Loss, Strength, Structure, WeightedRows};

use crate::sparse::loss::{SmoothLoss, gram_norm};

/// The least curvature of a row, for a share of 1. A row that is classified with certainty has none to speak of.
const LEAST_CURVATURE: f64 = 1e-9;
const LANCZOS_STEPS: usize = 6;

pub(crate) struct Quadratic<'p> {
    /// Its scores are those at the point of the expansion, but its slopes follow y as steps are taken.
    pub(super) loss: SmoothLoss<'p>,
    pub(super) blocks: &'p [Block],
    pub(super) curvatures: Vec<f64>,
    /// The root of each block's sum of weighted squares. The first solve finds them, on the fold's own thread.
    sizes: OnceCell<Vec<f64>>,
    /// A bound on the expansion's curvature in each block, or NaN until it is needed.
    stiffness: Vec<f64>,
    /// Room for a block's entries.
    entries: Vec<f64>,
}

impl<'p> Quadratic<'p> {
    pub(super) fn new(structure: &'p Structure, rows: &'p WeightedRows) -> Self {
        let (loss, blocks) = (SmoothLoss::new(rows, structure.loss), &structure.penalty.blocks);
        let (curvatures, stiffness) = (vec![0.0; rows.shares.len()], vec![f64::NAN; blocks.len()]);
        Self { loss, blocks, curvatures, sizes: OnceCell::new(), stiffness, entries: Vec::new() }
    }

    pub(super) fn sizes(&self) -> &[f64] {
        self.sizes.get_or_init(|| {
            let squares = self.loss.rows.matrix.weighted_squares(&self.loss.rows.shares);
            let size = |block: &Block| squares[block.columns.clone()].iter().sum::<f64>().sqrt();
            self.blocks.iter().map(size).collect()
        })
    }

    pub(super) fn expand_at(&mut self, y: &[f64]) {
        self.loss.move_to(y).curvatures(&mut self.curvatures);
        for (curvature, share) in self.curvatures.iter_mut().zip(&self.loss.rows.shares) {
            *curvature = curvature.max(LEAST_CURVATURE * share);
        }
    }

    /// The true objective at the point of the expansion, which is y.
    pub(super) fn objective(&self, x: &[Strength], y: &[f64], working: &[usize]) -> f64 {
        let penalty: f64 = working.iter().map(|&block| x[block].value(self.blocks[block].norm(y))).sum();
        self.loss.kind.value(self.loss.rows, &self.loss.scores) + penalty
    }

    /// Finds the stiffness of the working blocks. That of the squared loss never changes.
    pub(super) fn measure(&mut self, working: &[usize]) {
        for &block in working {
            let columns = self.blocks[block].columns.clone();
            if self.loss.kind != Loss::Squared || self.stiffness[block].is_nan() {
                self.stiffness[block] = match columns.len() {
                    1 => self.loss.rows.matrix.weighted_square(columns.start, &self.curvatures),
                    _ => {
                        let columns = Vec::from_iter(columns.map(|column| (column, 1.0)));
                        gram_norm(self.loss.rows, &self.curvatures, &columns, LANCZOS_STEPS)
                    }
                };
            }
        }
    }

    /// A proximal step in each block in turn. For one column it is the exact minimiser.
    pub(super) fn sweep(&mut self, x: &[Strength], y: &mut [f64], working: &[usize]) {
        let (matrix, slopes) = (&self.loss.rows.matrix, &mut self.loss.slopes);
        for &block in working {
            let (columns, stiffness) = (self.blocks[block].columns.clone(), self.stiffness[block]);
            self.entries.clear();
            self.entries.extend(columns.clone().map(|i| stiffness * y[i] - matrix.dot(i, slopes)));
            let pull = self.entries.iter().map(|entry| entry * entry).sum::<f64>().sqrt();
            let factor = x[block].shrinkage(stiffness, pull);
            for (column, entry) in columns.zip(&self.entries) {
                let step = factor * entry - std::mem::replace(&mut y[column], factor * entry);
                if step != 0.0 {
                    matrix.add_weighted(column, step, &self.curvatures, slopes);
                }
            }
        }
    }
}
