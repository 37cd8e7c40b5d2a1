//! linfa's `Fit` and `Predict`, against scikit-learn, CVXPY, closed forms and the predictions for a file.

use std::fmt;

use bilevel::builder::{Builder, Kind};
use bilevel::core::Column;
use bilevel::data::{Scale, Target};
use bilevel::drivers::ProxGradient;
use bilevel::estimators::{Aid, AidInnerSolver};
use bilevel::linfa::prelude::*;
use bilevel::problems::{HyperCleaning, HyperCleaningModel, Lasso, Logistic, Ridge, SparseLogistic, Svm};
use bilevel::tables::{Data, DataSplit};
use bilevel::{Arrays, ErrorKind, Experiment, Model, Predictor, SparseMatrix};
use ndarray::{Array1, Array2, Axis, Ix1, array, s};
use serde_json::Value;

use crate::support::{assert_close, numbers, run};

/// The table of golden/sparse_models.py.
fn golden() -> (Value, Array2<f64>) {
    let golden: Value = serde_json::from_str(include_str!("../golden/sparse-models.json")).unwrap();
    let x = numbers(&golden["X"]).into_shape_with_order((48, 30)).unwrap();
    (golden, x)
}

fn in_order() -> Builder {
    Experiment::builder().data(Data::new().shuffle(false))
}

#[test]
fn coefficients_match_scikit_learn_and_cvxpy() {
    let (golden, x) = golden();
    for case in golden["cases"].as_array().unwrap() {
        let text = case["problem"].as_str().unwrap();
        let keys: toml::Value = format!("{{ {text} }}").parse().unwrap();
        let keys = keys.as_table().unwrap().iter();
        let problem = keys.fold(Kind::new(""), |kind, (key, value)| kind.set(key, value.clone()));
        let target = if text.contains("logistic") || text.contains("svm") { "label" } else { "target" };
        let mut dataset = Dataset::new(x.clone(), numbers(&golden[target]));
        if case["weighted"] == true {
            dataset = dataset.with_weights(numbers(&golden["weight"]).mapv(|weight| weight as f32));
        }
        let split = Data::new().split(DataSplit::new().train(24).validation(24));
        let model = in_order().data(split).problem(problem).iterations(0).fit(&dataset).unwrap();
        let mut expected = numbers(&case["y"]).to_vec();
        expected.resize(31, 0.0);
        let got = model.coefficients().into_iter().chain(model.intercepts());
        assert_close(got, &expected, case["tolerance"].as_f64().unwrap(), text);
    }
}

#[test]
fn the_tuned_penalty_is_that_of_scikit_learns_path() {
    let (golden, x) = golden();
    let dataset = Dataset::new(x, numbers(&golden["target"]));
    let model = in_order().problem(Lasso::new()).folds(4).fit(&dataset).unwrap();
    let got = [model.run().report.x[0], model.run().summary.metric("validation_mse").unwrap()];
    for (got, key, tolerance) in [(got[0], "penalty", 0.05), (got[1], "mse", 2e-3)] {
        assert!((got / golden["four_folds"][key].as_f64().unwrap() - 1.0).abs() < tolerance, "{key}: {got}");
    }
}

/// On a standardised column, ridge shrinks the least-squares slope by 1 + penalty.
#[test]
fn coefficients_are_in_the_users_units_and_use_every_row() {
    let x = Array1::from_iter((0..30).map(|row| 1000.0 + 50.0 * f64::from(row)));
    let y = Array1::from_iter((0..30).map(|row| f64::from(row + 7 * row % 11)));
    let (mean_x, mean_y) = (x.mean().unwrap(), y.mean().unwrap());
    let least_squares = (&x - mean_x).dot(&y) / (30.0 * x.var(0.0));
    let dataset = Dataset::new(x.insert_axis(Axis(1)), y).with_feature_names(vec!["area"]);
    let builder = Experiment::builder().problem(Ridge::new().start(0.25)).scale(Scale::Standard);
    let model = builder.iterations(0).fit(&dataset).unwrap();
    let slope = least_squares / 1.25;
    assert_close(model.coefficients(), &[slope], 1e-9, "the slope");
    assert_close(model.intercepts(), &[mean_y - slope * mean_x], 1e-8, "the intercept");
    let expected = [mean_y - slope * mean_x, mean_y + slope * 100.0];
    assert_close(&model.predict(&array![[0.0], [mean_x + 100.0]]), &expected, 1e-8, "the predictions");
    assert_eq!(model.feature_names(), ["area"]);
}

#[test]
fn predictions_and_probabilities_are_those_for_a_csv_file() {
    let iris = linfa_datasets::iris().map_targets(|&class| ["z", "a", "m"][class].to_owned());
    let (folder, mut text) = (tempfile::tempdir().unwrap(), "a,b,c,d,y\n".to_owned());
    for (row, label) in iris.records.rows().into_iter().zip(&iris.targets) {
        text += &format!("{},{},{},{},{label}\n", row[0], row[1], row[2], row[3]);
    }
    let file = folder.path().join("iris.csv");
    std::fs::write(&file, text).unwrap();
    let data = format!("data = {{ file = '{}', target = 'y', split.folds = 5 }}", file.display());
    for (kind, model) in
        [("logistic", Logistic::new().fit(&iris)), ("sparse-logistic", SparseLogistic::new().fit(&iris))]
    {
        let (model, from_file) = (model.unwrap(), run(&format!("{data}\nproblem.kind = '{kind}'"), &[]));
        let columns = Predictor::of(&from_file).unwrap().predict(&file).unwrap().table.columns;
        assert_eq!(model.classes(), ["a", "m", "z"]);
        assert_eq!(columns[1].1, Column::Text(model.predict(&iris).to_vec()));
        let probabilities = model.probabilities(&iris.records).unwrap();
        for (own, (_, of_file)) in probabilities.columns().into_iter().zip(&columns[2..]) {
            assert_eq!(Column::Numbers(own.to_vec()), *of_file);
        }
        let by_hand = iris.records.dot(&model.coefficients().t()) + model.intercepts();
        assert_close(&model.scores(&iris.records).unwrap(), &by_hand, 1e-12, kind);
    }
}

#[test]
fn labels_come_back_as_the_users_own() {
    #[derive(Clone, Copy, Debug, PartialEq)]
    enum Side {
        Left,
        Right,
    }
    impl fmt::Display for Side {
        fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
            fmt::Debug::fmt(self, formatter)
        }
    }
    impl Target for Side {}

    fn check<T: Target + PartialEq + fmt::Debug>(low: T, high: T, classes: [T; 2]) {
        let x = Array2::from_shape_fn((20, 1), |(row, _)| row as f32);
        let y = Array1::from_iter((0..20).map(|row| if row < 10 { low.clone() } else { high.clone() }));
        let model = Svm::new().fit(&Dataset::new(x, y)).unwrap();
        assert_eq!(model.predict(&array![[17.0_f32], [2.0]]), array![high, low]);
        assert_eq!(model.classes(), classes);
    }
    check(10_usize, 2, [2, 10]);
    check(-1_i32, 1, [-1, 1]);
    check(3.0_f32, -4.0, [-4.0, 3.0]);
    check(true, false, [false, true]);
    check("no", "yes", ["no", "yes"]);
    check(Side::Right, Side::Left, [Side::Left, Side::Right]);
}

#[test]
fn sparse_rows_give_the_model_and_the_predictions_of_dense_ones() {
    let (golden, x) = golden();
    let (x, y) = (x.slice(s![.., 15..]), numbers(&golden["target"]));
    let mut sparse = SparseMatrix::new(15);
    for row in x.rows() {
        sparse.push_row(row.iter().copied().enumerate().filter(|entry| entry.1 != 0.0)).unwrap();
    }
    let builder = Lasso::new().start(0.1).folds(4).scale(Scale::Standard).iterations(0);
    let dense = builder.fit(&DatasetBase::new(x, y.view())).unwrap();
    let model =
        Model::from_run(builder.data(Arrays::new(&sparse, &y)).build().unwrap().run().unwrap(), &y).unwrap();
    assert_close(model.coefficients(), dense.coefficients(), 1e-6, "the coefficients");
    assert_close(&model.try_predict(&sparse).unwrap(), &dense.predict(&x), 1e-6, "the predictions");
    assert_eq!(dense.try_predict(&sparse).unwrap(), dense.predict(&x));
}

#[test]
fn linfa_can_cross_validate_the_tuning_itself() {
    let mut diabetes = linfa_datasets::diabetes();
    let scores = diabetes.cross_validate_single(3, &[Ridge::new()], |predicted, truth| predicted.r2(truth));
    let scores: Result<Array1<f64>, bilevel::Error> = scores;
    // Least squares explains about half of the variance (Efron and others, 2004).
    assert!((0.4..0.55).contains(&scores.unwrap()[0]));
}

#[test]
fn a_failed_run_is_an_error_and_no_model() {
    let diabetes = linfa_datasets::diabetes();
    let wild = Aid::new().inner_solver(AidInnerSolver::Gradient).inner_step(1e3).inner_steps(50);
    let builder = Ridge::new().folds(3).estimator(wild).driver(ProxGradient::new().step(1.0));
    assert!(builder.clone().data(&diabetes).build().unwrap().run().unwrap().summary.status.is_failure());
    let error = builder.fit(&diabetes).unwrap_err();
    assert!(error.kind() == ErrorKind::Run && error.to_string().contains("so there is no model"), "{error}");

    let mut unsolved = Ridge::new().fit(&diabetes).unwrap().run().clone();
    unsolved.summary.refit = false;
    let message = Model::<f64>::from_run(unsolved, []).unwrap_err().to_string();
    assert!(message.contains("could not be fitted at the tuned penalties"), "{message}");
}

#[test]
fn what_cannot_be_fitted_or_predicted_is_refused() {
    let (diabetes, iris) = (linfa_datasets::diabetes(), linfa_datasets::iris());
    let network = HyperCleaning::new().model(HyperCleaningModel::Network);
    let held_out = Data::new().split(DataSplit::new().validation(50));
    let empty: Dataset<f64, f64, Ix1> = Dataset::new(Array2::zeros((0, 2)), Array1::zeros(0));
    let (ridge, logistic) = (Ridge::new().fit(&diabetes).unwrap(), Logistic::new().fit(&iris).unwrap());
    let cases = [
        (Ridge::new().fit(&iris).err(), "the targets are of type `usize`"),
        (Logistic::new().fit(&diabetes).err(), "are not classes"),
        (Lasso::new().fit(&empty).err(), "0 rows"),
        (Experiment::builder().data(held_out).problem(network).fit(&iris).err(), "fits no linear model"),
        (Ridge::new().folds(3).data(&diabetes).fit(&diabetes).err(), "the builder has arrays"),
        (ridge.try_predict(&iris.records).err(), "it has 4 feature columns, but the training data has 10"),
        (ridge.try_predict(&diabetes.records * f64::NAN).err(), "row 0 (counting from 0)"),
        (ridge.try_predict(Array2::from_elem((1, 10), f64::MAX)).err(), "the score of row 0 overflows"),
        (ridge.probabilities(&diabetes.records).err(), "has no probabilities"),
        (Model::from_run(logistic.run().clone(), &[0, 2]).err(), "no target is of the class \"1\""),
    ];
    for (error, expected) in cases {
        let message = error.expect(expected).to_string();
        assert!(message.contains(expected), "{message}");
    }
    assert!(ridge.predict(&Array2::<f64>::zeros((0, 10))).is_empty());
}
