//! An easy inverse of a matrix close to a penalised risk's Hessian.

use bilevel_linalg::Cholesky;
use ndarray::ArrayViewMut2;

use super::risk::EmpiricalRisk;

/// Beyond this many columns a factorisation costs more than it saves, and only the diagonal is used.
const MOST_FACTORED_COLUMNS: usize = 1024;
/// Added to the diagonal, relative to it, so that collinear columns under a tiny penalty still factor.
const JITTER: f64 = 1e-13;

/// `c A' W A + diag(penalties)` for each output, where c is the loss's mean curvature. For the squared loss that is
/// the Hessian itself.
#[derive(Default)]
pub(super) struct Preconditioner {
    /// What the factor was made for, so that it is made again only when they change.
    curvature: f64,
    penalties: Vec<f64>,
    factor: Option<Cholesky>,
    gram_diagonal: Vec<f64>,
}

impl Preconditioner {
    /// `penalties` has an entry for each column but the intercept's.
    pub(super) fn update(&mut self, risk: &EmpiricalRisk, curvature: f64, penalties: &[f64]) {
        // Rounded to a power of 4, which is near enough and seldom changes.
        let curvature = 4.0_f64.powf(curvature.max(1e-12).log(4.0).round());
        if curvature == self.curvature && penalties == self.penalties {
            return;
        }
        self.curvature = curvature;
        penalties.clone_into(&mut self.penalties);
        let mut factor = self.factor.take();
        if risk.columns() <= MOST_FACTORED_COLUMNS {
            let gram = risk.gram();
            let entry = |i: usize, j: usize| {
                if i == j { self.diagonal(gram[[i, i]], i) } else { curvature * gram[[i, j]] }
            };
            if factor.get_or_insert_with(|| Cholesky::new(risk.columns())).factor(entry) {
                self.factor = factor;
                return;
            }
        }
        if self.gram_diagonal.is_empty() {
            self.gram_diagonal = risk.gram_diagonal();
        }
    }

    fn diagonal(&self, gram: f64, column: usize) -> f64 {
        self.curvature * gram * (1.0 + JITTER) + self.penalties.get(column).unwrap_or(&0.0)
    }

    /// Multiplies a table of columns by outputs by the inverse.
    pub(super) fn solve(&mut self, outputs: usize, table: &mut [f64]) {
        if let Some(factor) = &mut self.factor {
            let shape = (table.len() / outputs, outputs);
            return factor.solve(ArrayViewMut2::from_shape(shape, table).expect("the table has whole rows"));
        }
        for (column, row) in table.chunks_mut(outputs).enumerate() {
            let diagonal = self.diagonal(self.gram_diagonal[column], column);
            row.iter_mut().for_each(|entry| *entry /= diagonal);
        }
    }
}
