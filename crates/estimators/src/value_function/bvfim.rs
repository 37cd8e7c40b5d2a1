//! BVFIM, the value-function interior-point method.
//!
//! **Problem.** Minimise F subject to `f(x, y) <= f*(x)` (3.11), where `f*(x)` is the least over z of
//! `f(x, z) + mu_1 |z|^2 / 2 + mu_2` (3.12).
//!
//! **Assumptions.** F and f are smooth. f need not be convex.
//!
//! **Algorithm.** x descends the least over y of `F + theta |y|^2 / 2 - tau ln(f*(x) - f(x, y))` (3.13), while
//! mu_1, mu_2, theta and tau fall to 0:
//!
//! ```text
//! T_z times:  z -= (f_y(x, z) + mu_1 z) / (L + mu_1)
//! T_y times:  lambda = tau / slack;    y -= (F_y + theta y + lambda f_y) / curvature,    slack = f* - f(x, y)
//! d_x = F_x(x, y) + lambda (f_x(x, y) - f_x(x, z))
//! ```
//!
//! **Guarantee.** d_x is the gradient of (3.13) once both loops have converged.
//!
//! **Reference.** R. Liu et al. (2021), as in Ma (2024), whose numbers these are. The steps are our reconstruction.

use bilevel_core::Level::{Lower, Upper};
use bilevel_core::{Estimate, Estimator, Failure, Quality, Vector, VectorExt, stateful};
use bilevel_solvers::{Objectives, ProxIterate, StepKey, StepRule, getters};

use super::barrier::{LogBarrier, Weights, move_inside};

pub(super) struct Bvfim<'p> {
    pub(super) f: Objectives<'p>,
    pub(super) y: Vector,
    pub(super) z: ProxIterate<'p>,
    pub(super) rule: StepRule<'p>,
    pub(super) barrier: LogBarrier,
    pub(super) z_steps: usize,
    pub(super) y_steps: usize,
    pub(super) momentum: StepKey,
    pub(super) f_y: Vector,
    pub(super) change: Vector,
    pub(super) trial: Vector,
}

impl Estimator for Bvfim<'_> {
    fn estimate(&mut self, x: &Vector, _: f64, d_x: &mut Vector) -> Result<Estimate, Failure> {
        let Self { f, y, z, rule, barrier, z_steps, y_steps, momentum, f_y, change, trial } = self;
        let Weights { l, l_upper, l_ridge, mu_1, mu_2, theta, tau } = barrier.weights(rule, f, x, y, z)?;

        change.assign(z);
        *change -= &*y;
        let step = rule.accelerate(1.0 / (l + mu_1 * l_ridge), *momentum);
        (0..*z_steps).for_each(|_| z.gradient(x).lower().ridge(mu_1).prox_step(step));
        let ridge = mu_1 * z.dot(&**z) / 2.0;
        let ceiling = f.value(Lower, x, z) + ridge + mu_2; // (3.12)

        // y keeps its offset from z, as far as the barrier allows.
        let slack_at = |y: &Vector| ceiling - f.value(Lower, x, y);
        y.assign(z);
        let mut slack = move_inside(y, change, trial, f64::MIN_POSITIVE, slack_at)
            .ok_or_else(|| LogBarrier::lost(ceiling))?;
        let (mut value, mut stationarity) = (0.0, 0.0);
        for _ in 0..*y_steps {
            let lambda = tau / slack;
            f.gradient_y(Lower, x, y, f_y);
            value = f.value_and_gradient_y(Upper, x, y, change);
            change.scaled_add(theta, y);
            change.scaled_add(lambda, f_y); // the gradient of (3.13) in y
            stationarity = change.norm();
            rule.metric().apply(change);
            *change /= l_upper + theta * l_ridge + lambda * (l + rule.metric().dot(f_y, f_y) / slack);
            slack = move_inside(y, change, trial, slack / 2.0, slack_at).unwrap_or(slack);
        }
        let lambda = tau / slack;
        f.sum_x(x, d_x).upper(y).lower(lambda, y).lower(-lambda, z); // the gradient of (3.13) in x

        let mut estimate = rule.report(x, d_x, Quality::Tracking);
        (estimate.value, estimate.y_stationarity, estimate.penalty) =
            (Some(value), Some(stationarity), Some(lambda));
        (estimate.lower_residual, estimate.lower_gap) =
            (Some(f_y.norm()), Some((ridge + mu_2 - slack).max(0.0)));
        rule.metric().apply(f_y);
        estimate.y_error = f_y.norm() / l + y.norm() * theta * l_ridge / l_upper;
        Ok(estimate)
    }

    getters!(self => y: &self.y, rule: self.rule, usual_iterations: self.rule.usual_iterations());
}

stateful!(Bvfim<'_> => y: vector("y"), barrier, z, rule);
