//! The estimator `direct`, against `aid` and against differences, and what it reads.

use bilevel::{Finished, Status};

use crate::linear_keys::{Rows, numbers};
use crate::support::{assert_close, run};

/// One step of length 1, which moves the logarithms of the penalties by the hypergradient.
const ONE_STEP: [&str; 3] =
    ["driver={ kind = 'prox-gradient', step = 1 }", "stop.iterations=1", "tuning.enabled=false"];

fn quantities(rows: usize, columns: usize) -> Rows {
    Rows::new(rows, columns, |signal, noise| (3.0 + signal + noise).abs())
}

fn classes(rows: usize, columns: usize, count: f64) -> Rows {
    Rows::new(rows, columns, |signal, noise| (signal + noise + count / 2.0).floor().clamp(0.0, count - 1.0))
}

#[test]
fn direct_takes_the_step_of_aid() {
    let (tall, wide, two, three) =
        (quantities(50, 9), quantities(18, 40), classes(60, 5, 2.0), classes(60, 5, 3.0));
    let mut cases = vec![
        (&two, "folds = 3", "kind = 'logistic', per_feature = true, class_weights = 'balanced'".to_owned()),
        (&two, "folds = 3", "kind = 'svm'".to_owned()),
        (
            &three,
            "folds = 3",
            "kind = 'logistic', per_class = true, per_feature = true, shrink = true".to_owned(),
        ),
        (&three, "train = 40, validation = 20", "kind = 'svm', per_feature = true".to_owned()),
    ];
    for rows in [&tall, &wide] {
        for split in ["folds = 3", "folds = 'leave-one-out'", "train = 12, validation = 6"] {
            for keys in [
                "summed = true",
                "per_feature = true, unpenalized = ['x1']",
                "intercept = false",
                "per_feature = true, shrink = true",
            ] {
                cases.push((rows, split, format!("kind = 'ridge', {keys}")));
            }
        }
        cases.extend(
            ["poisson", "huber", "quantile"]
                .map(|loss| (rows, "folds = 3", format!("kind = 'ridge', loss = '{loss}'"))),
        );
    }
    for (rows, split, problem) in cases {
        let (config, what) =
            (rows.config(split, &problem), format!("{:?}, {split}, {problem}", rows.design.dim()));
        let with = |estimator: &str| run(&config, &[&ONE_STEP[..], &[estimator]].concat());
        let (direct, aid) =
            (with("estimator.kind=direct"), with("estimator={ kind = 'aid', tolerance = 1e-11 }"));
        let tolerance = if problem.contains("ridge") && !problem.contains("loss") { 1e-7 } else { 1e-4 };
        let logarithms = |run: &Finished| Vec::from_iter(run.report.x.iter().map(|x| x.max(1e-300).ln()));
        assert_close(&logarithms(&direct), &logarithms(&aid), tolerance, &what);
        assert_close(&direct.report.y, &aid.report.y, 10.0 * tolerance, &what);
        let metrics = |run: &Finished| Vec::from_iter(run.report.metrics.iter().map(|metric| metric.1));
        assert_close(&metrics(&direct), &metrics(&aid), 10.0 * tolerance, &what);
    }
}

#[test]
fn the_hypergradient_under_bounds_is_the_slope_of_the_curve() {
    for (rows, kind) in
        [(quantities(40, 12), "ridge"), (quantities(15, 40), "ridge"), (classes(60, 6, 3.0), "logistic")]
    {
        let config = rows.config(
            "folds = 3",
            &format!("kind = '{kind}', nonnegative = true, per_feature = true, start = 0.2"),
        );
        let stepped = run(&config, &ONE_STEP).report;
        let value = |by: f64| {
            run(&config, &[&format!("choice.candidates=[{}]", 0.2 * by.exp())]).summary.upper_value.unwrap()
        };
        assert_close(
            &[stepped.x.iter().map(|x| (0.2 / x).ln()).sum()],
            &[(value(1e-4) - value(-1e-4)) / 2e-4],
            1e-5,
            kind,
        );
        assert!(stepped.y.contains(&0.0));
    }
}

#[test]
fn a_tall_table_is_read_about_once_a_trial() {
    let (count, rows) = (20_000, quantities(20_000, 6));
    for split in ["folds = 5", "folds = 'leave-one-out'"] {
        let finished = run(&rows.config(split, "kind = 'ridge', summed = true"), &[]);
        assert_eq!((finished.summary.status, &finished.summary.estimator[..]), (Status::Converged, "direct"));
        assert!(finished.summary.samples.unwrap() <= 40 * count as u64, "{:?}", finished.summary.samples);
        let others = Vec::from_iter(if split == "folds = 5" { count / 5..count } else { 1..count });
        let first = rows.design.row(0).dot(&rows.ridge(&others, |_| finished.report.x[0]));
        assert_close(&numbers(&finished, "held_out", "predicted")[..1], &[first], 1e-10, split);
    }
}

#[test]
fn unscaled_columns_cost_a_classifier_no_more_for_each_trial() {
    let passes = |scale: &str| {
        let finished = run(
            "data = { name = 'wine-quality', split = { folds = 5 } }\nproblem.kind = 'logistic'",
            &[scale],
        );
        assert_eq!(finished.summary.status, Status::Converged);
        finished.summary.samples.unwrap() as f64 / numbers(&finished, "validation_curve", "mean").len() as f64
    };
    let (raw, scaled) = (passes("data.scale=none"), passes("data.scale=standard"));
    assert!(raw < 1.5 * scaled, "{raw} against {scaled}");
}
