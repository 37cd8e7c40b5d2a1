//! BAMM: the single loop of SOBA on a mix of both objectives, for a lower level with many solutions.

use bilevel_core::setting::{Fraction, NonNegative, Positive};
use bilevel_core::{Context, Curvature, Estimate, Estimator, EstimatorSettings, Failure, Feature, Features};
use bilevel_core::{Gradients, Info, Level, Oracles, Plugin, SettingError, State, Stateful, Vector};
use bilevel_core::{VectorExt, register};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{USUAL_ITERATIONS, implicit};
use crate::lower::{Aggregate, CHOOSING, Decay, Joint, Pacing, Work, rough_spectrum};

/// Bilevel averaged method of multipliers: y, a multiplier v and x each take one step, with the lower objective
/// replaced by `a F + (1 - a) f`. As a fades, y tends to the lower solution that F likes best.
///
/// A step that is given to the driver is multiplied by `a^3 (k + 1)^(-3 aggregation_power / 8)`, unless a is 0.
#[derive(Clone, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct Bamm {
    /// The first a. Left out, it is 0 for a strongly convex lower level; otherwise it is 0.9, with F scaled to the
    /// curvature of f.
    aggregation: Option<Fraction>,
    /// a is `aggregation (k + 1)^-aggregation_power` in call k. Left out, it is 0.1 for a given `aggregation`, as in the paper, and
    /// otherwise 1/2.
    aggregation_power: Option<NonNegative>,
    /// The step size for y. Left out, it is 1/L.
    inner_step: Option<Positive>,
    /// The step size for v, which is multiplied by `(k + 1)^(-aggregation_power / 8)` unless a is 0. Left out, it is that
    /// of y.
    linear_step: Option<Positive>,
}

impl Plugin for Bamm {
    const INFO: Info =
        implicit("bamm", "Liu, Liu, Yao, Zeng and Zhang (2023); the steps are our reconstruction")
            .assumes(Features::of(&[Feature::ConvexLower]))
            .offers(CHOOSING);
}
register!(estimator, Bamm);

impl EstimatorSettings for Bamm {
    fn build<'p>(
        &self,
        oracles: &'p Oracles<'p>,
        _: &Context,
    ) -> Result<Box<dyn Estimator + 'p>, SettingError> {
        let usual_power = if self.aggregation.is_some() { 0.1 } else { 0.5 };
        Ok(Box::new(Multipliers {
            settings: self.clone(),
            power: self.aggregation_power.map_or(usual_power, NonNegative::get),
            gradients: oracles.gradients()?,
            aggregate: Aggregate::new(oracles, self.aggregation)?,
            joint: Joint::new(oracles.problem()),
            pacing: Pacing::new(oracles.problem(), self.inner_step.is_none(), Decay::NONE),
        }))
    }
}

struct Multipliers<'p> {
    settings: Bamm,
    power: f64,
    gradients: &'p dyn Gradients,
    aggregate: Aggregate<'p>,
    joint: Joint,
    pacing: Pacing<'p>,
}

impl Estimator for Multipliers<'_> {
    fn estimate(&mut self, x: &Vector, _: f64, direction: &mut Vector) -> Result<Estimate, Failure> {
        let Self { settings, gradients, aggregate, joint, pacing, .. } = self;
        let fading = (pacing.calls() as f64 + 1.0).powf(-self.power);
        aggregate.derive_weight(x, &joint.y)?;
        aggregate.fade_to(fading);
        aggregate.move_to(x, &joint.y);
        pacing.follow(x, || Ok(rough_spectrum(joint.y.len(), |v, out| aggregate.hessian_product(v, out))))?;
        let (share, inner_step) = (aggregate.share(), pacing.step(settings.inner_step, 1.0));
        let slowing = if share > 0.0 { fading.powf(1.0 / 8.0) } else { 1.0 };
        let linear_step = slowing * settings.linear_step.map_or(inner_step, Positive::get);

        // With P = a F + (1 - a) f:  y -= s P_y;  v -= eta (P_yy v - F_y);  d = F_x - P_xy v.
        gradients.gradient_y(Level::Upper, x, &joint.y, &mut joint.upper_gradient);
        gradients.gradient_x(Level::Upper, x, &joint.y, direction);
        gradients.gradient_y(Level::Lower, x, &joint.y, &mut joint.lower_gradient);
        let lower_residual = joint.lower_gradient.norm();
        aggregate.mix_in(&joint.upper_gradient, &mut joint.lower_gradient);
        aggregate.hessian_product(&joint.v, &mut joint.curved);
        aggregate.cross_product(&joint.v, &mut joint.crossed);
        let residuals = joint.step(inner_step, linear_step, direction);

        let quality = residuals.quality(false);
        let mut estimate = residuals.add_to(pacing.conclude(x, direction, quality, Work::ONE_STEP));
        estimate.lower_residual = Some(lower_residual);
        estimate.y_error = inner_step * lower_residual;
        estimate.step_scale = if share > 0.0 { (share * slowing).powi(3) } else { 1.0 };
        Ok(estimate)
    }

    fn y(&self) -> &Vector {
        &self.joint.y
    }

    fn usual_iterations(&self) -> usize {
        USUAL_ITERATIONS
    }

    fn back_off(&mut self) -> bool {
        self.pacing.back_off()
    }
}

impl Stateful for Multipliers<'_> {
    fn state(&mut self, state: &mut State<'_>) {
        self.joint.state(state);
        self.aggregate.state(state);
        self.pacing.state(state);
    }
}
