//! The validation curve, the path, and the choice among penalties.

use std::ops::ControlFlow;

use bilevel::core::{Column, Record, Vector};
use bilevel::{Arrays, Experiment, Finished, RunFolder, Status};
use ndarray::{Array1, Array2};

use crate::support::{assert_close, config, experiment, refusal, run};

const DIABETES: &str = "data = { name = 'diabetes', scale = 'standard', split = { folds = 5 } }";
const IRIS: &str = "data = { name = 'iris', scale = 'standard', split = { folds = 5 } }";
const HOLD_OUT: &str = "data.split={ train = 0.5, validation = 0.5 }";

fn column(finished: &Finished, table: &str, heading: &str) -> Vec<f64> {
    let table = finished.report.tables.iter().find(|own| own.name == table).expect("no such table");
    match table.columns.iter().find(|(own, _)| own == heading) {
        Some((_, Column::Numbers(cells))) => cells.clone(),
        _ => panic!("no column {heading}"),
    }
}

fn curve(finished: &Finished, heading: &str) -> Vec<f64> {
    column(finished, "validation_curve", heading)
}

fn chosen_row(finished: &Finished) -> usize {
    curve(finished, "penalty").iter().position(|&own| own == finished.report.x[0]).expect("not on the curve")
}

fn mean_and_error(values: &[f64]) -> [f64; 2] {
    let values = Array1::from_vec(values.to_vec());
    [values.mean().unwrap(), values.std(1.0) / (values.len() as f64).sqrt()]
}

/// With one feature and no intercept, both models have a closed form.
#[test]
fn the_curve_and_the_path_of_candidates_are_those_worked_out_by_hand() {
    let a = Array1::from_iter((0..12).map(|row| f64::from(row % 5) - 1.5));
    let b = Array1::from_iter((0..12).map(|row| 2.0 * a[row] + (row as f64 * 2.1).sin()));
    let candidates = [1e9, 3.0, 0.1, 1e-13];
    for (kind, split) in ["ridge", "lasso"].into_iter().flat_map(|kind| [(kind, 3), (kind, 1)]) {
        let text = format!(
            "data = {{ shuffle = false, split = {{ {} }} }}\nproblem = {{ kind = '{kind}', intercept = false }}\n\
             choice.candidates = [0.1, 1e9, 1e-13, 3, 0.1]",
            if split == 3 { "folds = 3" } else { "train = 8, validation = 4" }
        );
        let arrays = Arrays::new(Array2::from_shape_vec((12, 1), a.to_vec()).unwrap(), b.clone());
        let finished = Experiment::with_data(&config(&text, &[]), arrays).unwrap().run().unwrap();
        assert_eq!(
            (curve(&finished, "penalty"), finished.summary.status),
            (candidates.to_vec(), Status::Converged)
        );
        let path = &finished.report.tables.iter().find(|table| table.name == "path").unwrap().columns[1].0;
        for (row, penalty) in candidates.into_iter().enumerate() {
            let fit = |fold: usize| {
                let mean =
                    |of: &Array1<f64>| (0..12).filter(|i| i / 4 != fold).map(|i| a[i] * of[i] / 8.0).sum();
                let (pull, curvature): (f64, f64) = (mean(&b), mean(&a));
                if kind == "ridge" {
                    pull / (curvature + penalty)
                } else {
                    (pull - penalty).max(0.0) / curvature
                }
            };
            let errors = |fold: usize| {
                Vec::from_iter((4 * fold..4 * fold + 4).map(|i| (a[i] * fit(fold) - b[i]).powi(2)))
            };
            let folds = Vec::from_iter((3 - split..3).map(|fold| mean_and_error(&errors(fold))[0]));
            let [mean, error] = mean_and_error(&if split == 3 { folds.clone() } else { errors(2) });
            let coefficient = (3 - split..3).map(fit).sum::<f64>() / split as f64;
            let got = ["mean", "standard_error", "fold_0"].map(|heading| curve(&finished, heading)[row]);
            assert_close(&got, &[mean, error, folds[0]], 1e-5, &text);
            assert_close(&[column(&finished, "path", path)[row]], &[coefficient], 1e-5, &text);
        }
    }
}

#[test]
fn the_result_of_a_search_is_the_least_point_of_its_curve() {
    let cases = [
        (DIABETES, "ridge", "mse"),
        (DIABETES, "lasso", "mse"),
        (IRIS, "logistic", "loss"),
        (IRIS, "sparse-logistic", "loss"),
    ];
    for (data, kind, metric) in cases {
        for split in ["seed=0", HOLD_OUT] {
            // One class against the rest is tuned by the sum of those losses, which is not that of its predictions.
            let form = if kind == "sparse-logistic" { "problem.multinomial=true" } else { "seed=0" };
            let finished = run(data, &[&format!("problem.kind={kind}"), form, split]);
            let (means, row) = (curve(&finished, "mean"), chosen_row(&finished));
            let reported = finished.summary.metric(&format!("validation_{metric}")).unwrap();
            assert_close(&[means[row]], &[reported], 1e-9, kind);
            assert!(
                means.len() > 4 && means.iter().all(|&mean| mean > 0.999 * reported),
                "{kind}: {means:?}"
            );
            assert_eq!(column(&finished, "path", "penalty"), curve(&finished, "penalty"));
        }
    }
}

#[test]
fn one_candidate_is_used_exactly_wherever_it_lies() {
    for (kind, penalty) in [("ridge", 0.1), ("ridge", 1e12), ("lasso", 1e-9), ("lasso", 1e4)] {
        let finished =
            run(DIABETES, &[&format!("problem.kind={kind}"), &format!("choice.candidates=[{penalty:e}]")]);
        assert_eq!((&finished.report.x, &finished.summary.warnings), (&vec![penalty], &Vec::new()));
        assert_eq!(column(&finished, "coefficients", "penalty")[0], penalty);
    }
    let finished = run(DIABETES, &["problem.kind=elastic-net", "choice.candidates=[[30, 5], [0.3, 0.01]]"]);
    assert_eq!((curve(&finished, "ridge_penalty"), finished.report.x), (vec![5.0, 0.01], vec![0.3, 0.01]));
}

#[test]
fn the_rule_of_one_standard_error_takes_the_largest_penalty_within_it() {
    let grid =
        format!("choice.candidates={:?}", Vec::from_iter((-30..20).map(|i| (0.15 * f64::from(i)).exp())));
    for kind in ["problem.kind=ridge", "problem.kind=lasso"] {
        for split in ["seed=0", HOLD_OUT] {
            let rule = "choice.rule=one-standard-error";
            let (listed, searched) =
                (run(DIABETES, &[kind, split, rule, &grid]), run(DIABETES, &[kind, split, rule]));
            let (means, errors) = (curve(&listed, "mean"), curve(&listed, "standard_error"));
            let best = (0..means.len()).min_by(|&a, &b| means[a].total_cmp(&means[b])).unwrap();
            let first_within = means.iter().position(|&mean| mean <= means[best] + errors[best]).unwrap();
            assert!(chosen_row(&listed) == first_within && first_within < best);
            assert!(
                first_within == 0 || (searched.report.x[0] / listed.report.x[0]).ln().abs() < 0.2,
                "{kind}"
            );
            assert_close(
                &[searched.summary.metric("validation_mse").unwrap()],
                &[curve(&searched, "mean")[chosen_row(&searched)]],
                1e-9,
                kind,
            );
        }
    }
}

#[test]
fn accuracy_or_auc_can_choose_among_the_trials() {
    for kind in ["problem.kind=logistic", "problem.kind=sparse-logistic"] {
        for metric in ["accuracy", "auc"] {
            let choice = format!("choice = {{ metric = '{metric}', candidates = [10, 0.1, 1e-2, 1e-3] }}");
            let finished = run(IRIS, &[kind, &choice]);
            let (means, row) = (curve(&finished, "mean"), chosen_row(&finished));
            let reported = finished.summary.metric(&format!("validation_{metric}")).unwrap();
            assert_close(
                &[
                    means[row],
                    mean_and_error(
                        &[0, 1, 2, 3, 4].map(|fold| curve(&finished, &format!("fold_{fold}"))[row]),
                    )[0],
                ],
                &[reported; 2],
                1e-12,
                kind,
            );
            assert!(row > 0 && means[..row].iter().all(|&mean| mean < means[row]));
            assert!(means[row..].iter().all(|&mean| mean <= means[row] + 1e-12));
        }
    }
}

#[test]
fn a_resumed_run_has_the_same_tables() {
    let choices = ["choice.rule=one-standard-error", "choice.candidates=[10, 1, 0.1, 0.01]"];
    for changes in ["problem.kind=ridge", "problem.kind=lasso"]
        .into_iter()
        .flat_map(|kind| choices.map(|own| [kind, own]))
    {
        let (place, experiment) = (tempfile::tempdir().unwrap(), experiment(DIABETES, &changes));
        let folder = RunFolder::create(place.path(), false).unwrap();
        let stop_at = |step: usize| {
            move |record: &Record, _: &Vector, _: &Vector| {
                if record.iteration == step { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
            }
        };
        let cut = experiment.run_in(&folder, &mut stop_at(2)).unwrap().finished;
        assert_eq!(cut.summary.status, Status::Interrupted);
        let resumed = experiment.resume_in(&folder, &mut stop_at(0)).unwrap().finished;
        assert_eq!(format!("{:?}", resumed.report), format!("{:?}", experiment.run().unwrap().report));
        assert!(["validation_curve.csv", "path.csv"].iter().all(|name| place.path().join(name).exists()));
    }
}

#[test]
fn a_choice_that_cannot_be_honoured_is_refused() {
    let cases = [
        (&["choice.candidates=[]"][..], "is empty"),
        (&["choice.candidates=[1, 0]"], "above 0"),
        (&["choice.candidates=[[1, 2]]"], "choice.candidates"),
        (&["choice.candidates=[1]", "driver.kind=adam"], "nothing to search for"),
        (&["choice.rule=one-standard-error", "starts=2"], "must be 1"),
        (&["choice.metric=accuracy"], "for classifiers"),
    ];
    for (changes, expected) in cases {
        let message = refusal(&format!("{DIABETES}\nproblem.kind = 'ridge'"), changes);
        assert!(message.contains(expected), "{message}");
    }
    assert!(refusal("problem.kind = 'merely-convex'\nchoice.candidates = [1]", &[]).contains("no penalties"));
}

/// The first column is 1,000 times the others, and misleads. Below the penalty that silences it lies a long plateau,
/// with a local minimum of 0.405 beside the start.
#[test]
fn the_default_search_does_not_stay_in_the_nearest_valley() {
    let rows = [
        [1000.0, 1.0, 1.0],
        [-1000.0, 1.0, -1.0],
        [1000.0, -1.0, -1.0],
        [-1000.0, -1.0, 1.0],
        [1000.0, 0.0, 0.0],
        [0.0, 0.5, 0.0],
    ];
    let least_error = |changes: &[&str]| {
        let arrays = Arrays::new(ndarray::arr2(&rows), ndarray::arr1(&[2.0, 0.0, 0.0, -2.0, 0.1, 0.25]));
        let text =
            "data = { shuffle = false, split = { train = 4, validation = 2 } }\nproblem.kind = 'ridge'";
        let summary = Experiment::with_data(&config(text, changes), arrays).unwrap().run().unwrap().summary;
        (summary.metric("validation_mse").unwrap(), summary.tuning.map_or(0, |tuning| tuning.restarts))
    };
    let (error, restarts) = least_error(&[]);
    assert_close(&[error, restarts as f64], &[0.03125, 0.0], 1e-6, "with a scan");
    assert_close(&[least_error(&["driver.scan=false", "tuning.enabled=false"]).0], &[0.405], 1e-3, "without");
}

/// As above, but the valley lies at small penalties, where a column in small units enters the model. On the way
/// there, the error rises by a half as a misleading column does.
#[test]
fn the_default_search_crosses_a_ridge_towards_small_penalties() {
    let signs = [[1.0, 1.0, 1.0], [-1.0, 1.0, -1.0], [1.0, -1.0, -1.0], [-1.0, -1.0, 1.0]];
    let train = signs.map(|[a, b, c]| [1e-4 * a, 0.1 * b, c, 0.0, 0.0]);
    let rows = [&train[..], &[[1e-4, 0.0, 0.0, 0.0, 0.0], [0.0, 0.07, 0.0, 0.0, 0.0]]].concat();
    let arrays = Arrays::new(ndarray::arr2(&rows), ndarray::arr1(&[2.0, 0.0, 0.0, -2.0, 1.0, 0.0]));
    let text = "data = { shuffle = false, split = { train = 4, validation = 2 } }\nproblem.kind = 'ridge'";
    let summary = Experiment::with_data(&config(text, &[]), arrays).unwrap().run().unwrap().summary;
    assert_close(&summary.metric("validation_mse"), &[0.7 * 0.7 / 2.0], 1e-4, "both columns in the model");
}
