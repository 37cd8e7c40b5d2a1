//! The keys of the sparse models that scikit-learn's users expect, against golden/sparse_keys.py.

use bilevel::core::{Column, Oracles, Vector};
use bilevel::data::Arrays;
use bilevel::{Experiment, Finished};
use ndarray::{Array2, Axis};
use serde_json::Value;

use crate::support::{assert_close, config, estimator, numbers, run};

const STAY: &str = "stop.iterations=0";
/// A given tolerance keeps the solver to the rows.
const ON_ROWS: &str = "estimator={ kind = 'support-implicit', tolerance = 1e-13 }";

fn golden() -> Value {
    serde_json::from_str(include_str!("../golden/sparse-keys.json")).unwrap()
}

fn rows(target: &str, chosen: &[usize]) -> Arrays {
    let golden = golden();
    let features = Array2::from_shape_vec((61, 6), numbers(&golden["X"]).to_vec()).unwrap();
    let pick = |name: &str| numbers(&golden[name]).select(Axis(0), chosen).to_vec();
    Arrays::new(features.select(Axis(0), chosen), pick(target)).weights(pick("weight"))
}

fn table(target: &str) -> Arrays {
    rows(target, &Vec::from_iter(0..61))
}

fn on(problem: &str, changes: &[&str], arrays: Arrays) -> Result<Experiment, bilevel::Error> {
    let text = format!("data = {{ scale = 'none', shuffle = false }}\nproblem = {{ {problem} }}");
    Experiment::with_data(&config(&text, changes), arrays)
}

fn fit(problem: &str, changes: &[&str], arrays: Arrays) -> Finished {
    on(problem, changes, arrays)
        .and_then(|own| own.run())
        .unwrap_or_else(|error| panic!("{problem}: {error}"))
}

fn cases() -> Vec<(String, String, Vector)> {
    let text = |value: &Value| value.as_str().unwrap().to_owned();
    let of_case = |case: &Value| (text(&case["problem"]), text(&case["target"]), numbers(&case["y"]));
    golden()["cases"].as_array().unwrap().iter().map(of_case).collect()
}

#[test]
fn the_final_model_is_that_of_an_independent_solver() {
    for (problem, target, want) in cases() {
        let mut ways = vec![vec![STAY]];
        if target == "quantity" && !problem.contains("loss") {
            let admm = "estimator={ kind = 'admm-bda', tolerance = 1e-14 }";
            ways.extend([ON_ROWS, admm].map(|way| vec![STAY, way, "output.refit=false"]));
        }
        for changes in ways {
            let finished = fit(&problem, &changes, table(&target).folds(3));
            assert_close(&finished.report.y, &want, 1e-6, &format!("{problem} {changes:?}"));
            assert_eq!(finished.summary.warnings, [""; 0], "{problem}");
        }
    }
}

#[test]
fn hypergradients_match_differences_of_phi() {
    for (problem, target, _) in cases() {
        let experiment = on(&problem, &[], table(&target).folds(3)).unwrap();
        let (oracles, x) = (Oracles::new(experiment.problem()), experiment.problem().start_x());
        let is_smooth = !problem.contains("quantile");
        let method =
            if is_smooth { "kind = 'support-implicit'" } else { "kind = 'admm-bda'\ntolerance = 1e-12" };
        // The quantile lasso's model moves in jumps, and its slope is 0 between them.
        let (mut estimator, mut gradient) = (estimator(method, &oracles), x.clone());
        estimator.estimate(&x, 1e-11, &mut gradient).unwrap();
        let mut phi = |t: f64| estimator.evaluate(&(&x + t), 1e-11).unwrap().value.unwrap();
        let slope = (phi(1e-4) - phi(-1e-4)) / 2e-4;
        assert!(slope.abs() > 1e-4 || !is_smooth, "{problem}");
        assert!((gradient.sum() - slope).abs() < 1e-6 + 1e-4 * slope.abs(), "{problem}: {gradient} {slope}");
    }
}

#[test]
fn each_fold_fits_on_its_listed_rows_alone() {
    let splits =
        [(0..20, 20..40), (5..35, 35..55)].map(|(own, held)| (Vec::from_iter(own), Vec::from_iter(held)));
    for (problem, target) in [
        ("kind = 'lasso', start = 0.05", "quantity"),
        ("kind = 'weighted-lasso', shrink = true, intercept = false, start = 0.05", "quantity"),
        ("kind = 'sparse-logistic', summed = true, start = 1", "two"),
    ] {
        let loss = |arrays: Arrays| fit(problem, &[STAY], arrays).summary.upper_value.unwrap();
        let each =
            splits.each_ref().map(|(own, held)| loss(rows(target, own).validation(rows(target, held))));
        assert_close(
            &[loss(table(target).splits(splits.clone()))],
            &[(each[0] + each[1]) / 2.0],
            1e-8,
            problem,
        );
    }
}

#[test]
fn the_loss_of_several_classes_is_that_of_the_predicted_probabilities() {
    let (features, classes) = (numbers(&golden()["X"]), numbers(&golden()["three"]));
    for multinomial in [false, true] {
        let problem = format!("kind = 'sparse-logistic', multinomial = {multinomial}");
        let finished = fit(&problem, &[], table("three").folds(3).test(table("three")));
        let model = Array2::from_shape_vec((7, 3), finished.report.y.clone()).unwrap();
        let surprise = |(row, &class): (&[f64], &f64)| {
            let odds = Vector::from_iter(row.iter().copied().chain([1.0])).dot(&model).exp();
            let chances = if multinomial { odds } else { &odds / (1.0 + &odds) };
            -(chances[class as usize] / chances.sum()).ln()
        };
        let each = Vector::from_iter(features.as_slice().unwrap().chunks(6).zip(&classes).map(surprise));
        let weights = numbers(&golden()["weight"]);
        let metric = |name: &str| finished.summary.metric(name).unwrap();
        assert_close(&[metric("test_loss")], &[each.dot(&weights) / weights.sum()], 1e-10, &problem);

        let curve = finished.report.tables.iter().find(|table| table.name == "validation_curve").unwrap();
        let Column::Numbers(means) = &curve.columns[1].1 else { panic!("the means are numbers") };
        assert!(means.iter().any(|mean| (mean - metric("validation_loss")).abs() < 1e-10), "{problem}");
    }
}

#[test]
fn each_loss_is_tuned_by_what_is_reported_and_beats_its_baseline() {
    for (loss, target) in [("poisson", "count"), ("huber", "quantity"), ("quantile", "quantity")] {
        let problem = format!("kind = 'elastic-net', l1_ratio = 0.9, loss = '{loss}'");
        let summary = fit(&problem, &["stop.iterations=4"], table(target).folds(3)).summary;
        let [own, baseline] =
            ["validation_loss", "validation_baseline_loss"].map(|name| summary.metric(name).unwrap());
        assert_close(&summary.upper_value, &[own], 1e-10, loss);
        assert!(own < 0.9 * baseline && summary.metric("validation_r2").unwrap() > 0.3, "{summary:?}");
    }
}

#[test]
fn a_softmax_is_solved_in_a_fold_that_lacks_a_class() {
    let text = "data = { name = 'iris', shuffle = false, scale = 'standard', split = { folds = 3 } }\n\
                problem = { kind = 'sparse-logistic', multinomial = true, start = 0.01 }";
    let warnings = run(text, &[STAY]).summary.warnings;
    assert!(warnings.iter().any(|warning| warning.contains("softened")), "{warnings:?}");
    assert!(!warnings.iter().any(|warning| warning.contains("used up")), "{warnings:?}");
}

#[test]
fn the_greatest_penalty_just_silences_what_unpenalised_columns_leave() {
    for problem in [
        "kind = 'lasso', unpenalized = ['x0', 'x3']",
        "kind = 'elastic-net', l1_ratio = 0.2, unpenalized = ['x0', 'x3']",
        "kind = 'group-lasso', groups = [[0, 1], [3]], shrink = true, unpenalized = ['x0', 'x3']",
    ] {
        let data = || table("quantity").validation(table("quantity"));
        let top = on(problem, &[], data()).unwrap().problem().x_bounds().unwrap().max()[0].exp();
        let nonzeros = |change: String| {
            fit(problem, &[STAY, &change], data()).summary.metric("nonzero_coefficients").unwrap()
        };
        assert_eq!(nonzeros(format!("problem.start={}", 0.999 * top)), 3.0, "{problem}");
        assert_eq!(nonzeros(format!("problem.min={}", 1.001 * top)), 2.0, "{problem}");
    }
}

#[test]
fn shrunk_penalties_do_not_flatter_the_validation_error() {
    let errors = |problem: &str| {
        let text = format!(
            "problem = {{ {problem}, synthetic = {{ design = 'blocks', features = 60, train = 80, validation = 60, \
             test = 2000 }} }}"
        );
        let summary = run(&text, &[]).summary;
        ["validation_mse", "test_mse"].map(|name| summary.metric(name).unwrap())
    };
    let [one, free, shrunk] =
        ["kind = 'lasso'", "kind = 'weighted-lasso'", "kind = 'weighted-lasso', shrink = true"].map(errors);
    assert!(shrunk[1] < 1.05 * one[1], "{shrunk:?} against {one:?}");
    assert!(shrunk[1] / shrunk[0] < 0.9 * free[1] / free[0], "{shrunk:?} against {free:?}");
}

#[test]
fn what_cannot_be_done_is_refused_with_the_fix() {
    let cases: &[(&str, &[&str], &str)] = &[
        ("kind = 'elastic-net', l1_ratio = 0", &[], "use `ridge`"),
        ("kind = 'lasso', class_weights = 'balanced'", &[], "without `loss = \"logistic\"`"),
        ("kind = 'lasso', quantile = 0.3", &[], "without `loss = \"quantile\"`"),
        ("kind = 'lasso', loss = 'quantile', quantile = 1", &[], "below 1"),
        ("kind = 'lasso', loss = 'poisson'", &[], "needs counts"),
        (
            "kind = 'lasso', loss = 'quantile'",
            &["estimator={ kind = 'admm-bda', inner_steps = 5 }"],
            "does not suit",
        ),
        ("kind = 'lasso', unpenalized = ['x11']", &[], "did you mean `x1`"),
        ("kind = 'lasso', unpenalized = ['x0', 'x1', 'x2', 'x3', 'x4', 'x5']", &[], "no penalty to tune"),
        ("kind = 'group-lasso', groups = 2, per_group = false, shrink = true", &[], "remove it"),
        ("kind = 'lasso', nonnegative = true", &["estimator.kind=vf-idca"], "knows nothing of"),
        ("kind = 'elastic-net', l1_ratio = 0.5", &["estimator.kind=vf-idca"], "knows nothing of"),
    ];
    for (problem, changes, advice) in cases {
        let error =
            on(problem, changes, table("quantity")).and_then(|own| own.run()).unwrap_err().to_string();
        assert!(error.contains(advice), "{error}");
    }
}
