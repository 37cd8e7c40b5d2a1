//! BDA, bilevel descent aggregation.
//!
//! **Problem.** Minimise F over x and over the lower solutions, of which there may be many.
//!
//! **Assumptions.** f is convex in y, F is strongly convex in y, and both are twice differentiable.
//!
//! **Algorithm.** Steps on a fading mix of both objectives, and the reverse pass through them:
//!
//! ```text
//! for t in 0..T:  y -= s (a_t F_y + (1 - a_t) f_y),    a_t = a_0 / (t + 1)
//! d_x = the derivative in x of F(x, y_T(x))
//! ```
//!
//! **Guarantee.** We check that d_x is that derivative, against finite differences.
//!
//! **Reference.** Liu, Mu, Yuan, Zeng and Zhang (2020). The steps are our reconstruction.

use bilevel_core::{Estimate, Estimator, Failure, Gradients, Level, Quality, Vector, VectorExt, stateful};
use bilevel_solvers::{StepKey, StepRule, WarmStart, getters};

use crate::unroll::{Span, Unroll};

pub(super) struct Bda<'p> {
    pub(super) f: &'p dyn Gradients,
    pub(super) y: WarmStart,
    pub(super) unroll: Unroll<'p>,
    pub(super) rule: StepRule<'p>,
    pub(super) steps: StepKey,
    pub(super) s: StepKey,
    pub(super) f_y: Vector,
}

impl Estimator for Bda<'_> {
    fn estimate(&mut self, x: &Vector, _: f64, d_x: &mut Vector) -> Result<Estimate, Failure> {
        let Self { f, unroll, rule, steps, s, f_y, .. } = self;
        let y = self.y.begin();
        let smoothness = unroll.aggregate.bound(rule, x, y)?;
        let (steps, s) = (rule.length(*steps, false), rule.or(*s, 1.0 / smoothness));
        let unrolled = unroll.differentiate(x, y, s.into(), Span::whole(steps), d_x)?;

        f.gradient_y(Level::Lower, x, y, f_y);
        rule.note_decay(steps, unrolled.leftover);
        rule.set_pace(steps as f64, 1.0);
        let mut estimate = rule.report(x, d_x, Quality::Tracking);
        (estimate.value, estimate.adjoint_residual) = (Some(unrolled.value), Some(unrolled.leftover));
        (estimate.lower_residual, estimate.y_error) = (Some(f_y.norm()), s * f_y.norm());
        self.y.commit();
        Ok(estimate)
    }

    getters!(self => y: self.y.committed(), rule: self.rule, usual_iterations: self.rule.usual_iterations());
}

stateful!(Bda<'_> => y, unroll.aggregate, rule);
