//! The outer step of a decentralised method, which each node takes on its own copy of x.

use bilevel_core::setting::{NonNegative, Positive};
use bilevel_core::{
    Context, Driver, DriverSettings, Failure, Feature, Features, Info, Objective, Plan, Plugin,
};
use bilevel_core::{Progress, SettingError, State, Stateful, Vector, register};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::schedule::{Schedule, ScheduleKind};

/// Each node steps its own copy of x and mixes it with its neighbours', in the order that the estimator prescribes.
///
/// The run's x is the mean of the copies.
#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[schemars(rename = "Gossip")]
struct GossipSettings {
    /// The step size (alpha). Left out, it is the one that the estimator suggests.
    step: Option<Positive>,
    /// How the step changes over the run.
    schedule: ScheduleKind,
    /// The schedule's time scale. Left out, it is 1 for `inverse-power` and the run's length for `cosine`.
    decay_steps: Option<Positive>,
    /// The power of the `inverse-power` schedule. Left out, it is 1/2.
    decay_power: Option<NonNegative>,
}

impl Plugin for GossipSettings {
    const INFO: Info = Info::new("gossip", "Ma (2024), equation 4.9")
        .needs(Features::of(&[Feature::Copies, Feature::SmoothUpper]))
        .preference(10);
}
register!(driver, GossipSettings);

impl DriverSettings for GossipSettings {
    fn build(&self, plan: &Plan, _: &Context) -> Result<Box<dyn Driver>, SettingError> {
        Ok(Box::new(Gossip {
            given_step: self.step.map(Positive::get),
            schedule: Schedule::new(self.schedule, self.decay_steps, self.decay_power, plan)?,
            taken: 0,
            safety_factor: 1.0,
            direction: Vector::zeros(plan.size),
            mapped: Vector::zeros(plan.size),
        }))
    }
}

struct Gossip {
    given_step: Option<f64>,
    schedule: Schedule,
    taken: usize,
    /// A factor on derived steps that halves each time the run has to back off.
    safety_factor: f64,
    direction: Vector,
    mapped: Vector,
}

impl Driver for Gossip {
    fn step(&mut self, x: &mut Vector, objective: &mut Objective<'_>) -> Result<Progress, Failure> {
        let mut estimate = objective.estimate(x, &mut self.direction)?;
        let base = self.given_step.unwrap_or(self.safety_factor * estimate.suggested_step.unwrap_or(1.0));
        let step = base * self.schedule.factor(self.taken);
        let stationarity = objective.regularizer().descend(x, &self.direction, base, &mut self.mapped);
        objective.move_copies(step, x, &mut estimate)?;
        self.taken += 1;
        let mut progress = Progress::new(estimate, stationarity, step);
        progress.stalled = step == 0.0;
        Ok(progress)
    }

    fn back_off(&mut self) -> bool {
        self.safety_factor /= 2.0;
        self.given_step.is_none()
    }
}

impl Stateful for Gossip {
    fn state(&mut self, state: &mut State<'_>) {
        state.count("taken", &mut self.taken).number("caution", &mut self.safety_factor);
    }
}
