//! The keys and the metrics of `ridge`, `logistic` and `svm`, against their definitions.

use bilevel::Finished;
use bilevel::core::{Column, Random, Vector};
use bilevel_linalg::Cholesky;
use ndarray::{Array2, Axis, concatenate};
use tempfile::TempDir;

use crate::support::{assert_close, refusal, run, write_npz};

/// A file of rows that stay in their order.
pub(crate) struct Rows {
    /// The features and a column of ones.
    pub(crate) design: Array2<f64>,
    pub(crate) targets: Vector,
    file: String,
    _folder: TempDir,
}

impl Rows {
    /// Normal columns of several sizes and offsets. `target` gets a signal from the first two, and normal noise.
    pub(crate) fn new(rows: usize, columns: usize, target: impl Fn(f64, f64) -> f64) -> Self {
        let mut random = Random::new(5, "rows");
        let plain = Array2::from_shape_simple_fn((rows, columns), || random.normal());
        let targets = Vector::from_shape_fn(rows, |i| target(plain[[i, 0]] - plain[[i, 1]], random.normal()));
        let moved = |(i, j): (usize, usize)| (1.0 + (j % 3) as f64 / 2.0) * plain[[i, j]] + (j % 2) as f64;
        Self::of(&Array2::from_shape_fn(plain.dim(), moved), targets)
    }

    pub(crate) fn of(features: &Array2<f64>, targets: Vector) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let file = write_npz(folder.path(), "rows", features, &targets);
        let design = concatenate![Axis(1), *features, Array2::ones((targets.len(), 1))];
        Self { design, targets, file, _folder: folder }
    }

    pub(crate) fn config(&self, split: &str, problem: &str) -> String {
        let file = &self.file;
        format!(
            "data = {{ file = {file}, shuffle = false, split = {{ {split} }} }}\nproblem = {{ {problem} }}"
        )
    }

    /// The ridge model of some rows with a summed loss, from the normal equations.
    pub(crate) fn ridge(&self, rows: &[usize], penalty: impl Fn(usize) -> f64) -> Vector {
        let design = self.design.select(Axis(0), rows);
        let (gram, mut model) =
            (design.t().dot(&design), design.t().dot(&self.targets.select(Axis(0), rows)));
        let mut factor = Cholesky::new(gram.nrows());
        assert!(
            factor
                .factor(|i, j| gram[[i, j]] + if i == j && i + 1 < gram.nrows() { penalty(i) } else { 0.0 })
        );
        factor.solve(model.view_mut().insert_axis(Axis(1)));
        model
    }
}

pub(crate) fn column<'a>(run: &'a Finished, table: &str, heading: &str) -> &'a Column {
    let table = run.report.tables.iter().find(|own| own.name == table).unwrap();
    &table.columns.iter().find(|own| own.0 == heading).unwrap().1
}

pub(crate) fn numbers<'a>(run: &'a Finished, table: &str, heading: &str) -> &'a [f64] {
    let Column::Numbers(numbers) = column(run, table, heading) else { panic!("{heading} is text") };
    numbers
}

#[test]
fn a_summed_ridge_has_one_alpha_in_every_fold_and_reports_its_predictions() {
    let rows = Rows::new(60, 8, |signal, noise| 50.0 + signal + 2.0 * noise);
    let finished = run(&rows.config("folds = 3", "kind = 'ridge', summed = true"), &[]);
    let alpha = finished.report.x[0];
    assert_close(&finished.report.y, &rows.ridge(&Vec::from_iter(0..60), |_| alpha), 1e-9, "the model");
    let others = |row: usize| Vec::from_iter((0..60).filter(|other| other / 20 != row / 20));
    let predicted =
        Vector::from_shape_fn(60, |row| rows.design.row(row).dot(&rows.ridge(&others(row), |_| alpha)));
    let means = Vector::from_shape_fn(60, |row| rows.targets.select(Axis(0), &others(row)).mean().unwrap());
    assert_close(numbers(&finished, "held_out", "predicted"), &predicted, 1e-9, "predictions");
    assert_eq!(numbers(&finished, "held_out", "actual"), rows.targets.to_vec());
    let [mse, baseline] = [predicted, means].map(|guess| (guess - &rows.targets).pow2().mean().unwrap());
    let got = ["mse", "baseline_mse", "r2"]
        .map(|name| finished.summary.metric(&format!("validation_{name}")).unwrap());
    assert_close(&got, &[mse, baseline, 1.0 - mse / rows.targets.var(0.0)], 1e-9, "metrics");
}

#[test]
fn a_classifier_reports_its_auc_and_its_baselines() {
    let rows = Rows::new(120, 3, |signal, noise| f64::from(signal + noise > 0.8));
    let finished = run(&rows.config("train = 50, validation = 30, test = 40", "kind = 'logistic'"), &[]);
    let scores = rows.design.dot(&Vector::from(finished.report.y.clone()));
    let [ones, zeros] =
        [1.0, 0.0].map(|class| Vec::from_iter((80..120).filter(|&i| rows.targets[i] == class)));
    let wins: usize = ones.iter().map(|&i| zeros.iter().filter(|&&j| scores[i] > scores[j]).count()).sum();
    let (share, of_test) = (rows.targets.iter().take(50).sum::<f64>() / 50.0, ones.len() as f64 / 40.0);
    let want = [
        wins as f64 / (ones.len() * zeros.len()) as f64,
        -of_test * share.ln() - (1.0 - of_test) * (1.0 - share).ln(),
        if share > 0.5 { of_test } else { 1.0 - of_test },
    ];
    let got = ["test_auc", "test_baseline_loss", "test_baseline_accuracy"]
        .map(|name| finished.summary.metric(name).unwrap());
    assert_close(&got, &want, 1e-12, "metrics");
    let labels = (80..120).map(|row| u8::from(scores[row] > 0.0).to_string()).collect();
    assert_eq!(*column(&finished, "held_out", "predicted"), Column::Text(labels));
}

#[test]
fn class_weights_multiply_the_losses() {
    let rows = Rows::new(90, 3, |signal, noise| f64::from(signal + noise > 1.2));
    let ones = rows.targets.sum();
    let balanced = [45.0 / (90.0 - ones), 45.0 / ones];
    for (given, weights) in [("'balanced'", balanced), ("{ 1 = 4.0 }", [1.0, 4.0])] {
        let problem = format!("kind = 'logistic', summed = true, class_weights = {given}");
        let report = run(&rows.config("folds = 3", &problem), &[]).report;
        let mut model = Vector::from(report.y);
        let odds = rows.design.dot(&model).exp();
        let residuals =
            (&odds / (1.0 + &odds) - &rows.targets) * rows.targets.mapv(|class| weights[class as usize]);
        model[3] = 0.0;
        assert_close(&rows.design.t().dot(&residuals), &(-report.x[0] * model), 1e-7, given);
    }
    let config = rows.config("folds = 3", "kind = 'svm', class_weights = { 2 = 4.0 }");
    assert!(refusal(&config, &[]).contains("unknown class `2`"));
}
