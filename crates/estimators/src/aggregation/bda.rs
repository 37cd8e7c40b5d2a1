//! BDA: iterative differentiation through steps on a fading mix of both objectives.

use bilevel_core::setting::{Count, Fraction, Positive};
use bilevel_core::{Context, Estimate, Estimator, EstimatorSettings, Failure, Feature, Features, Gradients};
use bilevel_core::{Info, Level, Oracles, Plugin, Quality, SettingError, State, Stateful, Vector};
use bilevel_core::{VectorExt, register};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{USUAL_ITERATIONS, enough_steps};
use crate::itd::{Span, Unroll};
use crate::lower::{CHOOSING, Conditioning, OuterStep, Pace, TWICE_DIFFERENTIABLE, WarmStart, condition};

/// Bilevel descent aggregation: step t on y, from 0, descends `a F + (1 - a) f` with `a = aggregation / (t + 1)`, which
/// leads y to the lower solution that F likes best. F is then differentiated through the steps.
///
/// F's pull leaves a bias of the order of `aggregation / inner_steps`, unless it vanishes at the solution.
#[derive(Clone, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct Bda {
    /// The first a. Left out, it is 0 for a strongly convex lower level; otherwise it is 0.9, with F scaled to the
    /// curvature of f.
    aggregation: Option<Fraction>,
    /// Steps on y for each estimate (T). Left out, they grow with the condition number, from 20 to 200.
    inner_steps: Option<Count>,
    /// The step size for y. Left out, it is 1/L.
    inner_step: Option<Positive>,
    /// Whether y starts from the last estimate's, and not from the problem's start.
    warm_start: bool,
}

impl Default for Bda {
    fn default() -> Self {
        Self { aggregation: None, inner_steps: None, inner_step: None, warm_start: true }
    }
}

impl Plugin for Bda {
    const INFO: Info =
        Info::new("bda", "Liu, Mu, Yuan, Zeng and Zhang (2020); the steps are our reconstruction")
            .needs(TWICE_DIFFERENTIABLE)
            .assumes(Features::of(&[Feature::ConvexLower]))
            .offers(CHOOSING);
}
register!(estimator, Bda);

impl EstimatorSettings for Bda {
    fn build<'p>(
        &self,
        oracles: &'p Oracles<'p>,
        _: &Context,
    ) -> Result<Box<dyn Estimator + 'p>, SettingError> {
        let y = oracles.problem().start_y();
        Ok(Box::new(Aggregating {
            settings: self.clone(),
            gradients: oracles.gradients()?,
            unroll: Unroll::aggregating(oracles, self.aggregation)?,
            conditioning: Conditioning::new(oracles)?,
            lower: WarmStart::new(y.clone(), self.warm_start),
            outer: OuterStep::new(oracles.problem()),
            gradient: y,
        }))
    }
}

struct Aggregating<'p> {
    settings: Bda,
    gradients: &'p dyn Gradients,
    unroll: Unroll<'p>,
    conditioning: Conditioning<'p>,
    lower: WarmStart,
    outer: OuterStep,
    gradient: Vector,
}

impl Estimator for Aggregating<'_> {
    fn estimate(&mut self, x: &Vector, _: f64, direction: &mut Vector) -> Result<Estimate, Failure> {
        let (y, aggregate) = (self.lower.begin(), &mut self.unroll.aggregate);
        aggregate.derive_weight(x, y)?;
        let (steps, step) = match (self.settings.inner_steps, self.settings.inner_step) {
            (Some(steps), Some(step)) => (steps.get(), step.get()),
            (steps, step) => {
                let bounds = self.conditioning.bounds(x, y)?;
                let steps = steps.map_or(enough_steps(bounds), Count::get);
                self.outer.settles_in(condition(bounds.least, bounds.greatest) / steps as f64);
                let step =
                    step.map_or_else(|| 1.0 / aggregate.smoothness(bounds.greatest, x, y), Positive::get);
                (steps, step)
            }
        };
        let pace = Pace { step, momentum: 0.0 };
        let unrolled = self.unroll.differentiate(x, y, pace, Span::whole(steps), direction)?;

        self.gradients.gradient_y(Level::Lower, x, y, &mut self.gradient);
        let mut estimate = Estimate::new(Quality::Tracking);
        estimate.y_error = step * self.gradient.norm();
        estimate.value = Some(unrolled.value);
        estimate.lower_residual = Some(self.gradient.norm());
        estimate.adjoint_residual = Some(unrolled.leftover);
        estimate.suggested_step = Some(self.outer.suggest(x, direction, 1.0));
        self.lower.commit();
        Ok(estimate)
    }

    fn y(&self) -> &Vector {
        self.lower.committed()
    }

    fn usual_iterations(&self) -> usize {
        USUAL_ITERATIONS
    }

    fn back_off(&mut self) -> bool {
        self.conditioning.back_off();
        self.settings.inner_step.is_none()
    }
}

impl Stateful for Aggregating<'_> {
    fn state(&mut self, state: &mut State<'_>) {
        self.lower.state(state);
        self.unroll.aggregate.state(state);
        self.conditioning.state(state);
        self.outer.state(state);
    }
}
