//! SABA, the stochastic average bilevel algorithm.
//!
//! **Problem.** Minimise Phi, where F and f may be means of many terms.
//!
//! **Assumptions.** F is smooth, and f is twice differentiable and strongly convex in y.
//!
//! **Algorithm.** SOBA (3.10), with each of its five derivatives replaced by SAGA's estimate from a table of every
//! term's last value. One pass over all terms fills the tables.
//!
//! **Guarantee.** The noise vanishes as the run settles, so constant steps converge.
//!
//! **Reference.** Dagréou, Ablin, Vaiter and Moreau (2022). The number is that of Ma (2024), and the tables are our
//! reconstruction.

use bilevel_core::Derivative::{CrossProduct, GradientX, GradientY, HessianProduct};
use bilevel_core::Level::{Lower, Upper};
use bilevel_core::{Estimate, Estimator, Failure, Vector, stateful};
use bilevel_solvers::{Sampler, SingleLoopState, StepKey, StepRule, USUAL_ITERATIONS, getters};

use super::table::Table;

pub(super) struct Saba<'p> {
    pub(super) state: SingleLoopState,
    pub(super) sampler: Sampler<'p>,
    /// Those of `f_y`, `H v`, `J v`, `F_y` and `F_x`.
    pub(super) tables: [Table; 5],
    pub(super) rule: StepRule<'p>,
    pub(super) beta: StepKey,
    pub(super) eta: StepKey,
}

impl Saba<'_> {
    /// Estimates the five derivatives from the current batches, and remembers their terms.
    fn estimate_derivatives(&mut self, x: &Vector, upper_x: &mut Vector) {
        let Self { state: SingleLoopState { y, v, lower_y, upper_y, h_v, j_v, .. }, sampler, tables, .. } =
            self;
        tables[0].estimate(sampler, Lower, [x, y], GradientY, lower_y);
        tables[1].estimate(sampler, Lower, [x, y], HessianProduct(v), h_v);
        tables[2].estimate(sampler, Lower, [x, y], CrossProduct(v), j_v);
        tables[3].estimate(sampler, Upper, [x, y], GradientY, upper_y);
        tables[4].estimate(sampler, Upper, [x, y], GradientX, upper_x);
    }
}

impl Estimator for Saba<'_> {
    fn estimate(&mut self, x: &Vector, _: f64, d_x: &mut Vector) -> Result<Estimate, Failure> {
        self.rule.measure_batches(x, &self.state.y, &mut self.sampler)?;
        if self.rule.calls() == 0 && self.sampler.is_random() {
            self.sampler.take_all(x, &self.state.y);
            self.estimate_derivatives(x, d_x);
        }
        self.sampler.draw_both(x, &self.state.y);
        self.estimate_derivatives(x, d_x);

        let Self { state: SingleLoopState { y, v, lower_y, upper_y, h_v, j_v, .. }, sampler, rule, .. } =
            self;
        let (beta, eta) = (rule.step(self.beta), rule.step(self.eta));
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

stateful!(Saba<'_> => state, sampler, rule, tables);
