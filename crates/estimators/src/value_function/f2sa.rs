//! F2SA, the fully first-order method, here with whole gradients.
//!
//! **Problem.** Minimise `F + lambda (f(x, y) - min of f(x, .))`, for a growing lambda.
//!
//! **Assumptions.** F is smooth, and f is smooth and strongly convex in y.
//!
//! **Algorithm.** z follows the minimiser of f, and y that of `F + lambda f`:
//!
//! ```text
//! T times:  z -= gamma f_y(x, z);    y -= alpha_k (F_y(x, y) + lambda_k f_y(x, y))
//! d_x = F_x(x, y) + lambda_k (f_x(x, y) - f_x(x, z));    then raise lambda
//! ```
//!
//! **Guarantee.** The bias of d_x is `O(1 / lambda)`. The constant that `just verify` checks is our own.
//!
//! **Reference.** Kwon et al. (2023), as in section 3.4 of Ma (2024), which does not number these steps.

use bilevel_core::{Estimate, Estimator, Failure, Vector, stateful};
use bilevel_solvers::{Objectives, PenaltyRule, ProxIterate, StepKey, getters};

pub(super) struct F2sa<'p> {
    pub(super) f: Objectives<'p>,
    pub(super) y: ProxIterate<'p>,
    pub(super) z: ProxIterate<'p>,
    pub(super) rule: PenaltyRule<'p>,
    pub(super) inner_steps: usize,
    pub(super) gamma: StepKey,
    pub(super) alpha: StepKey,
}

impl Estimator for F2sa<'_> {
    fn estimate(&mut self, x: &Vector, _: f64, d_x: &mut Vector) -> Result<Estimate, Failure> {
        let Self { f, y, z, rule, inner_steps, gamma, alpha } = self;
        rule.follow(x, y)?;
        // alpha_k shrinks as lambda grows. On `F / lambda + f`, it is lambda times as long.
        let (lambda, shrinkage) = (rule.penalty(), 1.0 / rule.growth());
        let (gamma, alpha) = (rule.step(*gamma), rule.step(alpha.times(shrinkage).times(lambda)));
        for _ in 0..*inner_steps {
            z.gradient(x).lower().prox_step(gamma);
            y.gradient(x).lower().upper(1.0 / lambda).prox_step(alpha);
        }
        f.sum_x(x, d_x).lower_difference(y, z).times(lambda).upper(y);

        let mut estimate = rule.report(x, d_x, [y, z]);
        estimate.step_scale = if rule.is_penalty_given() { shrinkage } else { 1.0 };
        rule.next_penalty(y, z);
        Ok(estimate)
    }

    getters!(self => y: &self.y, rule: self.rule, usual_iterations: self.rule.usual_iterations());
}

stateful!(F2sa<'_> => y, z, rule);
