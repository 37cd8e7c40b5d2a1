//! stocBiO, the stochastic bilevel optimiser.
//!
//! **Problem.** Minimise Phi, where F and f may be means of many terms.
//!
//! **Assumptions.** F is smooth, and f is twice differentiable and strongly convex in y.
//!
//! **Algorithm.** Several steps on y, then a Neumann series from 0. Each derivative of f has a fresh batch:
//!
//! ```text
//! T times:  y -= beta f_y
//! v = eta (sum over j < Q of (I - eta H)^j F_y);    x -= alpha (F_x - J v)
//! ```
//!
//! **Guarantee.** The mean squared gradient falls as `k^-1/2`, down to the bias of Q terms.
//!
//! **Reference.** Ji, Yang and Liang (2021). The steps are our reconstruction.

use bilevel_core::Derivative::{CrossProduct, GradientX, GradientY};
use bilevel_core::Level::{Lower, Upper};
use bilevel_core::{Estimate, Estimator, Failure, Quality, Vector, VectorExt, stateful};
use bilevel_solvers::{NeumannSeries, Sampler, StepKey, StepRule, getters};

pub(super) struct StocBio<'p> {
    pub(super) y: Vector,
    pub(super) series: NeumannSeries,
    pub(super) sampler: Sampler<'p>,
    pub(super) rule: StepRule<'p>,
    pub(super) beta: StepKey,
    pub(super) inner_steps: usize,
    pub(super) terms: StepKey,
    pub(super) f_y: Vector,
    pub(super) j_v: Vector,
}

impl Estimator for StocBio<'_> {
    fn estimate(&mut self, x: &Vector, _: f64, d_x: &mut Vector) -> Result<Estimate, Failure> {
        let Self { y, series, sampler, rule, beta, inner_steps, terms, f_y, j_v } = self;
        rule.measure_batches(x, y, sampler)?;
        let (q, beta) = (rule.length(*terms, sampler.is_random()), rule.step(*beta));

        for _ in 0..*inner_steps {
            sampler.draw(Lower, x, y).mean(GradientY, f_y);
            rule.metric().descend(y, beta, f_y);
        }
        let upper = sampler.draw(Upper, x, y);
        series.start(upper, rule);
        upper.mean(GradientX, d_x);
        (1..q).for_each(|_| series.extend(sampler.draw(Lower, x, y), rule));
        sampler.draw(Lower, x, y).mean(CrossProduct(series.sum()), j_v);
        *d_x -= &*j_v;

        rule.note_decay(q - 1, series.residual());
        let mut estimate =
            rule.report(x, d_x, if sampler.is_random() { Quality::Sampled } else { Quality::Tracking });
        (estimate.lower_residual, estimate.adjoint_residual) = (Some(f_y.norm()), Some(series.residual()));
        Ok(estimate)
    }

    fn finish(&mut self, x: &Vector) -> Result<(), Failure> {
        self.rule.confirm_strong_convexity(x, &self.y)
    }

    getters!(self => y: &self.y, rule: self.rule);
}

stateful!(StocBio<'_> => y: vector("y"), sampler, rule);
