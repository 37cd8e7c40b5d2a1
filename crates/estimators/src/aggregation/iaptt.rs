//! IAPTT-GM, the gradient method with an initialization auxiliary and pessimistic trajectory truncation.
//!
//! **Problem.** Minimise F over x and over the lower solutions, of which there may be many.
//!
//! **Assumptions.** F and f are twice differentiable. f need not be convex.
//!
//! **Algorithm.** The steps on y start from a point z that is learnt, and are cut where F is greatest:
//!
//! ```text
//! y_0 = z;    for t in 1..=T:  y_t = y_(t-1) - s f_y(x, y_(t-1))
//! t* = the t at which F(x, y_t) is greatest
//! x and z descend F(x, y_t*(x, z))
//! ```
//!
//! **Guarantee.** We check both derivatives against finite differences.
//!
//! **Reference.** Liu, Liu, Zeng and Zhang (2021). The steps are our reconstruction.

use bilevel_core::{Estimate, Estimator, Failure, Gradients, Level, Quality, Vector, VectorExt, stateful};
use bilevel_solvers::{Step, StepKey, StepRule, getters};

use crate::unroll::{Span, Unroll};

pub(super) struct Iaptt<'p> {
    pub(super) f: &'p dyn Gradients,
    pub(super) z: Vector,
    /// y_T and y_t*.
    pub(super) y: Vector,
    pub(super) truncated: Vector,
    pub(super) unroll: Unroll<'p>,
    pub(super) rule: StepRule<'p>,
    pub(super) steps: StepKey,
    pub(super) s: StepKey,
    pub(super) z_step: StepKey,
}

impl Estimator for Iaptt<'_> {
    fn estimate(&mut self, x: &Vector, _: f64, d_x: &mut Vector) -> Result<Estimate, Failure> {
        let Self { f, z, y, truncated, unroll, rule, steps, s, z_step } = self;
        rule.measure(x, y)?;
        let (steps, s) = (rule.length(*steps, false), Step::from(rule.step(*s)));
        let z_step = rule.or(*z_step, 1.0 / rule.upper_smoothness());

        let (mut worst, mut greatest, mut value, mut residual) = (steps, f64::NEG_INFINITY, 0.0, 0.0);
        y.assign(z);
        for t in 1..=steps {
            residual = unroll.step(x, y, s, t - 1);
            value = f.value(Level::Upper, x, y);
            if value >= greatest {
                (worst, greatest) = (t, value);
            }
        }
        truncated.assign(z);
        let unrolled = unroll.differentiate(x, truncated, s, Span::whole(worst), d_x)?;
        z.scaled_add(-z_step, unroll.start_gradient());

        rule.set_pace(steps as f64, 1.0);
        let mut estimate = rule.report(x, d_x, Quality::Tracking);
        // While z still moves, so does the function that x descends.
        estimate.y_error = (s.size * residual).max(z_step * unroll.start_gradient().norm());
        (estimate.value, estimate.lower_residual) = (Some(value), Some(residual));
        estimate.adjoint_residual = Some(unrolled.leftover);
        Ok(estimate)
    }

    getters!(self => y: &self.y, rule: self.rule, usual_iterations: self.rule.usual_iterations());
}

stateful!(Iaptt<'_> => z: vector("z"), y: vector("y"), rule);
