//! What every method in the registry must do with constraints.

use std::ops::ControlFlow;

use bilevel::core::{DriverSettings, EstimatorSettings, Family, Record, Vector};
use bilevel::{ErrorKind, Experiment, Finished, RunFolder, Status};

use super::{BARD, scalar};
use crate::support::{config, experiment, run};

/// Without its constraint, the problem ends at x = y = 1.
#[test]
fn every_pairing_refuses_a_binding_constraint_or_keeps_it() {
    let mut accepted = Vec::new();
    for rows in [[&["y <= 0.5"][..], &[]], [&[], &["y <= 0.5"]]] {
        let text = scalar("(y - 2)^2 + x^2", "(y - x)^2", rows);
        for estimator in <dyn EstimatorSettings>::entries().iter().map(|entry| entry.info().kind) {
            for driver in <dyn DriverSettings>::entries().iter().map(|entry| entry.info().kind) {
                let method = [format!("estimator.kind={estimator}"), format!("driver.kind={driver}")];
                match Experiment::new(&config(&text, &[&method[0], &method[1], "stop.iterations=1000"])) {
                    Err(error) => assert_eq!(error.kind(), ErrorKind::Unfit, "{method:?}: {error}"),
                    Ok(experiment) => {
                        let summary = experiment.run().unwrap().summary;
                        let (x, y) = (summary.x.as_ref().unwrap()[0], summary.y.as_ref().unwrap()[0]);
                        assert!(y <= 0.5 + 1e-7 && (y - x.min(0.5)).abs() < 1e-7, "{method:?} {summary:?}");
                        assert!(
                            summary.claim.is_some() && summary.upper_value < Some(2.7),
                            "{method:?} {summary:?}"
                        );
                        accepted.push(estimator);
                    }
                }
            }
        }
    }
    accepted.sort_unstable();
    accepted.dedup();
    assert_eq!(accepted, ["bic-gaffa", "branch-and-bound", "implicit-kkt", "implicit-sqp", "relaxed-kkt"]);
}

/// Everything but the times, as text so that NaN equals itself.
fn timeless(mut finished: Finished) -> String {
    finished.summary.seconds = 0.0;
    finished.trace.iter_mut().for_each(|record| record.seconds = 0.0);
    format!("{finished:?}")
}

#[test]
fn an_interrupted_run_has_a_feasible_point_and_goes_on_bit_for_bit() {
    let folder = tempfile::tempdir().unwrap();
    let curved = "problem.upper=(x - 4.2)^4 + exp(y / 9)";
    let methods: [&[&str]; 6] = [
        &["estimator.kind=branch-and-bound"],
        &["estimator.kind=branch-and-bound", "estimator.nodes=1"],
        &["estimator.kind=relaxed-kkt", curved],
        &["estimator.kind=implicit-sqp", curved],
        &["estimator.kind=implicit-kkt", curved],
        &["estimator.kind=bic-gaffa", curved, "stop.iterations=40"],
    ];
    for method in methods {
        let mut stop = |record: &Record, _: &Vector, _: &Vector| match record.iteration {
            ..2 => ControlFlow::Continue(()),
            _ => ControlFlow::Break(()),
        };
        let created = RunFolder::create(folder.path(), true).unwrap();
        let first = experiment(BARD, method).run_in(&created, &mut stop).unwrap().finished.summary;
        assert!(
            first.status == Status::Interrupted && first.lower_check.unwrap().is_minimiser,
            "{method:?} {first:?}"
        );
        drop(created);
        let mut go_on = |_: &Record, _: &Vector, _: &Vector| ControlFlow::Continue(());
        let resumed =
            experiment(BARD, method).resume_in(&RunFolder::reopen(folder.path()).unwrap(), &mut go_on);
        assert_eq!(timeless(resumed.unwrap().finished), timeless(run(BARD, method)), "{method:?}");
    }
    let late = run(BARD, &["stop.seconds=1e-9"]).summary;
    assert_eq!((late.status, late.iterations), (Status::TimeLimit, 0));
}

#[test]
fn a_run_that_began_under_the_earlier_default_goes_on_under_it() {
    let folder = tempfile::tempdir().unwrap();
    let text = scalar("(y - 2)^4 + x^2", "(y - x)^2", [&[], &[]]).replace("y.y = 0", "y.y.max = 3");
    let mut go_on = |_: &Record, _: &Vector, _: &Vector| ControlFlow::Continue(());
    let begun = experiment(&text, &["estimator.kind=active-set", "stop.iterations=2"]);
    begun.run_in(&RunFolder::create(folder.path(), true).unwrap(), &mut go_on).unwrap();
    let resumed = experiment(&text, &[]).resume_in(&RunFolder::reopen(folder.path()).unwrap(), &mut go_on);
    assert_eq!(timeless(resumed.unwrap().finished), timeless(run(&text, &["estimator.kind=active-set"])));
}
