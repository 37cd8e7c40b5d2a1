//! TTSA, two-timescale stochastic approximation.
//!
//! **Problem.** Minimise Phi, where F and f may be means of many terms.
//!
//! **Assumptions.** F is smooth, and f is twice differentiable and strongly convex in y.
//!
//! **Algorithm.** One step on y, then one random term of a Neumann series. Each derivative of f has a fresh batch:
//!
//! ```text
//! y -= beta f_y                                                            (3.8)
//! draw m from 0..Q;    v = Q eta (I - eta H)^m F_y;    x -= alpha (F_x - J v)
//! ```
//!
//! **Guarantee.** Where alpha decays as `k^-3/5` and beta as `k^-2/5`, the mean squared gradient falls as `k^-2/5`,
//! down to the bias of Q terms.
//!
//! **Reference.** Hong, Wai, Wang and Yang (2023), as in Ma (2024), whose number this is. The directions are our
//! reconstruction.

use bilevel_core::Derivative::{CrossProduct, GradientX, GradientY};
use bilevel_core::Level::{Lower, Upper};
use bilevel_core::{Estimate, Estimator, Failure, Quality, Vector, VectorExt, stateful};
use bilevel_solvers::{NeumannSeries, Sampler, StepKey, StepRule, USUAL_ITERATIONS, getters};

use super::depths::Depths;

pub(super) struct Ttsa<'p> {
    pub(super) y: Vector,
    pub(super) series: NeumannSeries,
    pub(super) sampler: Sampler<'p>,
    pub(super) rule: StepRule<'p>,
    pub(super) beta: StepKey,
    pub(super) depths: Depths,
    pub(super) f_y: Vector,
    pub(super) j_v: Vector,
}

impl Estimator for Ttsa<'_> {
    fn estimate(&mut self, x: &Vector, _: f64, d_x: &mut Vector) -> Result<Estimate, Failure> {
        let Self { y, series, sampler, rule, beta, depths, f_y, j_v } = self;
        rule.measure_batches(x, y, sampler)?;
        let ((q, m), beta) = (depths.draw(rule), rule.step(*beta));

        sampler.draw(Lower, x, y).mean(GradientY, f_y);
        rule.metric().descend(y, beta, f_y); // (3.8), for y

        let upper = sampler.draw(Upper, x, y);
        series.start(upper, rule);
        upper.mean(GradientX, d_x);
        (0..m).for_each(|_| series.extend(sampler.draw(Lower, x, y), rule));
        sampler.draw(Lower, x, y).mean(CrossProduct(series.last_term(q as f64)), j_v);
        *d_x -= &*j_v; // and for x, whose step the driver takes

        if m + 1 == q {
            rule.note_decay(m, series.residual());
        }
        let mut estimate = rule.report(x, d_x, Quality::Sampled);
        estimate.lower_residual = Some(f_y.norm());
        Ok(estimate)
    }

    fn finish(&mut self, x: &Vector) -> Result<(), Failure> {
        self.rule.confirm_strong_convexity(x, &self.y)
    }

    getters!(self => y: &self.y, rule: self.rule, usual_iterations: USUAL_ITERATIONS);
}

stateful!(Ttsa<'_> => y: vector("y"), sampler, rule, depths);
