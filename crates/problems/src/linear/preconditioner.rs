//! An easy inverse of a matrix close to a penalised risk's Hessian.

use bilevel_linalg::{Cholesky, Storage};
use ndarray::{Array1, ArrayViewMut2, Axis, aview1};

use super::risk::EmpiricalRisk;
use super::woodbury::Woodbury;

/// Beyond this many columns a factorisation costs more than it saves. Then the rows are factored if they are few, and
/// else only the diagonal is used.
const MOST_FACTORED_COLUMNS: usize = 1024;
/// Added to the diagonal, relative to it, so that collinear columns under a tiny penalty still factor.
const JITTER: f64 = 1e-13;
/// Sparse columns are not worth centring unless that takes away all but this share of one's mean square.
const MOSTLY_OFFSET: f64 = 0.1;

/// `c A' W A + diag(penalties)` for each output, where c is the loss's mean curvature. For the squared loss that is
/// the Hessian itself.
#[derive(Default)]
pub(super) struct Preconditioner {
    /// What the factor was made for, so that it is made again only when they change.
    curvature: f64,
    penalties: Vec<f64>,
    factor: Option<Factor>,
    /// Whether the factor is that of the current matrix.
    is_factored: bool,
    gram_diagonal: Vec<f64>,
    moments: Option<Moments>,
}

enum Factor {
    Columns(Cholesky),
    Rows(Box<Woodbury>),
}

/// What centring a risk's columns would do.
struct Moments {
    /// The mean of each column but the intercept's.
    means: Array1<f64>,
    /// The diagonal that `A' W A` would have.
    diagonal: Vec<f64>,
}

impl Moments {
    fn new(sums: &[f64], squares: &[f64]) -> Self {
        let (sums, total) = (&sums[..sums.len() - 1], sums[sums.len() - 1]);
        let centred = |(sum, square): (&f64, &f64)| (square - sum * sum / total).max(JITTER * square);
        let diagonal = sums.iter().zip(squares).map(centred).chain([total]).collect();
        Self { means: &aview1(sums) / total, diagonal }
    }
}

impl Preconditioner {
    /// Finds what depends on the data alone.
    fn prepare(&mut self, risk: &EmpiricalRisk) {
        if risk.columns() <= MOST_FACTORED_COLUMNS {
            self.factor = Some(Factor::Columns(Cholesky::new(risk.columns())));
            self.gram_diagonal = risk.gram().diag().to_vec();
            let sums = risk.gram().row(risk.columns() - 1).to_vec();
            self.moments = risk.is_uncentred.then(|| Moments::new(&sums, &self.gram_diagonal));
            return;
        }
        self.factor = Woodbury::new(risk).map(|rows| Factor::Rows(Box::new(rows)));
        self.gram_diagonal = risk.gram_diagonal();
        if risk.is_uncentred || (risk.options.intercept && self.factor.is_some()) {
            let moments = Moments::new(&risk.column_sums(), &self.gram_diagonal);
            let has_offset = moments
                .diagonal
                .iter()
                .zip(&self.gram_diagonal)
                .any(|(centred, raw)| *centred < MOSTLY_OFFSET * raw);
            let is_needed = has_offset || self.factor.is_some() || risk.design.storage() == Storage::Dense;
            self.moments = is_needed.then_some(moments);
        }
    }

    /// `penalties` has an entry for each column but the intercept's.
    pub(super) fn update(&mut self, risk: &EmpiricalRisk, curvature: f64, penalties: &[f64]) {
        // Rounded to a power of 4, which is near enough and seldom changes.
        let curvature = 4.0_f64.powf(curvature.max(1e-12).log(4.0).round());
        if curvature == self.curvature && penalties == self.penalties {
            return;
        }
        self.curvature = curvature;
        penalties.clone_into(&mut self.penalties);
        if self.gram_diagonal.is_empty() {
            self.prepare(risk);
        }
        let mut factor = self.factor.take();
        self.is_factored = match &mut factor {
            Some(Factor::Columns(factor)) => {
                let gram = risk.gram();
                factor.factor(
                    |i, j| if i == j { self.diagonal(gram[[i, i]], i) } else { curvature * gram[[i, j]] },
                )
            }
            Some(Factor::Rows(factor)) => factor.update(risk, curvature, penalties, &self.gram_diagonal),
            None => false,
        };
        self.factor = factor;
    }

    fn diagonal(&self, gram: f64, column: usize) -> f64 {
        self.curvature * gram * (1.0 + JITTER) + self.penalties.get(column).unwrap_or(&0.0)
    }

    /// Multiplies a table of columns by outputs by the inverse.
    pub(super) fn solve(&mut self, risk: &EmpiricalRisk, table: &mut [f64]) {
        let shape = (risk.columns(), risk.outputs());
        let mut table = ArrayViewMut2::from_shape(shape, table).expect("the table has whole rows");
        // The loss ignores what all classes have in common, so the data couples no columns there. To treat that part
        // like the rest would multiply its curvature by the square of the columns' offsets.
        let has_common = risk.is_uncentred && risk.loss.ignores_shifts();
        let common = self.moments.as_ref().filter(|_| has_common).map(|moments| {
            let mut common = table.sum_axis(Axis(1)).insert_axis(Axis(1)) / risk.outputs() as f64;
            table -= &common;
            self.divide(&moments.diagonal, common.view_mut());
            common
        });
        match &mut self.factor {
            Some(Factor::Columns(factor)) if self.is_factored => factor.solve(table.view_mut()),
            _ => self.solve_centred(risk, table.view_mut()),
        }
        common.inspect(|common| table += common);
    }

    /// Goes to the weights of centred columns, which are independent of the intercepts, and back.
    fn solve_centred(&mut self, risk: &EmpiricalRisk, mut table: ArrayViewMut2<'_, f64>) {
        let means = self.moments.as_ref().map(|moments| &moments.means);
        let diagonal = self.moments.as_ref().map_or(&self.gram_diagonal, |moments| &moments.diagonal);
        if let Some(means) = means {
            let intercepts = table.row(means.len()).to_owned();
            table.outer_iter_mut().zip(means).for_each(|(mut row, mean)| row.scaled_add(-mean, &intercepts));
        }
        match &mut self.factor {
            Some(Factor::Rows(factor)) if self.is_factored => {
                factor.solve(risk, means, table.view_mut());
                if let Some(last) = means.map(Array1::len) {
                    table.row_mut(last).mapv_inplace(|entry| entry / (self.curvature * diagonal[last]));
                }
            }
            _ => self.divide(diagonal, table.view_mut()),
        }
        if let Some(means) = means {
            let (coefficients, mut intercepts) = table.split_at(Axis(0), means.len());
            intercepts -= &means.dot(&coefficients);
        }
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
