//! Folds with training rows of their own, and predictions from memory.

use bilevel::ndarray::{Array2, array};
use bilevel::{Arrays, Cells, Config, Experiment, Predictor};

#[test]
fn a_fold_is_fitted_on_its_listed_rows_alone() {
    // Rows 0 to 3 lie on y = 2x, and the last would spoil any fit that saw it.
    let arrays = Arrays::new(array![[0.0], [1.0], [2.0], [3.0], [4.0]], [0.0, 2.0, 4.0, 6.0, -90.0]);
    for kind in ["ridge", "lasso"] {
        let config = Config::parse(&format!("problem.kind = '{kind}'")).unwrap();
        let run =
            Experiment::with_data(&config, arrays.clone().splits([(vec![0, 1, 2], vec![3])])).unwrap().run();
        assert!(run.unwrap().summary.upper_value.unwrap() < 1e-2, "{kind}");
    }
}

#[test]
fn a_model_predicts_columns_and_matrices_after_a_trip_through_json() {
    let columns = |doses: &[f64], ids: &[&str]| {
        let ids = Cells::Text(ids.iter().map(|&id| Some(id.to_owned())).collect());
        [("patient".to_owned(), ids), ("dose".to_owned(), Cells::Numbers(doses.to_vec()))]
    };
    let arrays =
        Arrays::from_columns(columns(&[0.0, 1.0, 3.0, 4.0], &["a", "b", "c", "d"]), [1.0, 3.0, 7.0, 9.0]);
    let config = Config::parse("problem.kind = 'ridge'\ndata.id = 'patient'").unwrap();
    let run = Experiment::with_data(&config, arrays.folds(4)).unwrap().run().unwrap();
    let predictor = Predictor::from_json(&Predictor::of(&run).unwrap().to_json()).unwrap();
    let predictions = predictor.predict_columns(columns(&[2.0, 10.0], &["007", "x"])).unwrap();
    assert!(predictions.to_csv().starts_with("row,patient,prediction\n0,007,"), "{}", predictions.to_csv());
    assert!((predictions.scores[[1, 0]] - 21.0).abs() < 0.05);
    assert_eq!(predictor.predict_rows(array![[2.0], [10.0]]).unwrap().scores, predictions.scores);
    assert!(predictor.predict_rows(Array2::<f64>::eye(3)).is_err() && Predictor::from_json("{}").is_err());
}
