//! A problem's demands. The constraint here is `y <= 1/2`, which binds: without it, x and y end at 1.

use bilevel::core::{
    Context, Demand, Driver, DriverSettings, Estimate, Estimator, EstimatorSettings, Failure, Family,
};
use bilevel::core::{
    Feature, Features, Info, Objective, Oracles, Plan, Plugin, Progress, Quality, SettingError,
};
use bilevel::core::{State, Stateful, Vector, register};
use bilevel::{ErrorKind, Status};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::tracking::Tracking;

const CAP: f64 = 0.5;
const BOTH: &[Demand] = &[Demand::UpperConstraints, Demand::LowerConstraints];

/// The estimator and the driver that know the constraint.
#[derive(Clone, Default, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Capped {}

impl Plugin for Capped {
    // It offers what each driver needs, so that only its demands can stand in the way.
    const INFO: Info = Info::new("capped-y", "none").handles(BOTH).offers(Features::of(&[
        Feature::Direction,
        Feature::Solved,
        Feature::Anywhere,
        Feature::Kinks,
        Feature::Copies,
    ]));
}
register!(estimator, Capped);
register!(driver, Capped);

struct Response(Vector);

impl EstimatorSettings for Capped {
    fn build<'p>(&self, _: &'p Oracles<'p>, _: &Context) -> Result<Box<dyn Estimator + 'p>, SettingError> {
        Ok(Box::new(Response(Vector::zeros(1))))
    }
}

impl Estimator for Response {
    fn estimate(&mut self, x: &Vector, _: f64, direction: &mut Vector) -> Result<Estimate, Failure> {
        self.0[0] = x[0].min(CAP);
        direction[0] = x[0] + if x[0] <= CAP { x[0] - 2.0 } else { 0.0 };
        Ok(Estimate::new(Quality::Solved))
    }

    fn y(&self) -> &Vector {
        &self.0
    }
}

impl Stateful for Response {
    fn state(&mut self, state: &mut State<'_>) {
        state.vector("y", &mut self.0);
    }
}

impl DriverSettings for Capped {
    fn build(&self, _: &Plan, _: &Context) -> Result<Box<dyn Driver>, SettingError> {
        Ok(Box::new(Self {}))
    }
}

impl Driver for Capped {
    /// It leaves x past the cap, where a solver that overlooks the constraint finds another y.
    fn step(&mut self, x: &mut Vector, objective: &mut Objective<'_>) -> Result<Progress, Failure> {
        x[0] = 1.0;
        Ok(Progress::of_trial(objective.estimate(x, &mut Vector::zeros(1))?))
    }
}

impl Stateful for Capped {
    fn state(&mut self, _: &mut State<'_>) {}
}

/// Each plugin of a family, beside a partner that handles every demand.
fn assert_refused_or_feasible<F: Family + ?Sized>() {
    for (info, demand) in F::entries().iter().flat_map(|entry| BOTH.chunks(1).map(|own| (entry.info(), own)))
    {
        let own = format!("{}.kind={}", F::NOUN, info.kind);
        let changes = ["estimator.kind=capped-y", "driver.kind=capped-y", &own, "stop.iterations=200"];
        match (Tracking { demands: demand, ..Tracking::default() }).experiment(&changes) {
            Err(error) => assert_eq!(error.kind(), ErrorKind::Unfit, "{own}: {error}"),
            Ok(experiment) => assert!(experiment.run().unwrap().report.y[0] <= CAP, "{own}"),
        }
    }
}

#[test]
fn every_method_refuses_a_binding_constraint_or_keeps_it() {
    assert!((Tracking::default().experiment(&[]).unwrap().run().unwrap().report.y[0] - 1.0).abs() < 1e-6);
    assert_refused_or_feasible::<dyn EstimatorSettings>();
    assert_refused_or_feasible::<dyn DriverSettings>();
}

#[test]
fn a_refusal_names_the_demand_and_what_handles_it() {
    let problem = Tracking { demands: &[Demand::LowerConstraints], ..Tracking::default() };
    for (changes, table, fitting) in [
        (["estimator.kind=moreau", "driver.kind=capped-y"], "estimator", "capped-y"),
        (["estimator.kind=capped-y", "driver.kind=grid"], "driver", "adam, capped-y, lbfgs, prox-gradient"),
    ] {
        let error = problem.experiment(&changes).err().unwrap();
        assert_eq!(error.key(), Some(&*format!("{table}.kind")));
        let reason = format!("it does not handle constraints on the lower level. These fit: {fitting}");
        assert!(error.to_string().contains(&reason), "{error}");
    }
}

#[test]
fn nothing_that_overlooks_a_demand_refits_or_checks_the_answer() {
    let changes = ["estimator.kind=capped-y", "driver.kind=capped-y", "stop.iterations=2"];
    let [demanding, silent] =
        [BOTH, &[]].map(|demands| Tracking { demands, ..Tracking::default() }.experiment(&changes).unwrap());
    let summary = demanding.run().unwrap().summary;
    assert_eq!((summary.status, summary.y.unwrap()[0]), (Status::IterationLimit, CAP));
    assert!(
        !summary.refit && summary.lower_check.is_none() && summary.warnings.len() == 2,
        "{:?}",
        summary.warnings
    );
    assert!(demanding.check().unwrap().estimators.is_empty());

    let summary = silent.run().unwrap().summary;
    assert!(summary.refit && summary.lower_check.is_some() && summary.y.unwrap()[0] > 0.99);
}
