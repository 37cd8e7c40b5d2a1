//! BOME, bilevel optimisation made easy.
//!
//! **Problem.** Minimise F subject to `q = f(x, y) - min of f(x, .) <= 0` (3.14).
//!
//! **Assumptions.** F and f are smooth. f need not be convex, but has one minimiser and obeys the
//! Polyak-Łojasiewicz inequality.
//!
//! **Algorithm.** Descent on F in x and y together, bent just enough that q falls too:
//!
//! ```text
//! z = y;  T times:  z -= alpha f_y(x, z)
//! grad q = (f_x(x, y) - f_x(x, z), f_y(x, y))
//! delta  = grad F + lambda grad q,    lambda = max(eta - grad F . grad q / |grad q|^2, 0)     (3.16), solved
//! (x, y) -= xi delta                                                                          (3.15)
//! ```
//!
//! **Guarantee.** q falls while its gradient outweighs the step, so a constant step reaches a neighbourhood.
//!
//! **Reference.** B. Liu et al. (2022), as in Ma (2024), whose numbers these are. Holding z fixed in the gradient of q,
//! and the guard against 0/0, are our reconstruction.

use bilevel_core::Level::{Lower, Upper};
use bilevel_core::{Estimate, Estimator, Failure, Vector, VectorExt, stateful};
use bilevel_solvers::{Objectives, ProxIterate, StepKey, StepRule, getters};

use super::barrier::DynamicBarrier;

pub(super) struct Bome<'p> {
    pub(super) f: Objectives<'p>,
    pub(super) y: Vector,
    pub(super) z: ProxIterate<'p>,
    pub(super) rule: StepRule<'p>,
    pub(super) barrier: DynamicBarrier,
    pub(super) inner_steps: usize,
    pub(super) alpha: StepKey,
    pub(super) momentum: StepKey,
    pub(super) q_x: Vector,
    pub(super) q_y: Vector,
    pub(super) d_y: Vector,
}

impl Estimator for Bome<'_> {
    fn estimate(&mut self, x: &Vector, _: f64, d_x: &mut Vector) -> Result<Estimate, Failure> {
        let Self { f, y, z, rule, barrier, inner_steps, alpha, momentum, q_x, q_y, d_y } = self;
        rule.measure(x, y)?;
        let (alpha, (xi, eta)) =
            (rule.accelerated(*alpha, *momentum, rule.smoothness()), barrier.steps(rule));
        let at_y = f.value_and_gradient_y(Lower, x, y, q_y);
        z.restart_at(y);
        z.gradient(x).known(q_y).prox_step(alpha);
        (1..*inner_steps).for_each(|_| z.gradient(x).lower().prox_step(alpha));

        let q = at_y - f.value(Lower, x, z);
        f.sum_x(x, q_x).lower_difference(y, z);
        f.gradient_x(Upper, x, y, d_x);
        let value = f.value_and_gradient_y(Upper, x, y, d_y);

        let dot = |left, right| barrier.dot(rule, xi, left, right);
        let (alignment, square) = (dot([d_x, d_y], [q_x, q_y]), dot([q_x, q_y], [q_x, q_y]));
        let lambda = if barrier.is_closed(square) { 0.0 } else { (eta - alignment / square).max(0.0) };
        d_x.scaled_add(lambda, q_x); // (3.16)
        d_y.scaled_add(lambda, q_y);
        rule.metric().apply(d_y);
        y.scaled_add(-xi, d_y); // (3.15), whose half for x the driver takes

        let mut estimate = barrier.report(rule, x, d_x);
        estimate.y_error = y.distance(z) + barrier.first_step(rule) * d_y.norm();
        (estimate.value, estimate.lower_gap, estimate.penalty) =
            (Some(value), Some(q.max(0.0)), Some(lambda));
        (estimate.lower_residual, estimate.y_stationarity) = (Some(q_y.norm()), Some(d_y.norm()));
        Ok(estimate)
    }

    getters!(self => y: &self.y, rule: self.rule, usual_iterations: self.rule.usual_iterations());
}

stateful!(Bome<'_> => y: vector("y"), barrier, z, rule);
