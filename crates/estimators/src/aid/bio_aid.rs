//! Proximal BiO-AID and BiO-AIDm: approximate implicit differentiation.
//!
//! **Problem.** Minimise `Phi + h`, where h has a prox and need not be convex.
//!
//! **Assumptions.** F is smooth and Lipschitz, and f is strongly convex in y with Lipschitz second derivatives.
//!
//! **Algorithm.** T of Nesterov's steps on y, whose momentum is 0 in BiO-AID, and then Q steps on a linear system:
//!
//! ```text
//! w+ = u - alpha f_y(x, u);    u+ = w+ + eta (w+ - w)
//! H v = F_y;    d_x = F_x - J v                          (1)
//! ```
//!
//! With T and Q left out, both run to a tolerance, and Newton's method takes the place of Nesterov's.
//!
//! **Guarantee.** With the steps and the T of Proposition 1, and an exact linear solve,
//! `Phi + h + (7/8) |y - y*|^2` falls at every step, and the least gradient mapping is `O(K^-1/2)`.
//!
//! **Reference.** Chen, Kailkhura and Zhou (2023). The inner recursion is our reconstruction.

use bilevel_core::{Estimate, Estimator, Failure, Gradients, Level, Quality, Vector, VectorExt, stateful};
use bilevel_solvers::{AdjointSolver, CurvatureEstimator, InnerSolver, WarmStart};

pub(super) struct BioAid<'p> {
    pub(super) f: &'p dyn Gradients,
    pub(super) y: WarmStart,
    pub(super) inner: InnerSolver<'p>,
    pub(super) adjoint: AdjointSolver,
    pub(super) curvature: CurvatureEstimator<'p>,
    pub(super) warm_adjoint: bool,
    /// Whether both solves use the problem's preconditioner.
    pub(super) is_preconditioned: bool,
    pub(super) quality: Quality,
    pub(super) tolerance: Option<f64>,
    pub(super) upper_y: Vector,
    pub(super) j_v: Vector,
}

impl BioAid<'_> {
    /// Finds y, and `F_y` there.
    fn solve_lower(&mut self, x: &Vector, accuracy: f64) -> Result<Estimate, Failure> {
        let (y, mut estimate) = (self.y.begin(), Estimate::new(self.quality));
        estimate.lower_residual = Some(self.inner.solve(&mut self.curvature, x, y, accuracy)?);
        let value = self.f.value_and_gradient_y(Level::Upper, x, y, &mut self.upper_y);
        (estimate.value, estimate.value_error) = (Some(value), self.curvature.rounding() * value.abs());
        let is_finite = (value + self.upper_y.norm()).is_finite();
        if is_finite { Ok(estimate) } else { Err(Failure::NonFinite("the upper objective")) }
    }
}

impl Estimator for BioAid<'_> {
    fn estimate(&mut self, x: &Vector, accuracy: f64, d_x: &mut Vector) -> Result<Estimate, Failure> {
        let accuracy = self.tolerance.unwrap_or(accuracy);
        let mut estimate = self.solve_lower(x, accuracy)?;
        let Self { f, y, adjoint, curvature, upper_y, j_v, .. } = self;
        if !self.warm_adjoint {
            adjoint.v.fill(0.0);
        }
        estimate.adjoint_residual = Some(adjoint.solve(curvature, [x, y.current()], upper_y, accuracy)?); // H v = F_y
        f.gradient_x(Level::Upper, x, y.current(), d_x);
        curvature.hessian().cross_product(&adjoint.v, j_v);
        estimate.noise = curvature.rounding() * (d_x.norm() + j_v.norm());
        *d_x -= &*j_v; // (1)

        // To first order, the error left in y changes F by v . f_y.
        estimate.value_error += adjoint.v.norm() * estimate.lower_residual.unwrap_or(0.0);
        y.commit();
        Ok(estimate)
    }

    fn evaluate(&mut self, x: &Vector, accuracy: f64) -> Result<Estimate, Failure> {
        let accuracy = self.tolerance.unwrap_or(accuracy);
        let mut estimate = self.solve_lower(x, accuracy)?;
        estimate.value_error += accuracy * self.y.current().norm() * self.upper_y.norm();
        self.y.commit();
        Ok(estimate)
    }

    fn y(&self) -> &Vector {
        self.y.committed()
    }

    fn finish(&mut self, x: &Vector) -> Result<(), Failure> {
        self.curvature.confirm_strong_convexity(x, self.y.committed(), self.is_preconditioned)
    }

    fn back_off(&mut self) -> bool {
        self.curvature.back_off();
        self.inner.derives_its_step() || self.adjoint.derives_its_step()
    }
}

stateful!(BioAid<'_> => y, inner, adjoint, curvature);
