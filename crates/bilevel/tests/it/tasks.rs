//! `tune` and `clean` on arrays, and the last fit on all rows.

use bilevel::ndarray::{Array1, Array2, Axis};
use bilevel::{Arrays, Config, Experiment, Finished, Predictor};

fn column() -> (Array2<f64>, Array1<f64>) {
    let x = Array1::from_shape_fn(40, |row| (row * row % 23) as f64 / 4.0);
    let y = Array1::from_shape_fn(40, |row| 0.7 * x[row] + (row * 7 % 11) as f64 / 2.0);
    (x.insert_axis(Axis(1)), y)
}

fn tune(text: &str, arrays: Arrays) -> Finished {
    Experiment::tune(&Config::parse(text).unwrap(), Some(arrays)).unwrap().run().unwrap()
}

fn metric(run: &Finished, name: &str) -> Option<f64> {
    run.report.metrics.iter().find(|(own, _)| own == name).map(|(_, value)| *value)
}

#[test]
fn the_last_fit_has_every_row_and_the_test_figure_has_not() {
    let (x, y) = column();
    let [dx, dy] = [x.column(0).to_owned(), y.clone()].map(|values| &values - values.mean().unwrap());
    let (covariance, variance) = (dx.dot(&dy) / 40.0, dx.dot(&dx) / 40.0);
    let ridge = |penalty: f64| covariance / (variance + penalty);
    let lasso = |penalty: f64| (covariance - penalty).max(0.0) / variance;
    let slopes: [(_, &dyn Fn(f64) -> f64); 2] = [("ridge", &ridge), ("lasso", &lasso)];
    for ((kind, slope), split) in slopes.into_iter().zip(["", "split.validation = 0.3"]) {
        let text =
            format!("problem.kind = '{kind}'\nchoice.candidates = [0.3]\n[data]\nscale = 'none'\n{split}\n");
        let all = tune(&text, Arrays::new(&x, &y));
        let part = tune(&format!("output.fit_all_rows = false\n{text}"), Arrays::new(&x, &y));
        assert!((all.report.y[0] - slope(0.3)).abs() < 1e-7, "{kind}: {:?}", all.report.y);
        assert!((part.report.y[0] - slope(0.3)).abs() > 1e-3);
        assert_eq!(metric(&all, "test_mse").unwrap(), metric(&part, "test_mse").unwrap());
        assert_eq!(metric(&all, "rows_in_final_fit"), Some(40.0));
        let predicted = Predictor::of(&all).unwrap().predict_rows(&x).unwrap().scores;
        assert!((predicted.mean().unwrap() - y.mean().unwrap()).abs() < 1e-7);
    }
}

#[test]
fn classes_of_one_and_two_rows_do_not_stop_it() {
    let labels =
        (0..40).map(|row| ["once", "twice", "twice"].get(row).unwrap_or(&["a", "b"][row % 2]).to_owned());
    let run = tune("", Arrays::new(column().0, labels));
    assert!(run.config.contains("stratify = true") && run.summary.problem == "logistic");
    // The column says nothing of the class, so the model should do as the classes' shares do.
    let [loss, baseline] = ["test_loss", "test_baseline_loss"].map(|name| metric(&run, name).unwrap());
    assert!(!run.summary.status.is_failure() && loss < 1.1 * baseline, "{loss} against {baseline}");
    assert_eq!(run.report.model.unwrap().classes.len(), 4);
}

#[test]
fn folds_and_splits_of_the_arrays_are_kept() {
    let arrays = || Arrays::new(column().0, column().1);
    assert!(tune("", arrays().folds(3)).config.contains("folds = 3"));
    let listed = tune("", arrays().splits([((0..30).collect(), (30..40).collect())]));
    assert_eq!((metric(&listed, "test_mse"), metric(&listed, "rows_in_final_fit")), (None, Some(40.0)));
    let few = tune("", Arrays::new(Array2::<f64>::eye(4), [0.5, 1.0, 4.0, 2.0]));
    assert!(few.summary.warnings.iter().any(|warning| warning.contains("no test figure")));
}

#[test]
fn a_last_fit_is_refused_where_there_is_no_model() {
    let config = Config::parse("problem.kind = 'quadratic'\noutput.fit_all_rows = true").unwrap();
    assert_eq!(Experiment::new(&config).err().unwrap().key(), Some("output.fit_all_rows"));
}

#[test]
fn the_huber_threshold_is_that_of_the_last_fit() {
    let (x, y) = column();
    let run = |more: &str| {
        let text = format!("choice.candidates = [0.3]\n[problem]\nloss = 'huber'\n{more}");
        tune(&text, Arrays::new(&x, &y))
    };
    let found = run("");
    let given = run(&format!("huber_threshold = {}", metric(&found, "huber_threshold").unwrap()));
    assert!((found.report.y[0] - given.report.y[0]).abs() < 1e-7, "{:?}", [found.report.y, given.report.y]);
}

#[test]
fn folds_of_one_class_give_no_auc() {
    let arrays = || Arrays::new(column().0, (0..40).map(|row| ["a", "b"][row % 2].to_owned()));
    let text = "data.split.folds = 'leave-one-out'";
    let run = tune(text, arrays());
    assert!(metric(&run, "validation_auc").is_none() && metric(&run, "test_auc").is_some());
    let config = Config::parse(&format!("{text}\nchoice.metric = 'auc'")).unwrap();
    assert_eq!(Experiment::tune(&config, Some(arrays())).err().unwrap().key(), Some("choice.metric"));
}
