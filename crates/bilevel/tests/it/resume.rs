//! Checkpoints: going on bit for bit, and refusing what would not.

use std::fs;
use std::ops::ControlFlow;
use std::path::Path;

use bilevel::core::{DriverSettings, EstimatorSettings, Family, ProblemSettings, Record, Vector};
use bilevel::core::{Feature, Features, Info};
use bilevel::{Config, Error, Experiment, Finished, RunFolder, Status};

use crate::support::{config, example, run, write_npz};

fn go_on(_: &Record, _: &Vector, _: &Vector) -> ControlFlow<()> {
    ControlFlow::Continue(())
}

fn start(config: &Config, folder: &Path) -> Finished {
    Experiment::new(config)
        .unwrap()
        .run_in(&RunFolder::create(folder, true).unwrap(), &mut go_on)
        .unwrap()
        .finished
}

fn resume(config: &Config, folder: &Path) -> Result<Finished, Error> {
    Ok(Experiment::new(config)?.resume_in(&RunFolder::reopen(folder)?, &mut go_on)?.finished)
}

/// Everything but the times, as text so that NaN equals itself.
fn timeless(mut finished: Finished) -> String {
    finished.summary.seconds = 0.0;
    finished.trace.iter_mut().for_each(|record| record.seconds = 0.0);
    format!("{finished:?}")
}

#[test]
fn ten_steps_and_ten_more_are_twenty_for_every_estimator_and_driver() {
    let folder = tempfile::tempdir().unwrap();
    let (estimators, drivers) = (<dyn EstimatorSettings>::entries(), <dyn DriverSettings>::entries());
    // No example has constraints. The methods that need them are resumed in constraints/methods.rs.
    let needs_constraints = |info: &&Info| {
        info.needs.iter().any(|need| Features::CONSTRAINED.with(Feature::Search).contains(need))
    };
    let infos = estimators.iter().map(|entry| entry.info()).chain(drivers.iter().map(|entry| entry.info()));
    let mut untried = Vec::from_iter(infos.filter(|info| !needs_constraints(info)).map(|info| info.kind));
    for estimator in estimators.iter().map(|entry| entry.info()) {
        for driver in drivers.iter().map(|entry| entry.info()) {
            let with_steps = |mut config: Config, steps: usize| {
                for (table, info) in [("estimator", estimator), ("driver", driver)] {
                    config.set(&format!("{table}={{ kind = '{}' }}", info.kind)).unwrap();
                    info.example.lines().for_each(|line| config.set(&format!("{table}.{line}")).unwrap());
                }
                config.set(&format!("stop={{ iterations = {steps}, tolerance = 0 }}")).unwrap();
                config
            };
            // The first problem within the pair's theory; a plain quadratic would be solved in too few steps.
            let fits = |problem: &Config| Experiment::new(&with_steps(problem.clone(), 20)).is_ok();
            let problems = <dyn ProblemSettings>::entries().into_iter().filter(|entry| {
                estimator.needs.union(estimator.assumes).first_missing_from(entry.info().offers).is_none()
            });
            let mut problems = Vec::from_iter(problems);
            problems.sort_by_key(|entry| !["log-cosh", "lasso", "ridge"].contains(&entry.info().kind));
            let Some(problem) = problems.into_iter().take(3).map(example).find(fits) else { continue };

            let twenty = with_steps(problem.clone(), 20);
            let whole = Experiment::new(&twenty).unwrap().run().unwrap();
            start(&with_steps(problem, 10), folder.path());
            assert_eq!(
                timeless(resume(&twenty, folder.path()).unwrap()),
                timeless(whole),
                "{} {}",
                estimator.kind,
                driver.kind
            );
            untried.retain(|kind| ![estimator.kind, driver.kind].contains(kind));
        }
    }
    assert_eq!(untried, [""; 0]);
}

#[test]
fn a_converged_run_goes_on_only_under_a_tighter_tolerance() {
    let (folder, text) =
        (tempfile::tempdir().unwrap(), "problem.kind = 'quadratic'\ndriver.step = 1\nstop.tolerance = 1e-3");
    let first = start(&config(text, &[]), folder.path());
    assert_eq!(first.summary.status, Status::Converged);
    assert_eq!(timeless(resume(&config(text, &[]), folder.path()).unwrap()), timeless(first));
    let tighter = ["stop.tolerance=1e-6"];
    assert_eq!(
        timeless(resume(&config(text, &tighter), folder.path()).unwrap()),
        timeless(run(text, &tighter))
    );
}

#[test]
fn any_other_change_and_any_damage_is_refused_and_harms_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let write_data = |last: f64| {
        let features = ndarray::Array2::from_shape_fn((20, 2), |(i, j)| {
            if (i, j) == (19, 1) { last } else { (i * i + j) as f64 % 7.0 }
        });
        write_npz(folder.path(), "table", &features, &Vector::linspace(0.0, 1.0, 20))
    };
    let text = format!(
        "data.file = {}\nproblem.kind = 'ridge'\ndriver.kind = 'adam'\nstop.iterations = 5",
        write_data(1.0)
    );
    let out = folder.path().join("run");
    start(&config(&text, &[]), &out);
    let refusal =
        |changes: &[&str]| resume(&config(&text, changes), &out).expect_err("it was resumed").to_string();
    assert!(refusal(&["driver.beta1=0.5"]).contains("driver.beta1: was 0.9"));
    assert!(refusal(&["driver.step=0.5"]).contains("driver.step: was left out"));
    assert!(refusal(&["seed=1"]).contains("seed: was 0"));
    assert!(refusal(&["stop.iterations=4"]).contains("has taken 5 steps"));
    write_data(1.5);
    assert!(refusal(&[]).contains("data: has changed"));
    write_data(1.0);

    let (path, whole) = (out.join("checkpoint.bin"), fs::read(out.join("checkpoint.bin")).unwrap());
    let mut flipped = whole.clone();
    flipped[whole.len() / 2] ^= 1;
    for damaged in [&whole[..0], &whole[..21], &whole[..whole.len() / 2], &whole[..whole.len() - 1], &flipped]
    {
        fs::write(&path, damaged).unwrap();
        assert!(refusal(&[]).contains("cut off or damaged"));
    }
    fs::write(&path, whole).unwrap();
    assert!(out.join("summary.json").exists());
    assert_eq!(resume(&config(&text, &["stop.iterations=6"]), &out).unwrap().summary.iterations, 6);
}

#[test]
fn a_folder_serves_one_run_at_a_time() {
    let folder = tempfile::tempdir().unwrap();
    let _held = RunFolder::create(folder.path(), false).unwrap();
    assert!(!cfg!(unix) || RunFolder::reopen(folder.path()).unwrap_err().to_string().contains("another run"));
}
