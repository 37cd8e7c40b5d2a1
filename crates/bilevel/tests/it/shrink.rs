//! A penalty for each feature, with and without `shrink`.

use crate::linear_keys::{Rows, numbers};
use crate::support::run;

const SHRINK: [&str; 2] = ["problem.per_feature=true", "problem.shrink=true"];

#[test]
fn many_free_penalties_get_a_warning_and_shrunk_ones_an_honest_figure() {
    let config = "data = { name = 'diabetes', scale = 'standard', polynomial = 2, split = { folds = 5, test = 0.5 } }\n\
                  problem.kind = 'ridge'";
    let [one, free, shrunk] = [&[], &SHRINK[..1], &SHRINK[..]].map(|changes| run(config, changes).summary);
    let is_warned =
        [&one, &free, &shrunk].map(|own| own.warnings.iter().any(|text| text.contains("overfitted")));
    assert_eq!(is_warned, [false, true, false]);
    let [validation, test] =
        ["validation_mse", "test_mse"].map(|name| shrunk.metric(name).unwrap() / one.metric(name).unwrap());
    assert!(test < 1.0 && (validation / test - 1.0).abs() < 0.07, "{validation} and {test} of one penalty's");
}

#[test]
fn shrunk_penalties_single_out_the_features_that_matter() {
    let (quantity, classes) =
        (|signal: f64, noise: f64| signal + noise, |signal: f64, noise: f64| f64::from(signal > noise / 2.0));
    let cases = [
        (Rows::new(500, 30, quantity), "ridge"),
        (Rows::new(500, 100, quantity), "ridge"),
        (Rows::new(500, 30, classes), "logistic"),
    ];
    for (rows, kind) in cases {
        let config = rows.config("folds = 3, test = 440", &format!("kind = '{kind}'"));
        let (one, shrunk) = (run(&config, &[]), run(&config, &SHRINK));
        let [before, after] = [&one, &shrunk].map(|own| own.summary.metric("test_loss").unwrap());
        assert!(after < 0.95 * before, "{kind}: {after} against {before}");
        let x = &shrunk.report.x;
        assert!(x[2..].iter().all(|&other| other > x[0]), "{x:?}");
        assert_eq!(x[..], numbers(&shrunk, "coefficients", "penalty")[..x.len()]);
    }
}

#[test]
fn no_row_has_a_say_in_the_penalties_that_it_judges() {
    let rows = Rows::new(40, 8, |signal, noise| signal + noise);
    let mut targets = rows.targets.clone();
    targets[0] += 30.0;
    let changed = Rows::of(&rows.design.slice(ndarray::s![.., ..8]).to_owned(), targets);
    for split in ["folds = 4", "folds = 'leave-one-out'"] {
        let [first, second] = [&rows, &changed].map(|rows| {
            let config = rows.config(split, "kind = 'ridge', per_feature = true, shrink = true");
            numbers(&run(&config, &["choice.candidates=[0.3]"]), "held_out", "predicted").to_vec()
        });
        assert!((first[0] - second[0]).abs() < 1e-9 && (first[39] - second[39]).abs() > 1e-3, "{split}");
    }
}
