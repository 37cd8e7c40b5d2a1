//! The rows that a loss is taken over.

use std::sync::Arc;

use bilevel_linalg::ColumnMatrix;

/// Rows of a matrix, each with a target and a share of the loss. Folds share one matrix, and give the rows that
/// they leave out a share of 0.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct WeightedRows {
    /// A.
    pub matrix: Arc<ColumnMatrix>,
    /// b.
    pub targets: Vec<f64>,
    /// Each row's factor in the loss.
    pub shares: Vec<f64>,
}

impl WeightedRows {
    /// Gathers the parts, which must have one length.
    pub fn new(matrix: Arc<ColumnMatrix>, targets: Vec<f64>, shares: Vec<f64>) -> Self {
        assert!(targets.len() == matrix.rows() && shares.len() == matrix.rows(), "one entry for each row");
        Self { matrix, targets, shares }
    }

    /// The number of rows that have a share.
    pub(crate) fn used(&self) -> usize {
        self.shares.iter().filter(|&&share| share > 0.0).count()
    }

    /// `A y`.
    pub fn scores(&self, y: &[f64]) -> Vec<f64> {
        let mut scores = vec![0.0; self.targets.len()];
        self.matrix.product(y, &mut scores);
        scores
    }
}
