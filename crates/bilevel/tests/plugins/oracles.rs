//! Oracles that fail, and oracles that must stay on the caller's thread.

use std::collections::HashSet;
use std::ops::ControlFlow;
use std::thread;

use bilevel::core::{Record, Vector};
use bilevel::{ErrorKind, Status};

use crate::tracking::Tracking;

#[test]
fn an_oracles_error_fails_the_run_wherever_it_comes() {
    let methods: [&[&str]; 6] = [
        &["estimator.kind=aid"],
        &["estimator.kind=soba"],
        &["estimator.kind=moreau"],
        &["estimator.kind=gaussian-smoothing"],
        &["estimator.kind=aid", "driver.kind=random"],
        &["estimator.kind=aid", "starts=3"],
    ];
    for method in methods {
        let changes = [method, &["stop.iterations=5", "regularizer={kind='box',min=-3,max=3}"]].concat();
        let sound = Tracking::default();
        assert!(!sound.experiment(&changes).unwrap().run().unwrap().summary.status.is_failure());
        // From the first call, through the loop, the refit and the lower check, to the very last.
        for good_calls in (0..sound.calls()).rev().step_by(sound.calls() / 100 + 1).chain([0]) {
            let problem = Tracking { good_calls: Some(good_calls), ..Tracking::default() };
            let what = format!("{method:?} after {good_calls} calls");
            match problem.experiment(&changes).and_then(|experiment| experiment.run()) {
                Err(error) => assert_eq!(error.kind(), ErrorKind::Oracle, "{what}: {error}"),
                Ok(finished) => {
                    let summary = finished.summary;
                    assert_eq!(summary.status, Status::Failed, "{what}");
                    assert!(summary.failure.unwrap().starts_with("the user's function"), "{what}");
                    let is_misreport =
                        |warning: &String| warning.contains("diverge") || warning.contains("afresh");
                    assert!(!summary.warnings.iter().any(is_misreport), "{what}: {:?}", summary.warnings);
                    assert!(finished.report.x[0].is_finite() && finished.report.y[0].is_finite(), "{what}");
                }
            }
        }
    }
}

#[test]
fn a_step_that_met_an_oracles_error_is_not_retried() {
    let changes = ["estimator.kind=soba", "stop.iterations=40", "stop.tolerance=0"];
    let sound = Tracking::default();
    let mut session = sound.experiment(&changes).unwrap().session().unwrap();
    let counts = Vec::from_iter(std::iter::from_fn(|| session.step().map(|_| sound.calls())));

    let problem = Tracking { good_calls: Some(counts[29]), ..Tracking::default() };
    assert_eq!(problem.experiment(&changes).unwrap().run().unwrap().summary.iterations, 30);
    assert!(problem.calls() <= counts[30], "{} calls, and {counts:?}", problem.calls());
}

#[test]
fn check_reports_an_oracles_error_and_blames_no_derivative() {
    let sound = Tracking::default();
    let experiment = sound.experiment(&[]).unwrap();
    let before = sound.calls();
    assert!(experiment.check().unwrap().passed());
    for more in [3, 500] {
        let problem = Tracking { good_calls: Some(before + more), ..Tracking::default() };
        let check = problem.experiment(&[]).unwrap().check().unwrap();
        assert!(!check.passed() && check.derivatives.is_empty());
        assert!(check.failure.unwrap().starts_with("the user's function"));
    }
}

#[test]
fn a_problem_can_keep_all_work_on_the_callers_thread() {
    let here = HashSet::from([thread::current().id()]);
    for method in ["estimator.kind=aid", "estimator.kind=gaussian-smoothing"] {
        let [kept, free] = [true, false].map(|needs_callers_thread| {
            let problem = Tracking { needs_callers_thread, ..Tracking::default() };
            let experiment = problem.experiment(&[method, "starts=3", "stop.iterations=4"]).unwrap();
            let mut observe = |_: &Record, _: &Vector, _: &Vector| {
                problem.threads.lock().unwrap().insert(thread::current().id());
                ControlFlow::Continue(())
            };
            let finished = experiment.run_observed(&mut observe).unwrap();
            experiment.session().unwrap().step();
            assert_eq!(*problem.threads.lock().unwrap() == here, needs_callers_thread, "{method}");
            (finished.report.x, finished.summary.starts)
        });
        assert_eq!(kept, free);
    }
}
