//! The lower optimality condition, linearised at one point, as a symmetric system `B u = b`.
//!
//! Within a box, B is the Hessian H on the entries that no bound holds. With a term g, the condition is
//! `r = (y - prox(y - s f_y)) / s = 0`, whose Jacobian is `A = (I - D) / s + D H`. Then `B = Q A` with `Q = I - s H`
//! is symmetric, and for `s < 1/L` it is positive definite exactly at a strict minimiser.

use bilevel_core::{Bounds, Checked, Curvature, Oracles, Vector, VectorExt};
use bilevel_linalg::{Spectrum, SymmetricOperator, extreme_eigenvalues};
use bilevel_solvers::LowerObjective;

use super::jacobian::ProxJacobian;
use crate::aggregate::Aggregate;

/// Enough to find L to within the factor of 2 that s leaves.
const LANCZOS_STEPS: usize = 8;

pub(super) struct Face<'p> {
    /// Second derivatives of `f + blend F`.
    pub(super) curvature: Aggregate<'p>,
    lower: LowerObjective<'p>,
    bounds: Option<&'p Bounds>,
    jacobian: Option<ProxJacobian<'p>>,
    /// The entries that a bound holds. With a term there are none: its prox includes the bounds.
    is_held: Vec<bool>,
    /// s, where there is a term.
    pub(super) step: Option<f64>,
    /// r, or the gradient in the entries that are not held.
    pub(super) residual: Vector,
    work: Vector,
    more_work: Vector,
}

impl<'p> Face<'p> {
    pub(super) fn new(oracles: &'p Oracles<'p>) -> Checked<Self> {
        let (problem, size) = (oracles.problem(), oracles.problem().start_y().len());
        let [residual, work, more_work] = [(); 3].map(|()| Vector::zeros(size));
        Ok(Self {
            curvature: Aggregate::new(oracles, None)?,
            lower: LowerObjective::new(oracles)?,
            bounds: problem.y_bounds(),
            jacobian: oracles.lower_term().map(|term| ProxJacobian::new(term, size)),
            is_held: vec![false; size],
            step: None,
            residual,
            work,
            more_work,
        })
    }

    /// Linearises at y, where the smooth part `f + blend F` has this gradient.
    pub(super) fn move_to(&mut self, x: &Vector, y: &Vector, gradient: &Vector, blend: f64) {
        self.curvature.blend_at(x, y, blend);
        let Some(jacobian) = &mut self.jacobian else {
            for (i, is_held) in self.is_held.iter_mut().enumerate() {
                let holds = |set: &Bounds| set.blocks(i, y[i], gradient[i]) || set.min()[i] == set.max()[i];
                *is_held = self.bounds.is_some_and(holds);
            }
            self.residual.assign(gradient);
            return clear_held(&self.is_held, &mut self.residual);
        };
        let Spectrum { least, greatest } =
            extreme_eigenvalues(y.len(), LANCZOS_STEPS, |v, out| self.curvature.hessian_product(v, out));
        let bend = greatest.max(-least).max(self.lower.weak_convexity());
        let steps = [0.5 / bend, (1.0 + y.norm()) / gradient.norm()];
        let step = steps.into_iter().find(|step| step.is_normal()).unwrap_or(1.0);
        self.step = Some(step);
        self.lower.mapping(x, y, gradient, step, &mut self.residual);
        self.work.assign(y);
        self.work.scaled_add(-step, gradient);
        jacobian.move_to(x, step, &self.work);
    }

    /// Drops the entries of a right-hand side that are no part of the system.
    pub(super) fn restrict(&self, b: &mut Vector) {
        clear_held(&self.is_held, b);
    }

    /// Replaces v by `Q v`.
    pub(super) fn symmetrise(&mut self, v: &mut Vector) {
        if let Some(step) = self.step {
            self.curvature.hessian_product(v, &mut self.work);
            v.scaled_add(-step, &self.work);
        }
    }

    /// Turns the solution u of `B u = F_y` into the adjoint `v = D Q u`.
    pub(super) fn finish_adjoint(&mut self, u: &mut Vector) {
        self.symmetrise(u);
        if let Some(jacobian) = &self.jacobian {
            self.work.assign(u);
            jacobian.apply(&self.work, u);
        }
    }
}

impl SymmetricOperator for Face<'_> {
    fn apply(&mut self, v: &Vector, out: &mut Vector) {
        let (Some(jacobian), Some(step)) = (&self.jacobian, self.step) else {
            self.curvature.hessian_product(v, out);
            return self.restrict(out);
        };
        // A v = (v - D v) / s + D H v, in which nothing cancels where D is 1.
        self.curvature.hessian_product(v, &mut self.work);
        jacobian.apply(&self.work, out);
        jacobian.apply(v, &mut self.more_work);
        self.more_work -= v;
        out.scaled_add(-1.0 / step, &self.more_work);
        self.symmetrise(out);
    }

    fn precondition(&mut self, r: &Vector, out: &mut Vector) {
        if self.jacobian.is_some() || self.curvature.is_mixed() {
            return out.assign(r);
        }
        Curvature::precondition(&mut *self.curvature.lower, r, out);
        self.restrict(out);
    }
}

/// Sets the held entries to 0, which a product with 0 would not do to an infinite one.
fn clear_held(is_held: &[bool], v: &mut Vector) {
    v.iter_mut().zip(is_held).filter(|(_, is_held)| **is_held).for_each(|(entry, _)| *entry = 0.0);
}
