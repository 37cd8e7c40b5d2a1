//! BiC-GAFFA, the gap-function method for bilevel problems with lower constraints.
//!
//! **Problem.** Minimise F subject to `gap(x, y, z) <= 0`, where C are the lower rows and
//!
//! ```text
//! gap = max over lam >= 0 of  f(x, y) + lam.C(x, y) - |lam - z|^2 / (2 g2)
//!     - min over theta of     f(x, theta) + z.C(x, theta) + |theta - y|^2 / (2 g1)
//! ```
//!
//! **Assumptions.** F, f and C are smooth, f and C are convex in y, and the lower problem has multipliers.
//!
//! **Algorithm.** One gradient step on theta, the exact lam, and one step each on x, y and z for `F / c_k + gap`.
//!
//! **Guarantee.** A fixed penalty c leaves a bias of order 1/c, which we observe and do not prove.
//!
//! **Reference.** Yao, Yin, Zeng and Zhang (2024). The formulas are our reconstruction, so none has a number.

use bilevel_core::{
    DerivedSteps, Estimate, Estimator, Failure, Level, Quality, Vector, VectorExt, Warnings, stateful,
};

use super::lagrangian::Lagrangian;
use super::steps::{Rule, Steps};

const USUAL_ITERATIONS: usize = 20_000;
const WARM_START: usize = 500;

pub(super) struct Gaffa<'p> {
    pub(super) problem: Lagrangian<'p>,
    pub(super) y: Vector,
    pub(super) theta: Vector,
    pub(super) z: Vector,
    /// R.
    pub(super) limit: f64,
    pub(super) rule: Rule,
    pub(super) warnings: Warnings,
}

impl Gaffa<'_> {
    /// Steps of the method of multipliers on the lower problem alone. From z = 0, an infeasible y that bounds hold in
    /// place can be a stationary point of the gap.
    fn warm_start(&mut self, x: &Vector) -> Result<(), Failure> {
        let Self { problem, y, z, limit, rule, .. } = self;
        for _ in 0..WARM_START {
            let Steps { g2, y_step, .. } = rule.next(problem, x, y, z)?;
            let lam = |y: &Vector| problem.clip(&*z + g2 * problem.row_values(x, y), *limit);
            let [_, slope] = problem.lower(x, y, &lam(y));
            problem.descend(y, y_step, &slope);
            *z = lam(y);
        }
        self.theta.assign(y);
        rule.restart();
        Ok(())
    }
}

impl Estimator for Gaffa<'_> {
    fn estimate(&mut self, x: &Vector, _: f64, direction: &mut Vector) -> Result<Estimate, Failure> {
        if self.rule.wants_warm_start() {
            self.warm_start(x)?;
        }
        let Self { problem, y, theta, z, limit, rule, .. } = self;
        let Steps { c, g1, g2, theta_step, y_step, z_step, x_step } = rule.next(problem, x, y, z)?;

        let [_, slope] = problem.lower(x, theta, z);
        let d_theta = slope + (&*theta - &*y) / g1;
        problem.descend(theta, theta_step, &d_theta);
        let lam = problem.clip(&*z + g2 * problem.row_values(x, y), f64::INFINITY);

        let ([upper_x, upper_y], [own_x, own_y]) =
            (problem.objective(Level::Upper, x, y), problem.lower(x, y, &lam));
        let [rival_x, _] = problem.lower(x, theta, z);
        *direction = upper_x + c * (own_x - rival_x); // times c, which makes it an estimate of the hypergradient
        let d_y = upper_y / c + own_y - (&*y - &*theta) / g1;
        let d_z = (lam - &*z) / g2 - problem.row_values(x, theta);
        problem.descend(y, y_step, &d_y);
        *z = problem.clip(&*z - z_step * d_z, *limit);

        let mut estimate = Estimate::new(Quality::Tracking);
        (estimate.y_error, estimate.penalty) = (y.distance(theta), Some(c));
        (estimate.suggested_step, estimate.step_scale) = (x_step.map(|step| step / c), 1.0 / c);
        Ok(estimate)
    }

    fn y(&self) -> &Vector {
        &self.y
    }

    fn finish(&mut self, _: &Vector) -> Result<(), Failure> {
        if self.z.max_norm() >= self.limit && !self.z.is_empty() {
            self.warnings.add(
                "a multiplier ended at `estimator.multiplier_limit`, so its constraint may not be enforced; raise the \
                 limit, or leave it out",
            );
        }
        Ok(())
    }

    fn usual_iterations(&self) -> usize {
        USUAL_ITERATIONS
    }

    fn derived_steps(&mut self) -> Option<&mut dyn DerivedSteps> {
        Some(&mut self.rule)
    }
}

stateful!(Gaffa<'_> => y: vector("y"), theta: vector("theta"), z: vector("z"), rule);
