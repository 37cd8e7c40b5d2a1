//! MEHA, the Moreau-envelope Hessian-free algorithm.
//!
//! **Problem.** Minimise F subject to `gap = phi - v <= 0` (3), where `phi = f + g` and v is its Moreau envelope,
//! the least over theta of `phi(x, theta) + |theta - y|^2 / (2 gamma)` (4).
//!
//! **Assumptions.** F and f are smooth, g has a prox, phi is rho-weakly convex in y, and `gamma rho < 1`.
//!
//! **Algorithm.** One proximal gradient step each on theta, x and y, for `F / c_k + gap`:
//!
//! ```text
//! theta = prox(theta - eta (f_y(x, theta) + (theta - y) / gamma))     (9)
//! d_x   = F_x(x, y) / c_k + phi_x(x, y) - phi_x(x, theta)             (10)
//! x     = Proj(x - alpha d_x)                                         (11)
//! d_y   = F_y(x, y) / c_k + f_y(x, y) - (y - theta) / gamma           (12)
//! y     = prox(y - beta d_y)                                          (13)
//! ```
//!
//! **Guarantee.** For short steps and `c_k = c_0 (k + 1)^p` with p below 1/2, the least residual of the penalised
//! problem is `O(K^-(1 - 2p)/2)` (Theorem 3.4).
//!
//! **Reference.** Liu, Liu, Yao, Zeng and Zhang (2024). Equations 3 and 4 are our reconstruction.

use std::mem::{replace, take};

use bilevel_core::{Estimate, Estimator, Failure, Vector, VectorExt, stateful};
use bilevel_solvers::{Objectives, PenaltyRule, ProxIterate, StepKey, getters};

pub(super) struct Meha<'p> {
    pub(super) f: Objectives<'p>,
    pub(super) y: ProxIterate<'p>,
    pub(super) theta: ProxIterate<'p>,
    pub(super) owes_y_step: bool,
    pub(super) rule: PenaltyRule<'p>,
    pub(super) eta: StepKey,
    pub(super) beta: StepKey,
    /// That of certified steps. Any other is the driver's.
    pub(super) alpha: Option<f64>,
}

impl Meha<'_> {
    /// Ends iteration k at the new x.
    fn step_y(&mut self, x: &Vector) {
        let Self { y, theta, rule, beta, .. } = self;
        let d_y = y.gradient(x).lower().upper(1.0 / rule.penalty()).difference(-rule.inv_gamma(), theta); // (12)
        d_y.prox_step(rule.step(*beta)); // (13)
    }
}

impl Estimator for Meha<'_> {
    /// The driver takes (11), so (12) and (13) open the next call.
    fn estimate(&mut self, x: &Vector, _: f64, d_x: &mut Vector) -> Result<Estimate, Failure> {
        self.rule.follow(x, &self.y)?;
        let owed = replace(&mut self.owes_y_step, true);
        if owed {
            self.step_y(x);
        }
        let Self { f, y, theta, rule, eta, alpha, .. } = self;
        theta.gradient(x).lower().difference(rule.inv_gamma(), y).prox_step(rule.step(*eta)); // (9)
        let c = if owed { rule.next_penalty(y, theta) } else { rule.penalty() };
        f.sum_x(x, d_x).lower_difference(y, theta).times(c).upper(y); // (10), times c

        let mut estimate = rule.report(x, d_x, [y, theta]);
        estimate.step_scale = if rule.is_penalty_given() { 1.0 / c } else { 1.0 };
        estimate.suggested_step = alpha.map(|alpha| alpha / c).or(estimate.suggested_step);
        Ok(estimate)
    }

    fn finish(&mut self, x: &Vector) -> Result<(), Failure> {
        if take(&mut self.owes_y_step) {
            self.step_y(x);
            self.rule.next_penalty(&self.y, &mut self.theta);
        }
        if self.y.is_finite() { Ok(()) } else { Err(Failure::NonFinite("y")) }
    }

    getters!(self => y: &self.y, rule: self.rule, usual_iterations: self.rule.usual_iterations());
}

stateful!(Meha<'_> => y, theta, rule, owes_y_step: flag("owes_y_step"));
