//! DARTS, differentiable architecture search.
//!
//! **Problem.** Minimise `F(x, y - xi f_y(x, y))` in x, while y descends f. That puts xi in the place of `H^-1`.
//!
//! **Assumptions.** F and f have gradients.
//!
//! **Algorithm.** A difference of gradients stands in for the second derivative:
//!
//! ```text
//! y' = y - xi f_y(x, y);    v = F_y(x, y');    e = radius / |v|
//! d_x = F_x(x, y') - xi (f_x(x, y + e v) - f_x(x, y - e v)) / (2 e)
//! y -= beta f_y(x, y), at the new x
//! ```
//!
//! **Guarantee.** None: it comes to rest away from the solution.
//!
//! **Reference.** Liu, Simonyan and Yang (2019). The steps are our reconstruction.

use bilevel_core::Level::{Lower, Upper};
use bilevel_core::{Estimate, Estimator, Failure, Quality, Vector, VectorExt, Warnings, stateful};
use bilevel_solvers::{Objectives, StepKey, StepRule, getters};

pub(super) struct Darts<'p> {
    pub(super) f: Objectives<'p>,
    pub(super) y: Vector,
    pub(super) rule: StepRule<'p>,
    pub(super) beta: StepKey,
    pub(super) xi: Option<f64>,
    pub(super) radius: f64,
    pub(super) warnings: Warnings,
    pub(super) shifted: Vector,
    pub(super) v: Vector,
}

impl Darts<'_> {
    /// Takes the step on y that follows each move of x, and returns its size.
    fn step_y(&mut self, x: &Vector) -> Result<f64, Failure> {
        self.rule.measure(x, &self.y)?;
        let beta = self.rule.step(self.beta);
        if self.rule.calls() > 0 {
            self.f.gradient_y(Lower, x, &self.y, &mut self.v);
            self.rule.metric().descend(&mut self.y, beta, &self.v);
        }
        Ok(beta)
    }
}

impl Estimator for Darts<'_> {
    fn estimate(&mut self, x: &Vector, _: f64, d_x: &mut Vector) -> Result<Estimate, Failure> {
        let beta = self.step_y(x)?;
        let (xi, Self { f, y, rule, radius, shifted, v, .. }) = (self.xi.unwrap_or(beta), self);
        f.gradient_y(Lower, x, y, v);
        let residual = v.norm();
        shifted.assign(y);
        rule.metric().descend(shifted, xi, v); // y'
        f.gradient_y(Upper, x, shifted, v);
        rule.metric().apply(v);

        let mut sum = f.sum_x(x, d_x).upper(shifted);
        if xi > 0.0 && v.norm() != 0.0 {
            for e in [1.0, -1.0].map(|sign| sign * *radius / v.norm()) {
                shifted.assign(y);
                shifted.scaled_add(e, v);
                sum = sum.lower(-xi / (2.0 * e), shifted);
            }
        }
        let mut estimate =
            rule.report(x, d_x, if rule.calls() > 0 { Quality::Tracking } else { Quality::Unsettled });
        estimate.lower_residual = Some(residual);
        Ok(estimate)
    }

    fn finish(&mut self, x: &Vector) -> Result<(), Failure> {
        self.warnings
            .add("`darts` is biased by design, so its x is in general not a solution; `aid` has no bias");
        self.step_y(x).map(drop)
    }

    getters!(self => y: &self.y, rule: self.rule);
}

stateful!(Darts<'_> => y: vector("y"), rule);
