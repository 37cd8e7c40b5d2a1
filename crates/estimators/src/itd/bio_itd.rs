//! Proximal BiO-ITD and BiO-ITDm: iterative differentiation.
//!
//! **Problem.** Minimise `Phi + h`, where h has a prox and need not be convex.
//!
//! **Assumptions.** F is smooth and Lipschitz, and f is strongly convex in y with Lipschitz second derivatives.
//!
//! **Algorithm.** T of Nesterov's steps on y, whose momentum is 0 in BiO-ITD, and the reverse pass through them:
//!
//! ```text
//! w+ = u - alpha f_y(x, u);    u+ = w+ + eta (w+ - w)
//! d_x = the derivative in x of F(x, u_T(x)), with the start held fixed
//! ```
//!
//! **Guarantee.** The bias is J applied to what the reverse pass leaves of the adjoint. A warm start does not remove it.
//!
//! **Reference.** Chen, Kailkhura and Zhou (2023). The reverse pass is our reconstruction.

use bilevel_core::{Estimate, Estimator, Failure, Quality, Vector, stateful};
use bilevel_solvers::{CurvatureEstimator, InnerSolver, WarmStart};

use super::length::unroll_until;
use crate::unroll::{Span, Unroll, Unrolled};

pub(super) struct BioItd<'p> {
    pub(super) y: WarmStart,
    pub(super) inner: InnerSolver<'p>,
    pub(super) unroll: Unroll<'p>,
    pub(super) curvature: CurvatureEstimator<'p>,
    /// Whether T is left out, so that y is solved for before the steps that are differentiated.
    pub(super) solves: bool,
    /// The steps to unroll, if the settings fix them, and else the number that was last found to be enough.
    pub(super) span: Option<Span>,
    pub(super) steps: usize,
    pub(super) checkpoint_every: Option<usize>,
    pub(super) tolerance: Option<f64>,
}

impl Estimator for BioItd<'_> {
    fn estimate(&mut self, x: &Vector, accuracy: f64, d_x: &mut Vector) -> Result<Estimate, Failure> {
        let Self { inner, unroll, curvature, span, checkpoint_every, .. } = self;
        let (y, accuracy) = (self.y.begin(), self.tolerance.unwrap_or(accuracy));
        if self.solves {
            inner.solve(curvature, x, y, accuracy)?;
        }
        let step = inner.step(curvature, x, y)?;
        let mut differentiate = |span| unroll.differentiate(x, y, step, span, d_x);
        let whole = |steps| Span { checkpoint_every: *checkpoint_every, ..Span::whole(steps) };
        let (steps, Unrolled { value, slope, leftover, residual, magnitude }) = match *span {
            Some(span) => (span.steps, differentiate(span)?),
            None => unroll_until(accuracy, &mut self.steps, |steps| differentiate(whole(steps)))?,
        };
        self.y.commit();

        let mut estimate = Estimate::new(if span.is_some() { Quality::Tracking } else { Quality::Solved });
        // The adjoint that the steps add up is at most `T alpha |F_y| / (1 - eta)` long.
        let reach = steps as f64 * step.size / (1.0 - step.momentum).max(1.0 / steps as f64);
        estimate.value_error = curvature.rounding() * value.abs() + reach * slope * residual;
        (estimate.value, estimate.noise) = (Some(value), curvature.rounding() * magnitude);
        (estimate.lower_residual, estimate.adjoint_residual) = (Some(residual), Some(leftover));
        Ok(estimate)
    }

    fn y(&self) -> &Vector {
        self.y.committed()
    }

    fn finish(&mut self, x: &Vector) -> Result<(), Failure> {
        self.curvature.confirm_strong_convexity(x, self.y.committed(), false)
    }

    fn back_off(&mut self) -> bool {
        self.curvature.back_off();
        self.inner.derives_its_step()
    }
}

stateful!(BioItd<'_> => steps: count("steps"), y, inner, curvature);
