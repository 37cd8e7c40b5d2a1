//! Adam, with a proximal step in its own metric.

use bilevel_core::setting::{Fraction, NonNegative, Positive};
use bilevel_core::{
    Context, Demand, Driver, DriverSettings, Failure, Feature, Features, Info, Objective, Plan, Plugin,
};
use bilevel_core::{Progress, SettingError, State, Stateful, Vector, VectorExt, register};
use ndarray::azip;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::schedule::{Schedule, ScheduleKind};

const PAPER_EPSILON: f64 = 1e-8;
/// The most that a derived epsilon may be, as a share of the first direction's largest entry.
const EPSILON_SHARE: f64 = 1e-3;
/// A derived step, as a share of the problem's scale.
const STEP_SHARE: f64 = 0.1;

/// Adam: each entry of x moves by about `step`, whatever the size of its gradient.
///
/// A regularizer's prox takes each entry's own step. One that couples the entries makes them share a step.
#[derive(Clone, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[schemars(rename = "Adam")]
struct AdamSettings {
    /// The step size (alpha). Left out, it is a tenth of the problem's scale for x.
    step: Option<Positive>,
    /// The memory of the mean direction.
    beta1: Fraction,
    /// The memory of the mean squared direction.
    beta2: Fraction,
    /// What is added to the root mean square. Left out, it is 1e-8, or less where F is so small that this would
    /// stop x from moving.
    epsilon: Option<Positive>,
    /// How the step changes over the run.
    schedule: ScheduleKind,
    /// The schedule's time scale. Left out, it is 1 for `inverse-power` and the run's length for `cosine`.
    decay_steps: Option<Positive>,
    /// The power of the `inverse-power` schedule. Left out, it is 1/2.
    decay_power: Option<NonNegative>,
}

impl Default for AdamSettings {
    fn default() -> Self {
        Self {
            step: None,
            beta1: Fraction::new(0.9),
            beta2: Fraction::new(0.999),
            epsilon: None,
            schedule: ScheduleKind::Constant,
            decay_steps: None,
            decay_power: None,
        }
    }
}

impl Plugin for AdamSettings {
    const INFO: Info = Info::new("adam", "Kingma and Ba (2015), algorithm 1")
        .needs(Features::of(&[Feature::Direction]))
        .handles(&[Demand::LowerConstraints]);
}
register!(driver, AdamSettings);

impl DriverSettings for AdamSettings {
    fn build(&self, plan: &Plan, _: &Context) -> Result<Box<dyn Driver>, SettingError> {
        if let Some((key, _)) =
            [("beta1", self.beta1), ("beta2", self.beta2)].iter().find(|(_, beta)| beta.get() == 1.0)
        {
            return Err(SettingError::at(*key, "must be below 1, or the mean never takes in a direction"));
        }
        let zeros = || Vector::zeros(plan.size);
        Ok(Box::new(Adam {
            settings: self.clone(),
            schedule: Schedule::new(self.schedule, self.decay_steps, self.decay_power, plan)?,
            step: self.step.map_or(STEP_SHARE * plan.hints.x_scale, Positive::get),
            epsilon: self.epsilon.map(Positive::get),
            taken: 0,
            mean: zeros(),
            mean_square: zeros(),
            direction: zeros(),
            steps: zeros(),
        }))
    }
}

struct Adam {
    settings: AdamSettings,
    schedule: Schedule,
    step: f64,
    /// Derived from the first direction that is not 0.
    epsilon: Option<f64>,
    taken: usize,
    mean: Vector,
    mean_square: Vector,
    direction: Vector,
    steps: Vector,
}

impl Driver for Adam {
    fn step(&mut self, x: &mut Vector, objective: &mut Objective<'_>) -> Result<Progress, Failure> {
        let estimate = objective.estimate(x, &mut self.direction)?;
        let (regularizer, slope) = (objective.regularizer(), self.direction.max_norm());
        if slope > 0.0 {
            self.epsilon.get_or_insert(PAPER_EPSILON.min(EPSILON_SHARE * slope));
        }
        let epsilon = self.epsilon.unwrap_or(PAPER_EPSILON);
        let step = self.step * self.schedule.factor(self.taken);
        self.taken += 1;

        let (beta1, beta2) = (self.settings.beta1.get(), self.settings.beta2.get());
        let (filled1, filled2) = (1.0 - beta1.powf(self.taken as f64), 1.0 - beta2.powf(self.taken as f64));
        azip!((mean in &mut self.mean, square in &mut self.mean_square, &entry in &self.direction) {
            *mean = beta1 * *mean + (1.0 - beta1) * entry;
            *square = beta2 * *square + (1.0 - beta2) * entry * entry;
        });
        let per_unit = |square: f64| 1.0 / ((square / filled2).sqrt() + epsilon);
        let shared = per_unit(self.mean_square.mean().unwrap_or(0.0));
        let stationarity = regularizer.descend(x, &self.direction, self.step * shared, &mut self.steps);

        if regularizer.is_separable() {
            self.steps.zip_mut_with(&self.mean_square, |own, &square| *own = step * per_unit(square));
            azip!((entry in &mut *x, &own in &self.steps, &mean in &self.mean) *entry -= own * mean / filled1);
            regularizer.prox_entries(&self.steps, x);
        } else {
            x.scaled_add(-step * shared / filled1, &self.mean);
            regularizer.prox(step * shared, x);
        }
        let mut progress = Progress::new(estimate, stationarity, step);
        progress.stalled = step == 0.0;
        Ok(progress)
    }

    fn back_off(&mut self) -> bool {
        let is_derived = self.settings.step.is_none();
        if is_derived {
            self.step /= 2.0;
        }
        is_derived
    }
}

impl Stateful for Adam {
    fn state(&mut self, state: &mut State<'_>) {
        state
            .count("taken", &mut self.taken)
            .number("step", &mut self.step)
            .optional("epsilon", &mut self.epsilon);
        state.vector("mean", &mut self.mean).vector("mean_square", &mut self.mean_square);
    }
}
