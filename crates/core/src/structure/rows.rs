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
    /// b. For a softmax it has a run of rows for each class, as the scores do, and y a run of columns.
    pub targets: Vec<f64>,
    /// Each row's factor in the loss.
    pub shares: Vec<f64>,
    /// The threshold of the Huber loss, or the quantile of the quantile loss.
    pub parameter: f64,
}

impl WeightedRows {
    /// Gathers the parts, which must have one length.
    pub fn new(matrix: Arc<ColumnMatrix>, targets: Vec<f64>, shares: Vec<f64>) -> Self {
        assert!(targets.len() == matrix.rows() && shares.len() == matrix.rows(), "one entry for each row");
        Self { matrix, targets, shares, parameter: 0.0 }
    }

    /// The number of rows that have a share.
    pub(crate) fn used(&self) -> usize {
        self.shares.iter().filter(|&&share| share > 0.0).count()
    }

    /// `A y`.
    pub fn scores(&self, y: &[f64]) -> Vec<f64> {
        let mut scores = vec![0.0; self.targets.len()];
        self.product(y, &mut scores);
        scores
    }

    /// `out = A y`, for each class of a softmax.
    #[doc(hidden)]
    pub fn product(&self, y: &[f64], out: &mut [f64]) {
        let runs = y.chunks(self.matrix.columns()).zip(out.chunks_mut(self.matrix.rows()));
        runs.for_each(|(y, out)| self.matrix.product(y, out));
    }

    /// `out = A' v`, for each class of a softmax.
    #[doc(hidden)]
    pub fn transposed_product(&self, v: &[f64], out: &mut [f64]) {
        let runs = v.chunks(self.matrix.rows()).zip(out.chunks_mut(self.matrix.columns()));
        runs.for_each(|(v, out)| self.matrix.transposed_product(v, out));
    }

    /// The softmax of each row's scores.
    #[doc(hidden)]
    pub fn probabilities(&self, scores: &[f64], out: &mut [f64]) {
        let count = self.shares.len();
        for row in 0..count {
            let places = || (row..scores.len()).step_by(count);
            let top = places().map(|place| scores[place]).fold(f64::NEG_INFINITY, f64::max);
            places().for_each(|place| out[place] = (scores[place] - top).exp());
            let factor = places().map(|place| out[place]).sum::<f64>().recip();
            places().for_each(|place| out[place] *= factor);
        }
    }
}

/// The greatest score of one of `count` rows, and the sum of `exp(score - greatest)` over its other classes.
pub(super) fn softmax_terms(scores: &[f64], row: usize, count: usize) -> (f64, f64) {
    let places = || (row..scores.len()).step_by(count);
    let top = places().fold(row, |top, place| if scores[place] > scores[top] { place } else { top });
    let others = places().filter(|&place| place != top);
    (scores[top], others.map(|place| (scores[place] - scores[top]).exp()).sum())
}
