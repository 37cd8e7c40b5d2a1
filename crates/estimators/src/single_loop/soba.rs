//! SOBA, the stochastic bilevel algorithm.
//!
//! **Problem.** Minimise Phi, where F and f may be means of many terms.
//!
//! **Assumptions.** F is smooth, and f is twice differentiable and strongly convex in y.
//!
//! **Algorithm.** Draw a batch of f and one of F. All three directions use the old x, y and v:
//!
//! ```text
//! y -= beta f_y;    v -= eta (H v - F_y);    x -= alpha (F_x - J v)     (3.10)
//! ```
//!
//! **Guarantee.** With steps that decay as `k^-1/2`, so does the mean squared gradient.
//!
//! **Reference.** Dagréou, Ablin, Vaiter and Moreau (2022), as in Ma (2024), whose number this is.

use bilevel_core::Derivative::{CrossProduct, GradientX, GradientY, HessianProduct};
use bilevel_core::{Estimate, Estimator, Failure, Vector, stateful};
use bilevel_solvers::{Sampler, SingleLoopState, StepKey, StepRule, USUAL_ITERATIONS, getters};

pub(super) struct Soba<'p> {
    pub(super) state: SingleLoopState,
    pub(super) sampler: Sampler<'p>,
    pub(super) rule: StepRule<'p>,
    pub(super) beta: StepKey,
    pub(super) eta: StepKey,
}

impl Estimator for Soba<'_> {
    fn estimate(&mut self, x: &Vector, _: f64, d_x: &mut Vector) -> Result<Estimate, Failure> {
        let Self { state: SingleLoopState { y, v, lower_y, upper_y, h_v, j_v, .. }, sampler, rule, .. } =
            self;
        rule.measure_batches(x, y, sampler)?;
        let (beta, eta) = (rule.step(self.beta), rule.step(self.eta));

        let [lower, upper] = sampler.draw_both(x, y);
        lower.mean(GradientY, lower_y);
        lower.mean(HessianProduct(v), h_v);
        lower.mean(CrossProduct(v), j_v);
        upper.mean(GradientY, upper_y);
        upper.mean(GradientX, d_x);

        *h_v -= &*upper_y;
        rule.metric().descend(y, beta, lower_y); // (3.10), for y
        rule.metric().descend(v, eta, h_v); // for v
        *d_x -= &*j_v; // and for x, whose step the driver takes
        Ok(self.state.report(rule, x, d_x, sampler.is_random()))
    }

    fn finish(&mut self, x: &Vector) -> Result<(), Failure> {
        self.rule.confirm_strong_convexity(x, &self.state.y)
    }

    getters!(self => y: &self.state.y, rule: self.rule, usual_iterations: USUAL_ITERATIONS);
}

stateful!(Soba<'_> => state, sampler, rule);
