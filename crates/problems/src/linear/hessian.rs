//! A linear model's Hessian at one point, and the ridge term that every such model may have.

use super::preconditioner::Preconditioner;
use super::risk::EmpiricalRisk;

/// `sum of penalty |run|^2 / 2` over runs of `width` weights, for as long as `penalties` lasts.
pub(crate) fn ridge_value(penalties: &[f64], width: usize, weights: &[f64]) -> f64 {
    let of_run =
        |(penalty, run): (&f64, &[f64])| penalty * run.iter().map(|weight| weight * weight).sum::<f64>();
    penalties.iter().zip(weights.chunks(width)).map(of_run).sum::<f64>() / 2.0
}

/// Adds the gradient of [`ridge_value`] at `weights`, which is also its Hessian's product with them.
pub(super) fn add_ridge(penalties: &[f64], width: usize, weights: &[f64], out: &mut [f64]) {
    for ((penalty, run), out) in penalties.iter().zip(weights.chunks(width)).zip(out.chunks_mut(width)) {
        out.iter_mut().zip(run).for_each(|(entry, weight)| *entry += penalty * weight);
    }
}

/// The Hessian of a risk with reweighted rows plus a ridge term.
pub(super) struct Hessian<'a> {
    pub(super) risk: &'a EmpiricalRisk,
    pub(super) residuals: Vec<f64>,
    /// The factor on each row, or one for all.
    pub(super) factors: Vec<f64>,
    pub(super) penalties: Vec<f64>,
    /// The neighbouring weights that share a penalty.
    width: usize,
    preconditioner: Preconditioner,
    is_preconditioner_current: bool,
}

impl<'a> Hessian<'a> {
    pub(super) fn new(risk: &'a EmpiricalRisk, width: usize) -> Self {
        let ([residuals, factors, penalties], preconditioner) = Default::default();
        Self { risk, residuals, factors, penalties, width, preconditioner, is_preconditioner_current: false }
    }

    pub(super) fn move_to(&mut self, weights: &[f64], factors: impl Iterator<Item = f64>, penalties: &[f64]) {
        self.risk.residuals(weights, &mut self.residuals);
        self.factors.clear();
        self.factors.extend(factors);
        penalties.clone_into(&mut self.penalties);
        self.is_preconditioner_current = false;
    }

    /// That of a weight, unless it is an intercept.
    pub(super) fn penalty(&self, weight: usize) -> Option<f64> {
        self.penalties.get(weight / self.width).copied()
    }

    fn factor(&self, row: usize) -> f64 {
        self.factors[row.min(self.factors.len() - 1)]
    }

    pub(super) fn product(&self, v: &[f64], out: &mut [f64]) {
        self.risk.hessian_product(&self.residuals, |i| self.factor(i), v, out);
        add_ridge(&self.penalties, self.width, v, out);
    }

    /// Multiplies a table by the inverse of something like the Hessian.
    pub(super) fn precondition(&mut self, table: &mut [f64]) {
        if !std::mem::replace(&mut self.is_preconditioner_current, true) {
            let curvature = self.risk.mean_curvature(&self.residuals, |i| self.factor(i));
            let rows = self.penalties.chunks(self.risk.outputs() / self.width);
            let means: Vec<f64> = rows.map(|row| row.iter().sum::<f64>() / row.len() as f64).collect();
            self.preconditioner.update(self.risk, curvature, &means);
        }
        self.preconditioner.solve(self.risk, table);
    }
}
