//! SOBA: one stochastic gradient step each for y, the adjoint and x.

use bilevel_core::Derivative::{CrossProduct, GradientX, GradientY, HessianProduct};
use bilevel_core::setting::{Count, NonNegative, Positive};
use bilevel_core::{Context, Estimate, Estimator, EstimatorSettings, Failure, Info, Oracles, Plugin};
use bilevel_core::{SettingError, State, Stateful, Vector, register};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::batches::Batches;
use super::{USUAL_ITERATIONS, implicit};
use crate::lower::{Conditioning, Decay, Joint, Pacing, Work};

const USUAL_DECAY: Decay = Decay::usual(200.0, 0.5);

/// Stochastic bilevel algorithm: y, the adjoint v and x each take one step on the same pair of minibatches.
///
/// On a problem without minibatches it uses whole gradients and constant steps.
#[derive(Clone, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct Soba {
    /// The terms in a batch. Left out, it is 64, or a 64th of them if that is more.
    batch_size: Option<Count>,
    /// The step size for y (beta). Left out, it is 1/L of a batch.
    inner_step: Option<Positive>,
    /// The step size for v (eta). Left out, it is 1/L of a batch.
    linear_step: Option<Positive>,
    /// Multiplies both steps by `(1 + k / decay_steps)^-decay_power` in call k. With neither key, only derived steps
    /// decay, and only under sampling. With one, the power is 1/2 or the time scale is 1.
    decay_power: Option<NonNegative>,
    /// The time scale of that decay.
    decay_steps: Option<Positive>,
}

impl Plugin for Soba {
    const INFO: Info =
        implicit("soba", "Dagréou, Ablin, Vaiter and Moreau (2022), as in Ma (2024), equation 3.10");
}
register!(estimator, Soba);

impl EstimatorSettings for Soba {
    fn build<'p>(
        &self,
        oracles: &'p Oracles<'p>,
        context: &Context,
    ) -> Result<Box<dyn Estimator + 'p>, SettingError> {
        let batches = Batches::new(oracles, context, self.batch_size)?;
        let decay = USUAL_DECAY.or_given(self.decay_steps, self.decay_power, batches.are_random());
        let derives = self.inner_step.is_none() || self.linear_step.is_none();
        Ok(Box::new(Stochastic {
            settings: self.clone(),
            batches,
            joint: Joint::new(oracles.problem()),
            pacing: Pacing::new(oracles.problem(), derives, decay),
            conditioning: Conditioning::new(oracles)?,
        }))
    }
}

struct Stochastic<'p> {
    settings: Soba,
    batches: Batches<'p>,
    joint: Joint,
    pacing: Pacing<'p>,
    conditioning: Conditioning<'p>,
}

impl Estimator for Stochastic<'_> {
    fn estimate(&mut self, x: &Vector, _: f64, direction: &mut Vector) -> Result<Estimate, Failure> {
        let Self { settings, batches, joint, pacing, .. } = self;
        pacing.follow(x, || batches.measure(x, &joint.y))?;

        let [lower, upper] = batches.draw_both(x, &joint.y);
        lower.mean(GradientY, &mut joint.lower_gradient);
        lower.mean(HessianProduct(&joint.v), &mut joint.curved);
        lower.mean(CrossProduct(&joint.v), &mut joint.crossed);
        upper.mean(GradientY, &mut joint.upper_gradient);
        upper.mean(GradientX, direction);
        let residuals = joint.step(
            pacing.step(settings.inner_step, 1.0),
            pacing.step(settings.linear_step, 1.0),
            direction,
        );

        let work = Work { steps: 1.0, round: batches.in_one_pass() };
        let estimate = pacing.conclude(x, direction, residuals.quality(batches.are_random()), work);
        Ok(residuals.add_to(estimate))
    }

    fn y(&self) -> &Vector {
        &self.joint.y
    }

    fn finish(&mut self, x: &Vector) -> Result<(), Failure> {
        self.conditioning.confirm_strong_convexity(x, &self.joint.y)
    }

    fn usual_iterations(&self) -> usize {
        USUAL_ITERATIONS
    }

    fn back_off(&mut self) -> bool {
        self.pacing.back_off()
    }
}

impl Stateful for Stochastic<'_> {
    fn state(&mut self, state: &mut State<'_>) {
        self.joint.state(state);
        self.batches.state(state);
        self.pacing.state(state);
    }
}
