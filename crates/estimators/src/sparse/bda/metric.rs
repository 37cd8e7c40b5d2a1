//! Solves with `D - A'A`, for a diagonal D that makes it positive definite: ADMM's metric Q, over sigma.

use bilevel_core::{Vector, VectorExt};
use bilevel_linalg::{CgLimits, Cholesky, ConjugateGradient, SymmetricOperator};
use ndarray::{Axis, aview_mut1};

use super::residual::ScaledRows;
use super::threshold::Threshold;

/// The largest matrix that is factored. Beyond it, nothing is made dense.
const MOST_FACTORED: usize = 1500;
/// The condition number is about 11, so these steps reach this tolerance.
const LIMITS: CgLimits = CgLimits { steps: 200, tolerance: 1e-10, preconditioned: true };

enum Factorisation {
    /// The factor of the matrix itself.
    Columns(Cholesky),
    /// The factor of `I - A D^-1 A'`, for Woodbury's identity.
    Rows(Cholesky),
    /// None, but conjugate gradients, with room for their solution.
    Iterative(Box<ConjugateGradient>, Vector),
}

pub(crate) struct Metric<'p> {
    matrix: Shifted<'p>,
    factorisation: Factorisation,
    buffer: Vector,
}

impl<'p> Metric<'p> {
    /// D is `ratio` times the threshold's scales.
    pub(crate) fn new(a: &ScaledRows<'p>, soft: &Threshold<'_>, ratio: f64) -> Self {
        let (rows, size) = (a.b.len(), soft.scales.len());
        let (diagonal, mut buffer) =
            (soft.scales.iter().map(|scale| ratio * scale).collect(), Vector::zeros(size));
        let mut matrix =
            Shifted { a: a.clone(), diagonal, columns: soft.columns.clone(), image: a.b.clone() };
        let factored = if size <= rows.min(MOST_FACTORED) {
            factor(size, |unit, out| matrix.apply(unit, out)).map(Factorisation::Columns)
        } else if rows <= MOST_FACTORED {
            let product = |unit: &Vector, out: &mut Vector| {
                buffer.fill(0.0);
                matrix.image.copy_from_slice(unit.flat());
                matrix.add_divided_transpose(buffer.flat_mut());
                a.product(&soft.columns, buffer.flat(), out.flat_mut());
                out.zip_mut_with(unit, |entry, unit| *entry = unit - *entry);
            };
            factor(rows, product).map(Factorisation::Rows)
        } else {
            None
        };
        let iterative = || Factorisation::Iterative(Box::new(ConjugateGradient::new(size)), buffer.clone());
        Self { matrix, factorisation: factored.unwrap_or_else(iterative), buffer }
    }

    pub(crate) fn divide(&mut self, v: &mut [f64]) {
        let Self { matrix, factorisation, buffer } = self;
        match factorisation {
            Factorisation::Columns(factor) => factor.solve(aview_mut1(v).insert_axis(Axis(1))),
            Factorisation::Rows(factor) => {
                v.iter_mut().zip(&matrix.diagonal).for_each(|(entry, diagonal)| *entry /= diagonal);
                matrix.a.product(&matrix.columns, v, &mut matrix.image);
                factor.solve(aview_mut1(&mut matrix.image).insert_axis(Axis(1)));
                matrix.add_divided_transpose(v);
            }
            Factorisation::Iterative(solver, solution) => {
                buffer.flat_mut().copy_from_slice(v);
                solution.fill(0.0);
                if solver.solve(matrix, buffer, solution, LIMITS).is_err() {
                    solution.fill(f64::NAN);
                }
                v.copy_from_slice(solution.flat());
            }
        }
    }
}

/// The factor of the matrix that has these products.
fn factor(size: usize, mut product: impl FnMut(&Vector, &mut Vector)) -> Option<Cholesky> {
    let (mut rows, mut factor) = (vec![Vector::zeros(size); size], Cholesky::new(size));
    for (index, row) in rows.iter_mut().enumerate() {
        product(&Vector::from_shape_fn(size, |i| f64::from(i == index)), row);
    }
    factor.factor(|row, column| rows[row][column]).then_some(factor)
}

/// `D - A'A`.
struct Shifted<'p> {
    a: ScaledRows<'p>,
    diagonal: Vector,
    columns: Vec<usize>,
    image: Vec<f64>,
}

impl Shifted<'_> {
    /// `out += D^-1 A' image`.
    fn add_divided_transpose(&mut self, out: &mut [f64]) {
        let pull = self.a.transposed(self.image.iter().copied());
        out.iter_mut().enumerate().for_each(|(i, entry)| *entry += pull(i) / self.diagonal[i]);
    }
}

impl SymmetricOperator for Shifted<'_> {
    fn apply(&mut self, v: &Vector, out: &mut Vector) {
        self.a.product(&self.columns, v.flat(), &mut self.image);
        let pull = self.a.transposed(self.image.iter().copied());
        let (diagonal, v) = (self.diagonal.flat(), v.flat());
        out.flat_mut().iter_mut().enumerate().for_each(|(i, entry)| *entry = diagonal[i] * v[i] - pull(i));
    }

    fn precondition(&mut self, r: &Vector, out: &mut Vector) {
        out.assign(r);
        *out /= &self.diagonal;
    }
}
