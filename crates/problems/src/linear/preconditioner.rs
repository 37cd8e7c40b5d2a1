//! An easy inverse of a matrix close to a penalised risk's Hessian.

use bilevel_linalg::{Cholesky, Storage};
use ndarray::{Array1, ArrayViewMut2, Axis, aview1};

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
    moments: Option<Moments>,
}

/// What centring a risk's columns would do.
struct Moments {
    /// The mean of each column but the intercept's.
    means: Array1<f64>,
    /// The diagonal that `A' W A` would have.
    diagonal: Vec<f64>,
}

impl Moments {
    /// Many sparse columns have none: their means are small, and no model centres them.
    fn of(risk: &EmpiricalRisk) -> Option<Self> {
        let (sums, squares) = match (risk.columns(), risk.design.storage()) {
            (columns @ ..=MOST_FACTORED_COLUMNS, _) => {
                (risk.gram().row(columns - 1).to_vec(), risk.gram().diag().to_vec())
            }
            (_, Storage::Dense) => (risk.column_sums(), risk.gram_diagonal()),
            _ => return None,
        };
        let (sums, total) = (&sums[..sums.len() - 1], sums[sums.len() - 1]);
        let centred = |(sum, square): (&f64, &f64)| (square - sum * sum / total).max(JITTER * square);
        let diagonal = sums.iter().zip(&squares).map(centred).chain([total]).collect();
        Some(Self { means: &aview1(sums) / total, diagonal })
    }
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
        if risk.is_uncentred && self.moments.is_none() {
            self.moments = Moments::of(risk);
        }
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
        let shape = (table.len() / outputs, outputs);
        let mut table = ArrayViewMut2::from_shape(shape, table).expect("the table has whole rows");
        // The loss ignores what all classes have in common, so the data couples no columns there. To treat that part
        // like the rest would multiply its curvature by the square of the columns' offsets.
        let common = self.moments.as_ref().map(|moments| {
            let mut common = table.sum_axis(Axis(1)).insert_axis(Axis(1)) / outputs as f64;
            table -= &common;
            self.divide(&moments.diagonal, common.view_mut());
            common
        });
        match (&mut self.factor, &self.moments) {
            (Some(factor), _) => factor.solve(table.view_mut()),
            (None, None) => self.divide(&self.gram_diagonal, table.view_mut()),
            (None, Some(Moments { means, diagonal })) => {
                // To the weights of centred columns, where the diagonal will do, and back.
                let intercepts = table.row(means.len()).to_owned();
                table
                    .outer_iter_mut()
                    .zip(means)
                    .for_each(|(mut row, mean)| row.scaled_add(-mean, &intercepts));
                self.divide(diagonal, table.view_mut());
                let (coefficients, mut intercepts) = table.view_mut().split_at(Axis(0), means.len());
                intercepts -= &means.dot(&coefficients);
            }
        }
        common.inspect(|common| table += common);
    }

    fn divide(&self, gram_diagonal: &[f64], mut table: ArrayViewMut2<'_, f64>) {
        let outputs = table.ncols();
        let rows = table.as_slice_mut().expect("the table is contiguous").chunks_mut(outputs);
        for (column, (row, &gram)) in rows.zip(gram_diagonal).enumerate() {
            let diagonal = self.diagonal(gram, column);
            row.iter_mut().for_each(|entry| *entry /= diagonal);
        }
    }
}
