//! IGJO: implicit differentiation on the support.
//!
//! **Problem.** Choose the penalties x of `f(y) + R(x, y)` for the least validation loss F(y).
//!
//! **Assumptions.** f is convex and twice differentiable. The support S of the solution, its blocks that are not 0,
//! stays the same near x, and the Hessian H of `f + R` is positive definite on it.
//!
//! **Algorithm.** Solve the lower problem, solve `H_SS v = -F_S`, and return `J v`, where J is the derivative in x of
//! R's gradient. One solve serves any number of penalties.
//!
//! **Guarantee.** That is the gradient of Phi. Where the support changes, Phi may have a kink.
//!
//! **Reference.** Feng and Simon (2018), and Bertrand and others (2022), in our reconstruction.

use bilevel_core::Vector;
use bilevel_core::structure::{Structure, WeightedRows};

use super::folds::{Fitted, Fitter, Request};
use super::support::WorkingSetSolver;
use super::support::hessian::SupportHessian;

/// Work vectors for this many rows, over all folds, are too small to matter.
const FREE_ROWS: usize = 1 << 20;

pub(super) struct Igjo<'p> {
    structure: &'p Structure,
    rows: &'p WeightedRows,
    /// It is kept from one fit to the next, unless those of all folds together would dwarf the data.
    solver: Option<WorkingSetSolver<'p>>,
    keeps_solver: bool,
    /// The adjoint, of which only the entries on S are read.
    v: Vec<f64>,
}

impl<'p> Igjo<'p> {
    pub(super) fn new(structure: &'p Structure, rows: &'p WeightedRows) -> Self {
        let keeps_solver = structure.folds.len() * rows.shares.len() <= rows.matrix.entries().max(FREE_ROWS);
        Self { structure, rows, solver: None, keeps_solver, v: vec![0.0; structure.model_size()] }
    }
}

impl Fitter for Igjo<'_> {
    fn fit(&mut self, request: Request<'_, '_>, y: &mut [f64]) -> Fitted {
        let Request { penalty, x, tolerance, accuracy, upper, gradient } = request;
        let mut passing = None;
        let solver = if self.keeps_solver { &mut self.solver } else { &mut passing };
        let solver = solver.get_or_insert_with(|| WorkingSetSolver::new(self.structure, self.rows));
        let mut fitted = solver.solve(x, y, tolerance); // y = argmin f + R
        let Some((gradient, upper)) = gradient.zip(upper) else { return fitted };

        let mut hessian = SupportHessian::new(&solver.quadratic, x, y, &Vec::from_iter(0..x.len()));
        let upper = upper.move_to(y);
        let downhill: Vector = hessian.columns.iter().map(|&column| -upper.slope(column)).collect();
        let (v, residual) = hessian.solve(&downhill, accuracy, None); // H_SS v = -F_S
        hessian.columns.iter().zip(&v).for_each(|(&column, &entry)| self.v[column] = entry);
        penalty.add_cross_product(x, y, &self.v, gradient); // J v

        fitted.adjoint_residual = Some(residual);
        fitted.work.hessian_products += hessian.products;
        fitted
    }
}
