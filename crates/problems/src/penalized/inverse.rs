//! The inverse of `H = B' B + diag(penalties)`, where the rows of B are weighted: by a factor of H if B is tall, and by
//! one of rows by rows if it is wide (Woodbury 1950).
//!
//! ```text
//! M = I + B D B',    S = U' M^-1 U,    R = I - B H^-1 B' = M^-1 - M^-1 U S^-1 U' M^-1
//! ```
//!
//! D holds the inverse penalties, and U the columns that have none. Their entries of D cancel, so any will do.

use bilevel_core::{Vector, VectorExt};
use bilevel_linalg::Cholesky;
use ndarray::{Array2, ArrayView1, ArrayView2, Axis};

/// Added to the diagonal of S, relative to it, since the columns of U may be collinear.
const JITTER: f64 = 1e-13;

/// Whether a matrix of rows by rows is the smaller job, given that it takes more work for its size.
pub(super) fn is_wide(rows: usize, columns: usize) -> bool {
    2 * columns > 3 * rows
}

pub(super) fn solved(factor: &mut Cholesky, mut vector: Vector) -> Vector {
    factor.solve(vector.view_mut().insert_axis(Axis(1)));
    vector
}

/// Each row times its factor.
pub(super) fn weighted(mut rows: Array2<f64>, factors: ArrayView1<'_, f64>) -> Array2<f64> {
    rows.outer_iter_mut().zip(factors).for_each(|(mut row, &factor)| row *= factor);
    rows
}

/// The factor of a Gram matrix plus the penalties of its first columns. `gram` is asked for the upper triangle.
pub(super) fn factor_tall(
    columns: usize,
    gram: impl Fn(usize, usize) -> f64,
    penalties: &[f64],
) -> Option<Cholesky> {
    let mut factor = Cholesky::new(columns);
    let entry =
        |i: usize, j: usize| gram(j, i) + if i == j { penalties.get(i).copied().unwrap_or(0.0) } else { 0.0 };
    factor.factor(entry).then_some(factor)
}

/// What a wide B gives for some penalties, and for all multiples of them.
pub(super) struct Kernel {
    /// The diagonal of D, and `B D B'`.
    inverses: Vector,
    matrix: Array2<f64>,
    /// The columns of U.
    free: Vec<usize>,
}

impl Kernel {
    /// Columns beyond the last of the `penalties` have none, like those that are `free`.
    pub(super) fn new(rows: &Array2<f64>, penalties: &[f64], free: &[usize]) -> Self {
        let free = Vec::from_iter(free.iter().copied().chain(penalties.len()..rows.ncols()));
        let mut inverses =
            Vector::from_shape_fn(rows.ncols(), |j| penalties.get(j).map_or(0.0, |own| 1.0 / own));
        free.iter().for_each(|&j| inverses[j] = 0.0);
        // One of the others' size keeps M from being singular along U, to which centred columns are orthogonal.
        let largest = inverses.max_norm();
        free.iter().for_each(|&j| inverses[j] = largest);
        let mut scaled = rows.clone();
        for mut row in scaled.outer_iter_mut() {
            row.iter_mut().zip(inverses.flat()).for_each(|(entry, inverse)| *entry *= inverse);
        }
        Self { matrix: scaled.dot(&rows.t()), inverses, free }
    }
}

pub(super) struct Wide<'a> {
    rows: &'a Array2<f64>,
    free: &'a [usize],
    inverses: Vector,
    factor: Cholesky,
    /// `M^-1 U`, and the factor of S.
    solved_free: Array2<f64>,
    schur: Cholesky,
    /// About the relative error of a solve.
    pub(super) error: f64,
}

impl<'a> Wide<'a> {
    /// For `level` times the kernel's penalties, unless rounding leaves no factor.
    pub(super) fn new(rows: &'a Array2<f64>, kernel: &'a Kernel, level: f64) -> Option<Self> {
        let (mut factor, mut schur) = (Cholesky::new(rows.nrows()), Cholesky::new(kernel.free.len()));
        let entry = |i: usize, j: usize| f64::from(i == j) + kernel.matrix[[j, i]] / level;
        factor.factor(entry).then_some(())?;
        let error = rounding(&factor, |i| entry(i, i));
        let columns = rows.select(Axis(1), &kernel.free);
        let mut solved_free = columns.clone();
        factor.solve(solved_free.view_mut());
        let small = columns.t().dot(&solved_free);
        let entry = |i: usize, j: usize| match small[[i, j]] {
            0.0 if i == j => 1.0,
            entry => entry * (1.0 + JITTER * f64::from(i == j)),
        };
        schur.factor(entry).then_some(())?;
        let inverses = &kernel.inverses / level;
        Some(Self { rows, free: &kernel.free, inverses, factor, solved_free, schur, error })
    }

    /// The weights that fit weighted targets, and the residuals `R targets`.
    pub(super) fn fit(&mut self, targets: &Vector) -> (Vector, Vector) {
        let of_free = solved(&mut self.schur, self.solved_free.t().dot(targets));
        let residuals = solved(&mut self.factor, targets.clone()) - self.solved_free.dot(&of_free);
        let mut weights = self.pulled(&residuals) * &self.inverses;
        self.free.iter().zip(of_free).for_each(|(&j, weight)| weights[j] = weight);
        (weights, residuals)
    }

    /// `H^-1 b`, but for the entries of U.
    pub(super) fn solve(&mut self, b: &Vector) -> Vector {
        let scores = self.rows.dot(&(b * &self.inverses));
        let of_free =
            solved(&mut self.schur, b.select(Axis(0), self.free) - self.solved_free.t().dot(&scores));
        let scores = solved(&mut self.factor, scores) + self.solved_free.dot(&of_free);
        (b - self.pulled(&scores)) * &self.inverses
    }

    /// R.
    pub(super) fn residual_maker(&mut self) -> Array2<f64> {
        let (mut inverse, mut of_free) = (Array2::eye(self.rows.nrows()), self.solved_free.t().to_owned());
        self.factor.solve(inverse.view_mut());
        self.schur.solve(of_free.view_mut());
        inverse - self.solved_free.dot(&of_free)
    }

    /// `H^-1 B'` for some columns of R, but for the rows of U.
    pub(super) fn influences(&self, residual_maker: ArrayView2<'_, f64>) -> Array2<f64> {
        weighted(self.rows.t().dot(&residual_maker), self.inverses.view())
    }

    /// `B' scores`.
    fn pulled(&self, scores: &Vector) -> Vector {
        let mut sum = Vector::zeros(self.rows.ncols());
        self.rows.outer_iter().zip(scores).for_each(|(row, &score)| sum.scaled_add(score, &row));
        sum
    }
}

/// About the relative error of a solve, from how much of the numbers of each `size` was left in the pivots.
pub(super) fn rounding(factor: &Cholesky, size: impl Fn(usize) -> f64) -> f64 {
    10.0 * f64::EPSILON * factor.pivots().enumerate().map(|(i, pivot)| size(i) / pivot).fold(1.0, f64::max)
}
