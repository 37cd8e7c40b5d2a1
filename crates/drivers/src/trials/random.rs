//! Random search.

use bilevel_core::{
    Context, Driver, DriverSettings, Info, Plan, Plugin, Random, SettingError, State, Stateful,
};
use bilevel_core::{Vector, register};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{NEEDS, Proposer, Trials, USUAL_TRIALS};

/// Tries the start and then uniformly random points between the bounds on x, one an iteration, and returns the best.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "RandomSearch")]
struct RandomSearchSettings {}

impl Plugin for RandomSearchSettings {
    const INFO: Info = Info::new("random", "Bergstra and Bengio (2012)").needs(NEEDS);
}
register!(driver, RandomSearchSettings);

impl DriverSettings for RandomSearchSettings {
    fn build(&self, plan: &Plan, context: &Context) -> Result<Box<dyn Driver>, SettingError> {
        Ok(Trials::boxed(RandomSearch(context.random("search")), plan, context.warnings()))
    }

    fn usual_iterations(&self, _size: usize) -> Option<usize> {
        Some(USUAL_TRIALS)
    }
}

struct RandomSearch(Random);

impl Proposer for RandomSearch {
    fn propose(&mut self, point: &mut Vector) {
        *point = self.0.uniform_array(point.len(), 0.0, 1.0);
    }
}

impl Stateful for RandomSearch {
    fn state(&mut self, state: &mut State<'_>) {
        state.random("random", &mut self.0);
    }
}
