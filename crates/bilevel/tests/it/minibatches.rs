//! Minibatch oracles, and the methods that draw from them.

use bilevel::Experiment;
use bilevel::core::{
    Context, Derivative, Family, Level, Oracles, Problem, ProblemSettings, Random, Snapshot, Vector,
};

use crate::golden_single_loop::whole;
use crate::support::{assert_close, estimator, example, experiment, replay, run};

const SAMPLING: [&str; 4] = ["soba", "saba", "ttsa", "stocbio"];

/// Uneven batches that cover all terms must add up to the whole derivative, directly and through stale notes.
fn assert_terms_add_up(problem: &dyn Problem, what: &str) {
    let (minibatches, mut random) = (problem.minibatches().unwrap(), Random::new(0, what));
    let mut near = |point: Vector| point.mapv(|entry| entry + 0.1 * random.normal());
    let [(old_x, old_y), (x, y)] = [(); 2].map(|()| (near(problem.start_x()), near(problem.start_y())));
    let v = near(problem.start_y());
    for level in [Level::Lower, Level::Upper] {
        let (mut batch, count) = (minibatches.minibatch(level), minibatches.terms(level));
        let mut terms = Vec::from_iter(0..count);
        random.shuffle(&mut terms);
        for derivative in [
            Derivative::CrossProduct(&v),
            Derivative::GradientY,
            Derivative::HessianProduct(&v),
            Derivative::GradientX,
        ] {
            let want = whole(problem, level, (&x, &y), derivative);
            let (mut sum, mut part) = (0.0 * &want, want.clone());
            for chosen in terms.chunks(7) {
                batch.move_to(chosen, &x, &y);
                // This leaves residuals behind, which a product may or may not use.
                if chosen[0] % 2 == 0 {
                    batch.mean(Derivative::GradientY, &mut y.clone());
                }
                batch.mean(derivative, &mut part);
                sum.scaled_add(chosen.len() as f64 / count as f64, &part);
            }
            assert_close(&sum, &want, 1e-11, &format!("{what} {level:?} {derivative:?}"));

            let Some(size) = batch.compact().map(|compact| compact.note_size(derivative)) else { continue };
            let (mut notes, mut sum) = (vec![0.0; count * size], 0.0 * &want);
            for (x, y, length) in [(&old_x, &old_y, count), (&x, &y, 7)] {
                for chosen in terms.chunks(length) {
                    batch.move_to(chosen, x, y);
                    batch.compact().unwrap().exchange(derivative, &mut notes, &mut part);
                    sum.scaled_add(1.0 / count as f64, &part);
                }
            }
            batch.compact().unwrap().add_shared(derivative, &mut sum);
            assert_close(&sum, &want, 1e-11, &format!("{what} {level:?} {derivative:?} from notes"));
        }
    }
}

#[test]
fn the_terms_of_every_problem_add_up_to_its_objectives() {
    for entry in <dyn ProblemSettings>::entries() {
        let experiment = Experiment::new(&example(entry)).unwrap();
        if experiment.problem().minibatches().is_some() {
            assert_terms_add_up(experiment.problem(), entry.info().kind);
        }
    }
    for kind in ["ridge", "logistic", "hyper-cleaning"] {
        let name = if kind == "ridge" { "diabetes" } else { "iris" };
        let text = format!("data.name = '{name}'\nproblem.kind = '{kind}'");
        assert_terms_add_up(experiment(&text, &["problem.intercept=false"]).problem(), kind);
        if kind != "hyper-cleaning" {
            assert_terms_add_up(
                experiment(&text, &["problem.per_feature=true", "data.split.folds=3"]).problem(),
                kind,
            );
        }
    }
}

#[test]
fn saba_removes_the_noise_that_holds_soba_back() {
    let text = "driver.kind = 'prox-gradient'\ndata = { name = 'diabetes', split = { folds = 3 } }\nproblem.kind = 'ridge'";
    // The distance to the nearest critical point, since there is more than one.
    let error = |kind: &str| {
        let end = run(text, &[&format!("estimator.kind={kind}"), "stop.iterations=15000"]).report.x[0];
        (end / run(text, &[&format!("problem.start={end:e}"), "driver.step=0.2", "stop.tolerance=1e-8"])
            .report
            .x[0])
            .ln()
            .abs()
    };
    let [saba, soba] = ["saba", "soba"].map(error);
    assert!(saba < 1e-4 && soba > 100.0 * saba, "{saba} {soba}");
}

#[test]
fn saba_remembers_one_number_for_each_row_and_class() {
    let text =
        "data = { name = 'iris', split = { train = 90, validation = 60 } }\nproblem.kind = 'hyper-cleaning'";
    let experiment = experiment(text, &[]);
    let (_, state) =
        replay(experiment.problem(), &Context::new(0), ["kind = 'saba'\nbatch_size = 4", ""], None, 2);
    assert_eq!(state.numbers("notes").unwrap().len(), 90 * 3);
}

#[test]
fn sampled_runs_go_on_bit_for_bit_from_a_snapshot() {
    let experiment = experiment("data.name = 'iris'\nproblem.kind = 'logistic'", &[]);
    let oracles = Oracles::new(experiment.problem());
    let smoothing =
        ["directions = 3", "variant = 'zdsba'"].map(|own| format!("kind = 'gaussian-smoothing'\n{own}"));
    for method in SAMPLING.map(|kind| format!("kind = '{kind}'\nbatch_size = 5")).into_iter().chain(smoothing)
    {
        let advance = |steps: usize, saved: Option<(Vector, Snapshot)>| {
            let (mut estimator, mut x) = (estimator(&method, &oracles), experiment.problem().start_x());
            if let Some((saved_x, state)) = saved {
                state.restore(&mut *estimator).unwrap();
                x = saved_x;
            }
            let mut direction = x.clone();
            for _ in 0..steps {
                let step = estimator.estimate(&x, 0.0, &mut direction).unwrap().suggested_step.unwrap();
                x.scaled_add(-step, &direction);
            }
            (x, Snapshot::of(&mut *estimator))
        };
        assert!(advance(57, Some(advance(63, None))) == advance(120, None), "{method}");
    }
}

#[test]
fn a_batch_size_that_cannot_matter_is_pointed_out() {
    let changes = ["estimator.kind=soba", "estimator.batch_size=8", "stop.iterations=1"];
    assert!(
        run("problem.kind = 'pricing'", &changes).summary.warnings[0].contains("`batch_size` has no effect")
    );
}

fn assert_cleans_mnist(kind: &str) {
    let mut config = bilevel::Config::open("mnist-cleaning").unwrap();
    config.set(&format!("estimator.kind={kind}")).unwrap();
    config.set("output.refit=false").unwrap();
    let summary = Experiment::new(&config).unwrap().run().unwrap().summary;
    assert!(
        summary.metric("f1").unwrap() >= 0.93 && summary.metric("test_accuracy").unwrap() >= 0.9,
        "{summary:?}"
    );
}

#[test]
#[ignore = "needs the MNIST data set in $BILEVEL_DATA"]
fn soba_cleans_mnist_with_no_setting_given() {
    assert_cleans_mnist("soba");
}

#[test]
#[ignore = "needs the MNIST data set in $BILEVEL_DATA"]
fn meha_cleans_mnist_with_no_setting_given() {
    assert_cleans_mnist("meha");
}

#[test]
#[ignore = "needs the MNIST data set in $BILEVEL_DATA"]
fn saba_cleans_mnist_with_no_setting_given() {
    assert_cleans_mnist("saba");
}

#[test]
fn a_lagging_y_does_not_drive_the_penalty_onto_its_plateau() {
    // Columns of very different sizes under one penalty, and classes that a plane almost separates.
    let (mut random, folder) = (Random::new(0, "plateau"), tempfile::tempdir().unwrap());
    let mut features = ndarray::Array2::from_shape_simple_fn((240, 20), || random.normal());
    let labels = features.column(0).mapv(|value| f64::from(value + 0.1 * random.normal() > 0.0));
    features.column_mut(1).mapv_inplace(|value| 0.01 * value);
    let file = crate::support::write_npz(folder.path(), "rows", &features, &labels);
    let text = format!("data.file = {file}\nproblem.kind = 'logistic'");
    let start = run(&text, &["stop.iterations=0"]).summary.upper_value.unwrap();
    for kind in ["soba", "saba", "bamm"] {
        let end = run(&text, &[&format!("estimator.kind={kind}")]).summary.upper_value.unwrap();
        assert!(end < start, "{kind}: {start} to {end}");
    }
}

#[test]
fn cleaning_takes_more_validation_rows_than_training_rows() {
    let text =
        "data = { name = 'iris', split = { train = 30, validation = 120 } }\nproblem.kind = 'hyper-cleaning'";
    assert!(!run(text, &["estimator.kind=soba", "stop.iterations=50"]).summary.status.is_failure());
}

#[test]
fn a_derived_series_does_not_blow_up_when_y_leaves_a_flat_spot() {
    // The rounded hinge is nearly flat at y = 0.
    let folder = tempfile::tempdir().unwrap();
    let features =
        ndarray::Array2::from_shape_fn((200, 3), |(row, column)| ((row * (column + 2)) as f64).sin());
    let targets = features.column(0).mapv(|first| f64::from(first > 0.2));
    let file = crate::support::write_npz(folder.path(), "two.npz", &features, &targets);
    let text = format!("data = {{ file = {file}, scale = 'standard' }}\nproblem.kind = 'svm'");
    for kind in ["stocbio", "ttsa"] {
        let trace = run(&text, &[&format!("estimator.kind={kind}"), "stop.iterations=30"]).trace;
        assert!(trace.iter().filter_map(|record| record.stationarity).all(|norm| norm < 100.0), "{kind}");
    }
}
