//! V-PBGD, penalty-based bilevel gradient descent on the value gap.
//!
//! **Problem.** Minimise `F + lambda (phi(x, y) - min of phi(x, .))` in x and y together, where `phi = f + g`.
//!
//! **Assumptions.** F and f are smooth, and phi is convex in y.
//!
//! **Algorithm.** u follows the lower solution, and both halves of the joint step use the old y:
//!
//! ```text
//! T times:  u = prox(u - beta f_y(x, u))
//! d_x = F_x(x, y) + lambda (phi_x(x, y) - phi_x(x, u))
//! y   = prox(y - alpha (F_y(x, y) + lambda f_y(x, y)));    x = Proj(x - alpha d_x)
//! ```
//!
//! **Guarantee.** We check none beyond those that hold for every method.
//!
//! **Reference.** Shen and Chen (2023). The steps are our reconstruction.

use bilevel_core::{Estimate, Estimator, Failure, Vector, stateful};
use bilevel_solvers::{Objectives, PenaltyRule, ProxIterate, StepKey, getters};

pub(super) struct VPbgd<'p> {
    pub(super) f: Objectives<'p>,
    pub(super) y: ProxIterate<'p>,
    pub(super) u: ProxIterate<'p>,
    pub(super) rule: PenaltyRule<'p>,
    pub(super) inner_steps: usize,
    pub(super) beta: StepKey,
    pub(super) alpha: StepKey,
}

impl Estimator for VPbgd<'_> {
    fn estimate(&mut self, x: &Vector, _: f64, d_x: &mut Vector) -> Result<Estimate, Failure> {
        let Self { f, y, u, rule, inner_steps, beta, alpha } = self;
        rule.follow(x, y)?;
        let lambda = rule.penalty();
        for _ in 0..*inner_steps {
            u.gradient(x).lower().prox_step(rule.step(*beta));
        }
        f.sum_x(x, d_x).lower_difference(y, u).times(lambda).upper(y);
        // On `F / lambda + f`, alpha is lambda times as long.
        y.gradient(x).lower().upper(1.0 / lambda).prox_step(rule.step(alpha.times(lambda)));

        let mut estimate = rule.report(x, d_x, [y, u]);
        estimate.suggested_step = alpha.given().or(estimate.suggested_step);
        rule.next_penalty(y, u);
        Ok(estimate)
    }

    getters!(self => y: &self.y, rule: self.rule, usual_iterations: self.rule.usual_iterations());
}

stateful!(VPbgd<'_> => y, u, rule);
