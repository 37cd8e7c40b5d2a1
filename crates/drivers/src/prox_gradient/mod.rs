//! The proximal gradient step: the plugin and its settings.

mod backtracking;
mod stepping;

use backtracking::Backtracking;
use bilevel_core::setting::{Fraction, NonNegative, Numbers, Positive};
use bilevel_core::{
    Context, Demand, Driver, DriverSettings, Feature, Features, Info, Plan, Plugin, SettingError, register,
};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use stepping::ProxGradient;

use crate::schedule::{Schedule, ScheduleKind};

/// The proximal gradient step `x = prox(x - step d + momentum (x - previous x))`.
///
/// With no settings and an estimator that solves to a tolerance, it backtracks from a Barzilai-Borwein step.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[schemars(rename = "ProxGradient")]
struct ProxGradientSettings {
    /// The step size. Left out, it is found by backtracking, taken from the estimator, or adapted to the curvature
    /// seen so far (Malitsky and Mishchenko 2020).
    step: Option<Positive>,
    /// A factor on `step` for each entry of x, where they are in unlike units. A derived step has its own.
    scales: Option<Numbers>,
    /// The heavy-ball momentum.
    momentum: Fraction,
    /// How the step changes over the run.
    schedule: ScheduleKind,
    /// The schedule's time scale. Left out, it is 1 for `inverse-power` and the run's length for `cosine`.
    decay_steps: Option<Positive>,
    /// The power of the `inverse-power` schedule. Left out, it is 1/2.
    decay_power: Option<NonNegative>,
}

impl Default for ProxGradientSettings {
    fn default() -> Self {
        let (momentum, schedule) = (Fraction::new(0.0), ScheduleKind::Constant);
        Self { step: None, scales: None, momentum, schedule, decay_steps: None, decay_power: None }
    }
}

impl Plugin for ProxGradientSettings {
    const INFO: Info =
        Info::new("prox-gradient", "Chen, Kailkhura and Zhou (2023), the outer step and equation 3")
            .needs(Features::of(&[Feature::Direction]))
            .handles(&[Demand::LowerConstraints])
            .preference(50);
}
register!(driver, ProxGradientSettings);

impl DriverSettings for ProxGradientSettings {
    fn build(&self, plan: &Plan, _: &Context) -> Result<Box<dyn Driver>, SettingError> {
        let schedule = Schedule::new(self.schedule, self.decay_steps, self.decay_power, plan)?;
        let scales = self.scales.as_ref().map(|scales| scales.to_vector(plan.size, "scales")).transpose()?;
        if scales
            .as_ref()
            .is_some_and(|scales| self.step.is_none() || scales.iter().any(|&scale| scale <= 0.0))
        {
            return Err(SettingError::at(
                "scales",
                "must be above 0, and go with a `step`; give both, or neither",
            ));
        }
        let is_plain =
            self.step.is_none() && self.momentum.get() == 0.0 && self.schedule == ScheduleKind::Constant;
        if is_plain && plan.features.contains(Feature::Solved) {
            return Ok(Box::new(Backtracking::new(plan)));
        }
        Ok(Box::new(ProxGradient::new(
            self.step.map(Positive::get),
            scales,
            self.momentum.get(),
            schedule,
            plan,
        )))
    }
}
