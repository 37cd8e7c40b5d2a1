//! The order and the scores of suspects.csv, against what Bayes's rule gives where the classes' laws are known.

use bilevel::core::{Column, Random, Table};
use bilevel::data::Arrays;
use bilevel::{Experiment, Finished};
use bilevel_linalg::SparseMatrix;
use ndarray::{Array2, ArrayView1};

use crate::support::{assert_close, config, refusal, run};

const FOLDS: &str = "data.split.folds = 5\nproblem.kind = 'hyper-cleaning'";
const TRUSTED: &str = "problem.kind = 'hyper-cleaning'";

/// Class k is a standard normal cloud, moved by `gap` along column k.
#[derive(Clone, Copy)]
struct Law {
    classes: usize,
    columns: usize,
    gap: f64,
    /// The probability of a label, given the class.
    noise: fn(usize, usize, usize) -> f64,
}

fn a_fifth_wrong(class: usize, label: usize, classes: usize) -> f64 {
    if class == label { 0.8 } else { 0.2 / (classes - 1) as f64 }
}

fn all_right(class: usize, label: usize, _: usize) -> f64 {
    f64::from(class == label)
}

/// It has the size of the wine table.
const SMALL: Law = Law { classes: 3, columns: 13, gap: 3.0, noise: a_fifth_wrong };

#[derive(Clone)]
struct Rows {
    features: Array2<f64>,
    classes: Vec<usize>,
    labels: Vec<usize>,
}

impl Law {
    fn draw(self, rows: usize, seed: u64) -> Rows {
        self.draw_of(Vec::from_iter((0..rows).map(|row| row % self.classes)), seed)
    }

    fn draw_of(self, classes: Vec<usize>, seed: u64) -> Rows {
        let mut random = Random::new(seed, "rows");
        let mut features: Array2<f64> = random.normal_array((classes.len(), self.columns));
        classes.iter().enumerate().for_each(|(row, &class)| features[[row, class]] += self.gap);
        let label = |&class: &usize| {
            let mut left = random.index(1000) as f64 / 1000.0;
            (0..self.classes).find(|&label| {
                left -= (self.noise)(class, label, self.classes);
                left < 0.0
            })
        };
        let labels = classes.iter().map(label).collect::<Option<_>>().unwrap();
        Rows { features, classes, labels }
    }

    fn checked(self) -> Self {
        Self { noise: all_right, ..self }
    }

    /// The true probability that each label is wrong.
    fn bayes(self, rows: &Rows) -> Vec<f64> {
        let of_row = |(row, &label): (ArrayView1<'_, f64>, &usize)| {
            let joint =
                |class: usize| (self.gap * row[class]).exp() * (self.noise)(class, label, self.classes);
            1.0 - joint(label) / (0..self.classes).map(joint).sum::<f64>()
        };
        rows.features.outer_iter().zip(&rows.labels).map(of_row).collect()
    }
}

impl Rows {
    fn arrays(&self) -> Arrays {
        Arrays::new(self.features.clone(), self.labels.clone())
    }

    fn wrong(&self) -> Vec<usize> {
        (0..self.labels.len()).filter(|&row| self.labels[row] != self.classes[row]).collect()
    }

    fn average_precision(&self, scores: &[f64]) -> f64 {
        let wrong = self.wrong();
        let precision = |&row: &usize| {
            let is_ahead = |other: usize| scores[other] >= scores[row];
            wrong.iter().filter(|&&other| is_ahead(other)).count() as f64
                / (0..scores.len()).filter(|&other| is_ahead(other)).count() as f64
        };
        wrong.iter().map(precision).sum::<f64>() / wrong.len() as f64
    }
}

fn clean(text: &str, changes: &[&str], arrays: Arrays) -> Finished {
    Experiment::with_data(&config(text, changes), arrays)
        .unwrap_or_else(|error| panic!("{error}"))
        .run()
        .unwrap()
}

fn suspects(run: &Finished) -> &Table {
    run.report.tables.iter().find(|table| table.name == "suspects").unwrap()
}

fn column<'a>(run: &'a Finished, heading: &str) -> &'a Column {
    &suspects(run).columns.iter().find(|(own, _)| own == heading).unwrap().1
}

/// A column of suspects.csv in the order of the file's rows, each of which must be there once.
fn by_row<T: Clone>(run: &Finished, cells: &[T]) -> Vec<T> {
    let Column::Numbers(rows) = column(run, "row") else { panic!() };
    let mut pairs = Vec::from_iter(rows.iter().map(|&row| row as usize).zip(cells.iter().cloned()));
    pairs.sort_by_key(|pair| pair.0);
    assert!(pairs.iter().map(|pair| pair.0).eq(0..cells.len()));
    pairs.into_iter().map(|pair| pair.1).collect()
}

fn numbers(run: &Finished, heading: &str) -> Vec<f64> {
    let Column::Numbers(cells) = column(run, heading) else { panic!() };
    by_row(run, cells)
}

fn texts(run: &Finished, heading: &str) -> Vec<String> {
    let Column::Text(cells) = column(run, heading) else { panic!() };
    by_row(run, cells)
}

fn scores(run: &Finished) -> Vec<f64> {
    let Column::Numbers(listed) = column(run, "score") else { panic!() };
    assert!(listed.is_sorted_by(|a, b| a >= b) && listed.iter().all(|score| (0.0..=1.0).contains(score)));
    numbers(run, "score")
}

fn mean_distance(left: &[f64], right: &[f64]) -> f64 {
    left.iter().zip(right).map(|(a, b)| (a - b).abs()).sum::<f64>() / left.len() as f64
}

#[test]
fn one_noisy_file_has_every_row_ranked_nearly_as_bayes_would() {
    for classes in [2, 3, 6] {
        let law = Law { classes, ..SMALL };
        let rows = law.draw(100 * classes, 0);
        let run = clean(FOLDS, &[], rows.arrays());
        let (scores, suggested) = (scores(&run), texts(&run, "suggested_label"));
        let [got, best] = [&scores, &law.bayes(&rows)].map(|scores| rows.average_precision(scores));
        assert!(
            scores.len() == 100 * classes && got > best - 0.04,
            "{classes} classes: {got} against {best}"
        );
        let mended = rows.wrong().into_iter().filter(|&row| suggested[row] == rows.classes[row].to_string());
        assert!(mended.count() as f64 > 0.85 * rows.wrong().len() as f64, "{classes} classes");
        assert_eq!(run.summary.warnings, [""; 0]);
    }
}

#[test]
fn trusted_rows_improve_the_order_whichever_classes_they_are_of() {
    let (law, mut sums) = (Law { columns: 30, gap: 2.5, ..SMALL }, [0.0; 4]);
    for seed in 0..6 {
        let rows = law.draw(120, seed);
        let with = |classes: Vec<usize>| {
            clean(TRUSTED, &[], rows.arrays().validation(law.checked().draw_of(classes, seed + 100).arrays()))
        };
        let mixed = with((0..60).map(|row| row % 3).collect());
        let by_weight = Vec::from_iter(numbers(&mixed, "weight").iter().map(|weight| -weight));
        let orders = [
            by_weight,
            scores(&clean(FOLDS, &[], rows.arrays())),
            scores(&with(vec![0; 60])),
            scores(&mixed),
        ];
        sums.iter_mut().zip(orders).for_each(|(sum, scores)| *sum += rows.average_precision(&scores) / 6.0);
    }
    let [by_weight, alone, one_class, mixed] = sums;
    assert!(one_class > alone && mixed > alone + 0.02 && mixed > by_weight + 0.02, "{sums:?}");
}

#[test]
fn scores_are_the_probabilities_that_labels_are_wrong() {
    let to_the_next: fn(usize, usize, usize) -> f64 = |class, label, _| match (class, label) {
        (0, 0) => 0.7,
        (0, 1) => 0.3,
        _ => f64::from(class == label),
    };
    for (noise, seed) in [a_fifth_wrong, to_the_next, all_right].into_iter().zip(0..) {
        let law = Law { columns: 5, noise, ..SMALL };
        let rows = law.draw(1500, seed);
        let with_trusted = || rows.arrays().validation(law.checked().draw(300, 9).arrays());
        let runs = [
            clean(FOLDS, &[], rows.arrays()),
            clean(TRUSTED, &[], with_trusted()),
            clean(TRUSTED, &["problem.judge=model"], with_trusted()),
        ];
        for (way, run) in runs.iter().enumerate() {
            let (scores, wrong) = (scores(run), rows.wrong().len() as f64);
            let distance = mean_distance(&scores, &law.bayes(&rows));
            let [likely, expected] =
                ["likely_wrong", "expected_wrong"].map(|name| run.summary.metric(name).unwrap());
            assert!(
                distance < 0.03 && (expected - wrong).abs() < 30.0,
                "{seed}, {way}: {distance}, {expected} of {wrong}"
            );
            assert_eq!(likely, scores.iter().filter(|&&score| score > 0.5).count() as f64);
        }
    }
}

#[test]
fn the_stored_model_is_the_logistic_regression_under_the_listed_weights() {
    let (rows, test) = (SMALL.draw(300, 1), SMALL.checked().draw(600, 2));
    let arrays = || rows.arrays().test(test.arrays());
    let (cleaned, plain) = (clean(FOLDS, &[], arrays()), clean(FOLDS, &["problem.kind=logistic"], arrays()));
    let loss = |run: &Finished, split: &str| run.summary.metric(&format!("{split}_loss")).unwrap();
    assert!(loss(&cleaned, "test") < 0.75 * loss(&plain, "test"), "{:?}", cleaned.summary);
    assert_close(&[loss(&cleaned, "validation")], &[loss(&plain, "validation")], 1e-3, "F");

    let fixed =
        ["problem.kind=logistic", &format!("problem.start={}", cleaned.report.x[0]), "stop.iterations=0"];
    let weighted = clean(FOLDS, &fixed, rows.arrays().weights(numbers(&cleaned, "weight")));
    let [got, want] = [cleaned, weighted].map(|run| run.report.model.unwrap().coefficients.concat());
    assert_close(&got, &want, 1e-3, "coefficients");
}

#[test]
fn sparse_rows_and_rows_of_no_weight_leave_the_scores_as_they_are() {
    let mut rows = Law { columns: 40, ..SMALL }.draw(150, 3);
    rows.features.mapv_inplace(|value| if value > 1.3 { value } else { 0.0 });
    let trusted = || {
        let mut rows = Law { columns: 40, ..SMALL }.checked().draw(30, 4);
        rows.features.mapv_inplace(|value| if value > 1.3 { value } else { 0.0 });
        rows.arrays()
    };
    let mut sparse = SparseMatrix::new(40);
    for row in rows.features.rows() {
        sparse.push_row(row.iter().copied().enumerate().filter(|entry| entry.1 != 0.0)).unwrap();
    }
    let (weights, mut garbled) = (Vec::from_iter((0..150).map(|row| f64::from(row % 5))), rows.clone());
    (0..150).step_by(5).for_each(|row| garbled.labels[row] = 0);
    for text in [FOLDS, TRUSTED] {
        let of = |arrays: Arrays| {
            let arrays = if text == TRUSTED { arrays.validation(trusted()) } else { arrays };
            scores(&clean(text, &["data.scale=none"], arrays))
        };
        assert_close(&of(Arrays::new(sparse.clone(), rows.labels.clone())), &of(rows.arrays()), 1e-3, text);
        let [plain, other] = [&rows, &garbled].map(|rows| of(rows.arrays().weights(&weights)));
        let counted =
            |scores: &[f64]| Vec::from_iter((0..150).filter(|row| row % 5 > 0).map(|row| scores[row]));
        assert_close(&counted(&other), &counted(&plain), 1e-3, text);
    }
}

#[test]
fn a_class_of_one_or_two_rows_is_not_taken_for_wrong_and_hides_no_wrong_label() {
    let law = Law { classes: 2, columns: 6, ..SMALL };
    let mut rows = law.draw(300, 5);
    for (row, class) in [(0, 2), (1, 3), (2, 3)] {
        (rows.classes[row], rows.labels[row]) = (class, class);
        rows.features.row_mut(row).fill(0.0);
        rows.features[[row, class]] = 8.0;
    }
    let trusted = law.checked().draw(40, 6).arrays();
    for run in [clean(FOLDS, &[], rows.arrays()), clean(TRUSTED, &[], rows.arrays().validation(trusted))] {
        let (scores, wrong) = (scores(&run), rows.wrong());
        assert!(scores[..3].iter().all(|&score| score < 0.5), "{:?}", &scores[..3]);
        let found = wrong.iter().filter(|&&row| scores[row] > 0.5).count();
        assert!(found as f64 > 0.8 * wrong.len() as f64, "{found} of {}", wrong.len());
    }
}

#[test]
fn corruption_under_folds_is_found_on_real_rows() {
    let text = "data = { name = 'iris', scale = 'standard', split = { folds = 5 } }\nproblem.kind = 'hyper-cleaning'";
    let (plain, spoilt) = (run(text, &[]), run(text, &["problem.corrupt=0.2"]));
    let (right, given, scores) =
        (texts(&plain, "given_label"), texts(&spoilt, "given_label"), scores(&spoilt));
    let found = (0..150).filter(|&row| given[row] != right[row] && scores[row] > 0.5).count();
    assert!(found >= 24 && spoilt.summary.metric("recall") == Some(found as f64 / 30.0), "{found}");
    assert!(
        spoilt.summary.metric("precision").unwrap() > 0.8 && plain.summary.metric("suspects").unwrap() <= 3.0
    );
}

#[test]
fn each_suspect_has_its_id_and_folds_in_time_are_refused() {
    let (folder, rows) = (tempfile::tempdir().unwrap(), SMALL.draw(60, 7));
    let line = |row: usize| {
        let [a, b] = [0, 1].map(|column| rows.features[[row, column]]);
        format!("case-{row},{row},{a},{b},{}\n", rows.labels[row])
    };
    let path = folder.path().join("cases.csv");
    std::fs::write(&path, format!("case,score,a,b,label\n{}", String::from_iter((0..60).map(line)))).unwrap();
    let text = format!("{FOLDS}\ndata.file = '{}'\ndata.target = 'label'\ndata.id = 'case'", path.display());
    assert_eq!(texts(&run(&text, &[]), "case"), Vec::from_iter((0..60).map(|row| format!("case-{row}"))));
    // An id column must not hide one of the table's own.
    assert_eq!(texts(&run(&text, &["data.id=score", "data.drop=['case']"]), "id")[59], "59");
    assert!(refusal(&text, &["data.split.time=score"]).contains("use plain, stratified or grouped folds"));
}

#[test]
fn settings_that_would_have_no_effect_are_refused() {
    let text = format!("{FOLDS}\ndata.name = 'iris'");
    for (key, value) in
        [("model", "network"), ("ridge", "0.1"), ("start", "1"), ("judge", "model"), ("hidden_units", "4")]
    {
        assert!(
            refusal(&text, &[&format!("problem.{key}={value}")]).starts_with(&format!("problem.{key}:")),
            "{key}"
        );
    }
    let network = ["data.name=iris", "problem.model=network", "problem.judge=folds"];
    assert!(refusal(TRUSTED, &network).contains("fitted by a linear model"));
}
