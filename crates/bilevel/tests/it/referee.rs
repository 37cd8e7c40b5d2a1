//! The referee and the tuner: what a run returns, when it ends, and what its status may claim.

use std::ops::ControlFlow;

use bilevel::core::{Random, Ranking, Record, Vector};
use bilevel::{Config, Experiment, Finished, RunFolder, Status};
use ndarray::{Array1, Array2};

use crate::support::{assert_close, config, experiment, iterates, run, write_npz};

fn formula(upper: &str, lower: &str, x: &str, y: &str) -> String {
    format!("problem = {{ kind = 'formula', upper = '{upper}', lower = '{lower}', x.x = {x}, y.y = {y} }}")
}

fn has_warning(finished: &Finished, text: &str) -> bool {
    finished.summary.warnings.iter().any(|warning| warning.contains(text))
}

/// Phi is a sum of two squares with curvatures a million apart, along the axes or between them.
#[test]
fn a_steep_start_does_not_make_a_far_point_converged() {
    let instances = [("[1000, 1] * x", [0.001, 1.0]), ("[[1000, 1000], [1, -1]] @ x", [0.5005, -0.4995])];
    for (response, solution) in instances {
        let text =
            formula("sum((y - 1)^2)", &format!("sum((y - {response})^2) / 2"), "[100.0, 50.0]", "[0.0, 0.0]");
        let estimators =
            ["aid", "bvfim", "moreau", "soba", "saba", "stocbio", "bamm", "bda", "iaptt", "darts"];
        for kind in estimators.into_iter().chain(["gaussian-smoothing"]) {
            let finished = run(&text, &[&format!("estimator.kind={kind}"), "stop.iterations=600"]);
            if finished.summary.status == Status::Converged || kind == "aid" {
                assert_close(&finished.report.x, &solution, 1e-2, kind);
            }
        }
        // Steps that the steep direction holds back, with exact gradients.
        let slow = run(&text, &["driver={ kind = 'prox-gradient', step = 2e-7 }", "stop.iterations=2000"]);
        assert_eq!(slow.summary.status, Status::Stalled);
        assert!(has_warning(&slow, "the true hypergradient still has norm"));
    }
}

/// Phi = (sqrt(x) - 1)^2 + (x - 2)^2 is least at 1 + sqrt(3) / 2.
#[test]
fn a_blow_up_does_not_make_a_far_point_converged() {
    let text = formula("(y - 1)^2 + (x - 2)^2", "(y^2 - x)^2", "100.0", "1.0");
    let finished = run(&text, &["estimator.kind=bome"]);
    assert_close(&finished.report.x, &[1.0 + 0.75_f64.sqrt()], 1e-2, "x");
}

const IRIS: &str = "data.name = 'iris'\nproblem = { kind = 'hyper-cleaning', corrupt = 0.3 }";

#[test]
fn with_nothing_set_cleaning_ends_near_the_solved_value_and_its_stored_config_does_the_same() {
    let solved = run(IRIS, &["stop.iterations=200"]).summary;
    let finished = run(IRIS, &["estimator.kind=bvfim"]);
    let [start, least, end] =
        [solved.start_upper_value, solved.upper_value, finished.summary.upper_value].map(Option::unwrap);
    assert!(end - least < 0.05 * (start - least), "{start} to {end}, where {least} can be had");
    let again = run(&finished.config, &[]).summary;
    assert_eq!((again.iterations, again.x), (finished.summary.iterations, finished.summary.x));
}

#[test]
fn the_early_stop_of_cleaning_is_not_convergence() {
    let finished = run(IRIS, &[]);
    assert_eq!(finished.summary.status, Status::StoppedEarly);
    assert_eq!(run(&finished.config, &[]).summary.status, Status::StoppedEarly);
}

#[test]
fn the_best_point_of_a_diverged_run_is_no_worse_than_the_start() {
    for kind in ["moreau", "soba", "f2sa"] {
        for tuning in ["tuning.enabled=true", "tuning.enabled=false"] {
            let text = "problem.kind = 'pricing'\ndriver = { kind = 'prox-gradient', step = 30 }";
            let summary = run(text, &[&format!("estimator.kind={kind}"), tuning]).summary;
            assert!(summary.upper_value.unwrap() <= 49.5 + 1e-9, "{kind}, {tuning}: {summary:?}");
        }
    }
}

#[test]
fn a_search_by_an_unsolved_estimator_converges_where_the_solved_one_does() {
    let text = "data = { name = 'diabetes', scale = 'standard' }\nproblem.kind = 'lasso'";
    let (solved, mixed) = (run(text, &[]).summary, run(text, &["estimator.kind=pgm-bda"]).summary);
    assert_eq!(mixed.status, Status::Converged);
    assert_close(&mixed.upper_value, &solved.upper_value, 1e-5, "Phi");
}

/// With more columns than rows, a y that is mixed with steps down F fits the validation rows best with no penalty.
#[test]
fn a_search_ranks_penalties_by_phi_and_not_by_a_y_that_has_seen_the_validation_rows() {
    let text = "problem.kind = 'lasso'
        problem.synthetic = { design = 'blocks', features = 60, nonzeros = 3, train = 40, validation = 30, noise_level = 2 }";
    let best = run(text, &["driver.kind=grid"]).summary.upper_value.unwrap();
    let value = |tuning| run(text, &["estimator.kind=pgm-bda", tuning]).summary.upper_value.unwrap();
    assert!(value("tuning.enabled=true") < 1.02 * best);
    assert!(value("tuning.enabled=false") > 1.1 * best);
}

/// Phi = (x - 1)^2 is 1 at the start, and the given step is too long.
#[test]
fn a_formula_that_climbs_has_a_start_value_and_a_warning() {
    let text = formula("(y - 1)^2", "(y - x)^2 / 2", "2.0", "0.0");
    let changes =
        ["estimator.kind=soba", "driver={ kind = 'prox-gradient', step = 3 }", "stop.iterations=20"];
    let [tuned, plain] = ["tuning.enabled=true", "tuning.enabled=false"]
        .map(|tuning| run(&text, &[&changes[..], &[tuning]].concat()));
    for finished in [&tuned, &plain] {
        assert_close(&finished.summary.start_upper_value, &[1.0], 1e-6, "the start");
        assert!(has_warning(finished, "ended above its value at the start; lower the driver's step"));
    }
    assert!(tuned.summary.upper_value.unwrap() <= 1.0 + 1e-6 && plain.summary.upper_value.unwrap() > 1e6);
}

/// Two columns of size 1 hold the signal, and three of size 1,000 hold nothing. The start suits the large ones.
#[test]
fn no_run_converges_on_a_plateau_of_the_penalty() {
    let (folder, mut random) = (tempfile::tempdir().unwrap(), Random::new(1, "plateau"));
    let features =
        Array2::from_shape_fn((120, 5), |(_, column)| random.normal() * if column < 2 { 1.0 } else { 1e3 });
    let gains = Array1::from_shape_fn(120, |row| {
        2.0 * features[[row, 0]] - features[[row, 1]] + 0.5 * random.normal()
    });
    // The noise has a variance of 0.25, against 5.25 for no model, and a coin has a loss of 0.69.
    let signs = gains.mapv(|gain| f64::from(gain > 0.0));
    let cases =
        [("ridge", &gains, 0.35 / 2.0), ("elastic-net", &gains, 0.35 / 2.0), ("logistic", &signs, 0.3)];
    let mut stuck = 0;
    for (kind, targets, most) in cases {
        let file = write_npz(folder.path(), kind, &features, targets);
        let text = format!("data = {{ file = {file}, split.folds = 4 }}\nproblem.kind = '{kind}'");
        let summary = run(&text, &[]).summary;
        assert!(summary.status == Status::Converged && summary.upper_value.unwrap() < most, "{summary:?}");
        let held = run(&text, &["tuning.enabled=false"]);
        if held.summary.upper_value.unwrap() >= most {
            assert!(held.summary.status == Status::Stalled && has_warning(&held, "on a plateau"), "{kind}");
            stuck += 1;
        }
    }
    assert!(stuck > 0, "the data has no plateau");
}

/// Phi = 1 + 10^4 (x - 0.503)^2, where Adam's derived step of 0.1 with no memory hops across the valley for ever.
const HOPPING: &str = "driver = { kind = 'adam', beta1 = 0, beta2 = 0 }
    stop = { iterations = 3000, tolerance = 0 }
    estimator.kind = 'soba'
    [problem]
    kind = 'formula'
    upper = '1 + 10000 * (y - 0.503)^2'
    lower = '(y - x)^2 / 2'
    x = { x = 0.48 }
    y = { y = 0.0 }";

#[test]
fn a_run_whose_phi_rises_goes_back_and_does_better_within_its_budget() {
    let summary = run(HOPPING, &[]).summary;
    let tuning = summary.tuning.as_ref().unwrap();
    assert!(tuning.ranked_by == Ranking::Referee && tuning.retreats > 0, "{tuning:?}");
    assert!(tuning.discarded_steps > 0 && Some(tuning.discarded.samples) < summary.samples);
    assert!(tuning.solves > 5 && Some(5 * tuning.referee.samples) <= summary.samples, "{summary:?}");
    assert!(summary.upper_value.unwrap() < 1.5, "{summary:?}");
    assert!(run(HOPPING, &["tuning.enabled=false"]).summary.upper_value.unwrap() > 6.0);

    // The step that it chose is shorter, and can be given.
    let chosen: toml::Table = tuning.chosen.parse().unwrap();
    let step = chosen["driver"]["step"].as_float().unwrap();
    assert!(step < 0.1);
    experiment(HOPPING, &[&format!("driver.step={step}")]);
}

#[test]
fn the_tuner_and_the_measurements_go_on_bit_for_bit_from_any_step() {
    let timeless = |mut finished: Finished| {
        finished.summary.seconds = 0.0;
        finished.trace.iter_mut().for_each(|record| record.seconds = 0.0);
        format!("{finished:?}")
    };
    let with_steps = |steps: usize| -> Config {
        config(HOPPING, &[&format!("stop.iterations={steps}"), "output.measure=true"])
    };
    let whole = Experiment::new(&with_steps(600)).unwrap().run().unwrap();
    assert!(whole.summary.tuning.as_ref().unwrap().retreats > 1);
    let (folder, mut go_on) =
        (tempfile::tempdir().unwrap(), |_: &Record, _: &Vector, _: &Vector| ControlFlow::Continue(()));
    let mut last = None;
    for steps in (0..=600).step_by(25) {
        let (experiment, open) = (Experiment::new(&with_steps(steps)).unwrap(), folder.path());
        last = Some(match steps {
            0 => experiment.run_in(&RunFolder::create(open, true).unwrap(), &mut go_on),
            _ => experiment.resume_in(&RunFolder::reopen(open).unwrap(), &mut go_on),
        });
    }
    assert_eq!(timeless(last.unwrap().unwrap().finished), timeless(whole));
}

#[test]
fn a_run_whose_steps_are_all_given_is_left_alone() {
    let given =
        ["driver.step=0.1", "estimator.inner_step=1", "estimator.linear_step=1", "stop.iterations=300"];
    let (tuned, plain) =
        (experiment(HOPPING, &given), experiment(HOPPING, &[&given[..], &["tuning.enabled=false"]].concat()));
    let (points, finished) = (iterates(&tuned), tuned.run().unwrap());
    assert_eq!(points, iterates(&plain));
    assert_eq!(finished.report.x, points[299].0.to_vec());
    assert_eq!(finished.summary.tuning, None);
}

#[test]
fn a_network_is_ranked_by_held_out_rows_and_says_so() {
    let summary =
        run(IRIS, &["problem.model=network", "problem.hidden_units=4", "stop.iterations=50"]).summary;
    assert_eq!(summary.tuning.as_ref().unwrap().ranked_by, Ranking::HeldOut);
    assert!(summary.tuning_note().unwrap().contains("held-out"));
}

/// Each of SimFBO's nodes takes SOBA's five derivatives on its own rows.
#[test]
fn nodes_count_the_rows_of_their_shards() {
    let text = "data = { name = 'diabetes', scale = 'standard', split = { train = 200, validation = 100 } }
        problem.kind = 'ridge'
        network.nodes = 4
        estimator = { kind = 'simfbo', inner_step = 0.1, linear_step = 0.1 }";
    let trace = run(text, &["stop.iterations=3"]).trace;
    assert_eq!(trace[2].samples - trace[1].samples, 3 * 200 + 2 * 100);
}
