//! BAMM, the bilevel averaged method of multipliers, in its single-loop form.
//!
//! **Problem.** Minimise F over x and over the lower solutions, of which there may be many.
//!
//! **Assumptions.** f is convex in y, F is strongly convex in y, and both are twice differentiable.
//!
//! **Algorithm.** SOBA on `P = a_k F + (1 - a_k) f`, with `a_k = a_0 (k + 1)^-p`. Where a_0 is 0, nothing decays:
//!
//! ```text
//! y -= beta P_y;    v -= eta_k (P_yy v - F_y);    x -= alpha_k (F_x - P_xy v)
//! eta_k = eta (k + 1)^(-p / 8),    alpha_k = alpha a_k^3 (k + 1)^(-3 p / 8)
//! ```
//!
//! **Guarantee.** We check none beyond those that hold for every method.
//!
//! **Reference.** Liu, Liu, Yao, Zeng and Zhang (2023). The steps are our reconstruction.

use bilevel_core::Level::{Lower, Upper};
use bilevel_core::{Curvature, Estimate, Estimator, Failure, Gradients, Vector, VectorExt, stateful};
use bilevel_solvers::{SingleLoopState, StepKey, StepRule, USUAL_ITERATIONS, getters};

use crate::aggregate::Aggregate;

pub(super) struct Bamm<'p> {
    pub(super) f: &'p dyn Gradients,
    pub(super) p: Aggregate<'p>,
    pub(super) state: SingleLoopState,
    pub(super) rule: StepRule<'p>,
    pub(super) power: f64,
    pub(super) beta: StepKey,
    pub(super) eta: Option<f64>,
}

impl Estimator for Bamm<'_> {
    fn estimate(&mut self, x: &Vector, _: f64, d_x: &mut Vector) -> Result<Estimate, Failure> {
        let Self { f, p, state: SingleLoopState { y, v, lower_y, upper_y, h_v, j_v, .. }, rule, .. } = self;
        let smoothness = p.bound(rule, x, y)?;
        let (beta, fading) =
            (rule.or(self.beta, 1.0 / smoothness), (rule.calls() as f64 + 1.0).powf(-self.power));
        let a = p.fade_to(fading);
        let slowing = if a > 0.0 { fading.powf(1.0 / 8.0) } else { 1.0 };
        let eta = slowing * self.eta.unwrap_or(beta);

        f.gradient_y(Upper, x, y, upper_y);
        f.gradient_x(Upper, x, y, d_x);
        f.gradient_y(Lower, x, y, lower_y);
        let lower_residual = lower_y.norm();
        p.mix_in(upper_y, lower_y);
        p.move_to(x, y);
        p.hessian_product(v, h_v);
        p.cross_product(v, j_v);

        *h_v -= &*upper_y;
        rule.metric().descend(y, beta, lower_y); // y -= beta P_y
        rule.metric().descend(v, eta, h_v); // v -= eta_k (P_yy v - F_y)
        *d_x -= &*j_v;

        let mut estimate = self.state.report(rule, x, d_x, false);
        (estimate.lower_residual, estimate.y_error) = (Some(lower_residual), beta * lower_residual);
        estimate.step_scale = if a > 0.0 { (a * slowing).powi(3) } else { 1.0 }; // alpha_k / alpha
        Ok(estimate)
    }

    getters!(self => y: &self.state.y, rule: self.rule, usual_iterations: USUAL_ITERATIONS);
}

stateful!(Bamm<'_> => state, p, rule);
