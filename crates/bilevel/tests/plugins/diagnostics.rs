//! An estimator's own numbers, from its steps to trace.csv.

use std::ops::ControlFlow;

use bilevel::RunFolder;
use bilevel::core::{
    Context, Estimate, Estimator, EstimatorSettings, Failure, Feature, Features, Info, Oracles,
};
use bilevel::core::{Plugin, Quality, Record, SettingError, State, Stateful, Vector, register};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::experiment;

/// Counts its calls.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Counting {}

impl Plugin for Counting {
    const INFO: Info = Info::new("counting", "none").offers(Features::of(&[Feature::Direction]));
}
register!(estimator, Counting);

struct Counter(usize, Vector);

impl EstimatorSettings for Counting {
    fn build<'p>(
        &self,
        oracles: &'p Oracles<'p>,
        _: &Context,
    ) -> Result<Box<dyn Estimator + 'p>, SettingError> {
        Ok(Box::new(Counter(0, oracles.problem().start_y())))
    }
}

impl Estimator for Counter {
    fn estimate(&mut self, _: &Vector, _: f64, direction: &mut Vector) -> Result<Estimate, Failure> {
        self.0 += 1;
        direction.fill(1e-6);
        Ok(Estimate::new(Quality::Sampled))
    }

    fn y(&self) -> &Vector {
        &self.1
    }

    fn diagnostics(&self) -> Vec<(&'static str, f64)> {
        let now_and_then = self.0.is_multiple_of(2).then_some(("step", -1.0));
        [("calls", self.0 as f64)].into_iter().chain(now_and_then).collect()
    }
}

impl Stateful for Counter {
    fn state(&mut self, state: &mut State<'_>) {
        state.count("calls", &mut self.0);
    }
}

const COUNTING: &str =
    "problem.kind = 'log-cosh'\nestimator.kind = 'counting'\ndriver = { kind = 'prox-gradient', step = 0.5 }";

#[test]
fn diagnostics_are_columns_of_the_trace_and_outlive_a_resume() {
    let path = tempfile::tempdir().unwrap();
    let folder = RunFolder::create(path.path(), false).unwrap();
    let mut go_on = |_: &Record, _: &Vector, _: &Vector| ControlFlow::Continue(());
    experiment(COUNTING, &["stop.iterations=3"]).run_in(&folder, &mut go_on).unwrap();
    experiment(COUNTING, &["stop.iterations=4"]).resume_in(&folder, &mut go_on).unwrap().written.unwrap();
    let text = std::fs::read_to_string(path.path().join("trace.csv")).unwrap();
    let ends = [",calls,estimator_step", ",1,", ",2,-1", ",3,", ",4,-1"];
    assert!(
        text.lines().count() == 5 && text.lines().zip(ends).all(|(line, end)| line.ends_with(end)),
        "{text}"
    );
}

#[test]
fn diagnostics_are_thinned_with_the_trace() {
    let finished = experiment(COUNTING, &["stop.iterations=10055"]).run().unwrap();
    let iterations = Vec::from_iter(finished.trace.iter().map(|record| Some(record.iteration as f64)));
    assert!(iterations.len() < 10_020);
    assert_eq!(finished.diagnostics.get("calls").unwrap(), iterations);
}
