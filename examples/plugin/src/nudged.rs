//! An estimator plugin.

use bilevel::core::setting::{Count, Positive};
use bilevel::core::{
    Context, DerivedSteps, Estimate, Estimator, EstimatorSettings, Failure, Feature, Features,
};
use bilevel::core::{Info, Oracles, Plugin, Quality, SettingError, State, Stateful, Vector, register};
use bilevel::solvers::{Objectives, ProxIterate, StepKey, StepRule};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// Follows the minimisers y of f and z of `f + nudge F`, and returns `F_x(z) + (f_x(z) - f_x(y)) / nudge`.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct NudgedSettings {
    /// The weight on F. The direction's bias is in proportion to it.
    nudge: Positive,
    /// Gradient steps on y and z for each estimate. Left out, they grow with the condition number.
    inner_steps: Option<Count>,
    /// Their step size. Left out, it is 1/L.
    inner_step: Option<Positive>,
}

impl Default for NudgedSettings {
    fn default() -> Self {
        Self { nudge: Positive::new(1e-6), inner_steps: None, inner_step: None }
    }
}

impl Plugin for NudgedSettings {
    const INFO: Info = Info::new("nudged", "an example")
        .needs(Features::of(&[Feature::Gradients, Feature::SmoothLower]))
        .assumes(Features::of(&[Feature::StronglyConvexLower]))
        .offers(Features::of(&[Feature::Direction]));
}
register!(estimator, NudgedSettings);

impl EstimatorSettings for NudgedSettings {
    fn build<'p>(
        &self,
        oracles: &'p Oracles<'p>,
        context: &Context,
    ) -> Result<Box<dyn Estimator + 'p>, SettingError> {
        let mut rule = StepRule::new(oracles, context)?;
        Ok(Box::new(Nudged {
            f: Objectives::new(oracles)?,
            y: rule.iterate(["y", "y_anchor", "y_gradient"]),
            z: rule.iterate(["z", "z_anchor", "z_gradient"]),
            nudge: self.nudge.get(),
            step: rule.key("inner_step", self.inner_step),
            steps: rule.length_key("inner_steps", self.inner_steps),
            rule,
        }))
    }
}

struct Nudged<'p> {
    f: Objectives<'p>,
    y: ProxIterate<'p>,
    z: ProxIterate<'p>,
    nudge: f64,
    /// The rule returns these as they were given, or derives them.
    step: StepKey,
    steps: StepKey,
    rule: StepRule<'p>,
}

impl Estimator for Nudged<'_> {
    fn estimate(&mut self, x: &Vector, _accuracy: f64, direction: &mut Vector) -> Result<Estimate, Failure> {
        let Self { f, y, z, nudge, step, steps, rule } = self;
        rule.follow(x, y)?;
        let (step, steps) = (rule.step(*step), rule.length(*steps, false));
        for _ in 0..steps {
            y.gradient(x).lower().prox_step(step);
            z.gradient(x).lower().upper(*nudge).prox_step(step);
        }
        f.sum_x(x, direction).lower_difference(z, y).times(1.0 / *nudge).upper(z);
        rule.set_pace(steps as f64, 1.0);
        Ok(rule.report(x, direction, Quality::Tracking))
    }

    fn y(&self) -> &Vector {
        &self.y
    }

    fn derived_steps(&mut self) -> Option<&mut dyn DerivedSteps> {
        Some(&mut self.rule)
    }
}

impl Stateful for Nudged<'_> {
    fn state(&mut self, state: &mut State<'_>) {
        self.y.state(state);
        self.z.state(state);
        self.rule.state(state);
    }
}
