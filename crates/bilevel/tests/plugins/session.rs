//! A run that its caller steps.

use std::ops::ControlFlow;

use bilevel::Status;
use bilevel::core::{Record, Vector};

use crate::experiment;
use crate::tracking::Tracking;

const TOY: &str = "problem = { kind = 'log-cosh', start = 0.5 }\nstop.iterations = 6";

#[test]
fn a_session_outlives_its_experiment_on_another_thread_and_takes_the_steps_of_a_run() {
    for method in ["estimator.kind=aid", "estimator.kind=soba", "estimator.kind=moreau"] {
        let mut observed = Vec::new();
        let mut keep = |record: &Record, x: &Vector, y: &Vector| {
            observed.push((record.iteration, record.calls, x.clone(), y.clone()));
            ControlFlow::Continue(())
        };
        let whole = experiment(TOY, &[method]).run_observed(&mut keep).unwrap();

        let mut session = experiment(TOY, &[method]).session().unwrap();
        let stepping = std::thread::spawn(move || {
            let mut steps = Vec::new();
            while let Some(record) = session.step() {
                steps.push((record.iteration, record.calls, session.x().clone(), session.y().clone()));
            }
            assert!(session.step().is_none());
            (steps, session.finish().unwrap())
        });
        let (steps, mut finished) = stepping.join().unwrap();
        finished.summary.seconds = whole.summary.seconds;
        assert!(!steps.is_empty() && steps == observed, "{method}");
        assert_eq!(finished.summary, whole.summary);
    }
}

#[test]
fn each_step_is_the_one_that_the_formula_gives() {
    // Phi' = 2 x - 2, so a step of 1/4 halves the distance to 1.
    let changes = ["estimator.kind=aid", "driver.kind=prox-gradient", "driver.step=0.25"];
    let mut session = Tracking::default().experiment(&changes).unwrap().session().unwrap();
    for expected in [0.5, 0.75, 0.875] {
        session.step().unwrap();
        assert!((session.x()[0] - expected).abs() < 1e-6, "{}", session.x());
    }
    let summary = session.finish().unwrap().summary;
    assert_eq!((summary.status, summary.iterations, summary.refit), (Status::Interrupted, 3, true));
    assert!((summary.y.unwrap()[0] - 0.875).abs() < 1e-6);
}

#[test]
fn a_session_that_is_finished_at_its_limit_or_unstepped_says_so() {
    for (steps, status) in [(0, Status::Interrupted), (6, Status::IterationLimit)] {
        let mut session = experiment(TOY, &["estimator.kind=soba"]).session().unwrap();
        assert_eq!((0..steps).filter_map(|_| session.step()).count(), steps);
        let summary = session.finish().unwrap().summary;
        assert_eq!((summary.status, summary.iterations), (status, steps));
    }
}

#[test]
fn a_session_takes_several_starts_in_turn() {
    let experiment = experiment(TOY, &["estimator.kind=soba", "starts=3", "stop.iterations=2"]);
    let mut session = experiment.session().unwrap();
    let iterations = Vec::from_iter(std::iter::from_fn(|| Some(session.step()?.iteration)));
    assert_eq!(iterations, [1, 2, 1, 2, 1, 2]);
    let (mut summary, whole) = (session.finish().unwrap().summary, experiment.run().unwrap().summary);
    summary.seconds = whole.seconds;
    assert_eq!(summary, whole);

    let mut session = experiment.session().unwrap();
    assert_eq!((0..2).filter_map(|_| session.step()).count(), 2);
    let summary = session.finish().unwrap().summary;
    assert_eq!((summary.status, summary.starts.unwrap().count), (Status::Interrupted, 1));
}
