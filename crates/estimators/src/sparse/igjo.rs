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

use std::borrow::Cow;

use bilevel_core::structure::SparseModels;
use bilevel_core::{Level, Vector};

use super::active_set::{ActiveSet, GramLoss};
use super::folds::{Fitted, Fitter, Request};
use super::support::WorkingSetSolver;
use super::support::hessian::SupportHessian;

/// Work vectors for this many rows, over all folds, are too small to matter.
const FREE_ROWS: usize = 1 << 20;

/// The method on a model's rows.
pub(super) struct Igjo<'p> {
    models: &'p dyn SparseModels,
    model: usize,
    /// It is kept from one fit to the next, unless those of all folds together would dwarf the data.
    solver: Option<Box<WorkingSetSolver<'p>>>,
}

impl<'p> Igjo<'p> {
    pub(super) fn new(models: &'p dyn SparseModels, model: usize) -> Self {
        Self { models, model, solver: None }
    }
}

impl Fitter for Igjo<'_> {
    fn fit(&mut self, request: Request<'_, '_>, y: &mut [f64]) -> Fitted {
        let models = self.models;
        match models.training(self.model) {
            Cow::Borrowed(rows)
                if models.count() * rows.shares.len() <= rows.matrix.entries().max(FREE_ROWS) =>
            {
                fit(self.solver.get_or_insert_with(|| WorkingSetSolver::new(models, rows).into()), request, y)
            }
            rows => fit(&mut WorkingSetSolver::new(models, &rows), request, y),
        }
    }
}

fn fit(solver: &mut WorkingSetSolver<'_>, request: Request<'_, '_>, y: &mut [f64]) -> Fitted {
    let Request { penalty, x, tolerance, accuracy, upper, gradient } = request;
    let mut fitted = solver.solve(x, y, tolerance); // y = argmin f + R
    let Some((gradient, upper)) = gradient.zip(upper) else { return fitted };

    let mut hessian = SupportHessian::new(&solver.quadratic, x, y, &Vec::from_iter(0..x.len()));
    let upper = upper.move_to(y);
    let downhill: Vector = hessian.columns.iter().map(|&column| -upper.slope(column)).collect();
    let (on_support, residual) = hessian.solve(&downhill, accuracy, None); // H_SS v = -F_S
    let mut v = vec![0.0; y.len()];
    hessian.columns.iter().zip(on_support).for_each(|(&column, entry)| v[column] = entry);
    penalty.add_cross_product(x, y, &v, gradient); // J v

    fitted.adjoint_residual = Some(residual);
    fitted.work.hessian_products += hessian.products;
    fitted
}

/// The method on a model's Gram matrices.
pub(super) struct GramIgjo<'p> {
    pub(super) models: &'p dyn SparseModels,
    pub(super) model: usize,
}

impl Fitter for GramIgjo<'_> {
    fn fit(&mut self, request: Request<'_, '_>, y: &mut [f64]) -> Fitted {
        let Request { penalty, x, tolerance, accuracy, .. } = request;
        let [lower, judge] = [Level::Lower, Level::Upper].map(|level| self.models.gram(level, self.model));
        let lower = lower.expect("this fitter is for models with Gram matrices");
        let mut solver = ActiveSet::new(&lower, &penalty.blocks, x, y);
        let mut fitted = solver.solve(y, tolerance); // y = argmin f + R
        if fitted.fell_short {
            // Collinear columns under a penalty near 0 need the digits that only the rows have.
            return fit(
                &mut WorkingSetSolver::new(self.models, &self.models.training(self.model)),
                request,
                y,
            );
        }
        fitted.value = judge.as_ref().and_then(|gram| gram.value(y));
        let Some((gradient, upper)) = request.gradient.zip(request.upper) else { return fitted };

        let judge = fitted.value.and(judge.as_ref()).map(|gram| GramLoss::new(gram, y));
        if judge.is_none() {
            upper.move_to(y);
        }
        let slope = |column| judge.as_ref().map_or_else(|| upper.slope(column), |loss| loss.gradient[column]);
        let mut v = vec![0.0; y.len()];
        fitted.adjoint_residual = Some(solver.solve_adjoint(slope, accuracy, &mut v)); // H_SS v = -F_S
        penalty.add_cross_product(x, y, &v, gradient); // J v
        fitted.work.hessian_products += 1;
        fitted
    }
}
