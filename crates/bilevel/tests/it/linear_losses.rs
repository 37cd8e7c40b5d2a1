//! The final models of `ridge` and `logistic` at a fixed penalty, against scikit-learn's.

use bilevel::core::Vector;
use bilevel::{Finished, Model};
use ndarray::{Array2, s};

use crate::linear_keys::{Rows, numbers};
use crate::support::{assert_close, refusal, run};

/// Rows that any language can make again. `target` gets the row's number and a signal with noise.
fn rows(target: impl Fn(usize, f64) -> f64) -> Rows {
    let cell = |i: f64, j: f64| (i * i * (j + 1.0) * 0.37 + j).sin() * (1.0 + j) + j;
    let x = Array2::from_shape_fn((80, 4), |(i, j)| cell(i as f64, j as f64));
    let noisy = |i: usize| x[[i, 0]] - 0.5 * x[[i, 1]] + 0.1 * x[[i, 3]] + ((i * i) as f64 * 0.91).sin();
    Rows::of(&x, Vector::from_shape_fn(80, |i| target(i, noisy(i))))
}

fn with_outliers() -> Rows {
    rows(|i, noisy| noisy + 10.0 * f64::from(i % 9 == 0))
}

fn counts() -> Rows {
    rows(|_, noisy| (1.0 + noisy).exp().floor())
}

#[track_caller]
fn check(rows: &Rows, problem: &str, penalty: f64, want: &[f64], tolerance: f64) -> Finished {
    let finished = run(&rows.config("folds = 4", problem), &[&format!("choice.candidates=[{penalty:e}]")]);
    assert_close(&finished.report.y, want, tolerance, problem);
    assert_eq!(finished.summary.warnings, [""; 0]);
    finished
}

#[test]
fn ridge_and_logistic_agree_with_scikit_learn() {
    // Ridge(7), and then with positive=True.
    let want = [0.381294445, -0.769039207, 0.309567682, 0.125576598, 0.849036828];
    check(&with_outliers(), "kind = 'ridge', summed = true", 7.0, &want, 1e-8);
    let want = [0.492939916, 0.0, 0.361306991, 0.139090732, -0.185867447];
    let bounded =
        check(&with_outliers(), "kind = 'ridge', summed = true, nonnegative = true", 7.0, &want, 1e-7);
    assert_eq!(bounded.report.y[1], 0.0);
    // LogisticRegression(C=1/7).
    let want = [0.679514794, -0.759391575, 0.120713182, 0.135445109, -0.431169968];
    check(&rows(|_, noisy| f64::from(noisy > 0.0)), "kind = 'logistic', summed = true", 7.0, &want, 1e-8);
    let want = [
        [-0.684408432, 0.025007549, 0.659400883],
        [0.42840217, 0.158466446, -0.586868616],
        [-0.076997396, 0.088808243, -0.011810846],
        [-0.170180573, 0.046368561, 0.123812012],
        [0.466603851, -0.237446021, -0.22915783],
    ];
    let classes = rows(|_, noisy| (noisy + 1.5).floor().clamp(0.0, 2.0));
    check(&classes, "kind = 'logistic', summed = true", 7.0, want.as_flattened(), 1e-8);
}

#[test]
fn the_other_losses_agree_with_scikit_learn() {
    // PoissonRegressor(alpha=0.3).
    let want = [0.916145288, -0.549598763, 0.08400332, 0.135939595, 0.787914405];
    check(&counts(), "kind = 'ridge', loss = 'poisson'", 0.3, &want, 1e-8);
    // HuberRegressor(alpha=7), which finds this scale.
    let (want, scale) = ([0.663361849, -0.448797451, 0.137684852, 0.078902083, -0.039514074], 0.620329142);
    let problem =
        format!("kind = 'ridge', loss = 'huber', summed = true, huber_threshold = {}", 1.35 * scale);
    check(&with_outliers(), &problem, 7.0 * scale, &want, 1e-5);
    // QuantileRegressor(quantile=0.83, alpha=0), and LinearSVR(C=1/14, fit_intercept=False).
    let want = [-0.570563124, -2.337443775, 0.251894375, -0.080806009, 6.12827069];
    check(&with_outliers(), "kind = 'ridge', loss = 'quantile', quantile = 0.83", 1e-9, &want, 1e-6);
    let want = [0.406010586, -0.369501736, 0.102332765, 0.053390252];
    check(
        &with_outliers(),
        "kind = 'ridge', loss = 'quantile', summed = true, intercept = false",
        7.0,
        &want,
        1e-6,
    );
}

#[test]
fn a_poisson_model_predicts_means() {
    let rows = counts();
    let finished =
        run(&rows.config("train = 40, validation = 20, test = 20", "kind = 'ridge', loss = 'poisson'"), &[]);
    let means = rows.design.slice(s![60.., ..]).dot(&Vector::from(finished.report.y.clone())).exp();
    assert_close(numbers(&finished, "held_out", "predicted"), &means, 1e-10, "held out");
    let mse = (&means - &rows.targets.slice(s![60..])).pow2().mean().unwrap();
    assert_close(&finished.summary.metric("test_mse"), &[mse], 1e-10, "the error");
    let model = Model::<f64>::from_run(finished, []).unwrap();
    assert_close(&model.try_predict(rows.design.slice(s![60.., ..4])).unwrap(), &means, 1e-10, "new rows");
}

#[test]
fn the_huber_threshold_follows_the_noise_and_not_the_outliers() {
    let rows = Rows::new(600, 3, |signal, noise| 100.0 * signal + 2.0 * noise + 1e6 * f64::from(noise > 2.0));
    let finished = run(&rows.config("folds = 3", "kind = 'ridge', loss = 'huber'"), &[]);
    let threshold = finished.summary.metric("huber_threshold").unwrap();
    assert!((2.0..4.5).contains(&threshold), "{threshold}");
    assert_close(&finished.report.y[..1], &[100.0], 0.01, "the first coefficient");
}

#[test]
fn unpenalized_columns_have_no_penalty() {
    for (count, columns) in [(40, 6), (20, 45)] {
        let rows = Rows::new(count, columns, |signal, noise| signal + noise);
        let config = rows.config("folds = 4", "kind = 'ridge', summed = true, unpenalized = ['x0', 'x4']");
        let finished = run(&config, &["choice.candidates=[30]"]);
        let penalty = |j: usize| if j == 0 || j == 4 { 0.0 } else { 30.0 };
        assert_close(&finished.report.y, &rows.ridge(&Vec::from_iter(0..count), penalty), 1e-8, "the model");
        assert_eq!(numbers(&finished, "coefficients", "penalty")[..5], [0, 1, 2, 3, 4].map(penalty));
    }
}

#[test]
fn keys_that_do_not_fit_are_refused() {
    let rows = with_outliers();
    for (keys, cause) in [
        ("loss = 'poisson'", "needs counts"),
        ("quantile = 0.3", "no effect without `loss = \"quantile\"`"),
        ("loss = 'quantile', huber_threshold = 1", "no effect without `loss = \"huber\"`"),
        ("loss = 'quantile', quantile = 1", "below 1"),
        ("unpenalized = ['x7']", "unknown feature `x7`"),
        ("unpenalized = ['x0', 'x1', 'x2', 'x3']", "every column"),
    ] {
        let message = refusal(&rows.config("folds = 4", &format!("kind = 'ridge', {keys}")), &[]);
        assert!(message.contains(cause), "{message}");
    }
}
