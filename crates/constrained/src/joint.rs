//! The driver of the estimators that search over x and y themselves.

use bilevel_core::{
    Checked, Context, Demand, Driver, DriverSettings, Failure, Feature, Features, Info, Objective,
};
use bilevel_core::{Plan, Plugin, Progress, State, Stateful, Vector, register};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub(crate) const BOTH_LEVELS: &[Demand] = &[Demand::UpperConstraints, Demand::LowerConstraints];

/// Runs the search of an estimator that moves x and y together. After each step, x and y are the best feasible
/// point so far. The search has its own test of convergence, which `stop.tolerance` does not change.
#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Joint {}

impl Plugin for Joint {
    const INFO: Info = Info::new("joint", "our own")
        .needs(Features::of(&[Feature::Search, Feature::SmoothUpper]))
        .handles(BOTH_LEVELS)
        .preference(5);
}
register!(driver, Joint);

impl DriverSettings for Joint {
    fn build(&self, _: &Plan, _: &Context) -> Checked<Box<dyn Driver>> {
        Ok(Box::new(Self {}))
    }
}

impl Driver for Joint {
    /// The start need not be feasible.
    fn start(&mut self, x: &Vector, objective: &mut Objective<'_>) -> Result<Option<Progress>, Failure> {
        match objective.evaluate(x) {
            Ok(estimate) => Ok(Some(Progress::of_trial(estimate))),
            Err(Failure::NoResponse(_)) => Ok(None),
            Err(failure) => Err(failure),
        }
    }

    fn step(&mut self, x: &mut Vector, objective: &mut Objective<'_>) -> Result<Progress, Failure> {
        let (estimate, ending) = objective.search(x)?;
        let mut progress = Progress::of_trial(estimate);
        progress.ending = ending;
        Ok(progress)
    }
}

impl Stateful for Joint {
    fn state(&mut self, _: &mut State<'_>) {}
}
