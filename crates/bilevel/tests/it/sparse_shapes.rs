//! What a sparse model costs on tables that are tall, large, full of empty columns, or cut into very many folds.

use std::borrow::Cow;

use bilevel::core::{Column, Context, Level, Oracles, ProblemSettings, Random, Vector};
use bilevel::data::{Arrays, Data, Samples, Validation};
use bilevel::{Experiment, Finished};
use bilevel_linalg::{Matrix, SparseMatrix};
use bilevel_problems::Centring;
use ndarray::{Array2, Axis, concatenate, s};

use crate::support::{assert_close, config, estimator, iterates, plugin};

fn on(text: &str, changes: &[&str], arrays: Arrays) -> Experiment {
    let text = format!("data = {{ scale = 'none', shuffle = false }}\n{text}");
    Experiment::with_data(&config(&text, changes), arrays).unwrap()
}

/// Normal columns about 3, of which the first two make the target.
fn table(rows: usize, columns: usize) -> (Array2<f64>, Vec<f64>) {
    let mut random = Random::new(0, "table");
    let features: Array2<f64> = random.normal_array((rows, columns)) + 3.0;
    let targets = &features.column(0) * 2.0 - features.column(1) + random.normal_array(rows);
    (features, targets.to_vec())
}

#[test]
fn a_trial_on_a_tall_table_needs_none_of_its_rows() {
    let (features, targets) = table(2000, 8);
    let experiment = on("problem.kind = 'elastic-net'", &[], Arrays::new(features, targets).folds(5));
    let (problem, oracles) = (experiment.problem(), Oracles::new(experiment.problem()));
    let models = problem.sparse_models().unwrap();
    let [quick, slow] = ["", "tolerance = 1e-14"].map(|tolerance| {
        let mut estimator = estimator(&format!("kind = 'support-implicit'\n{tolerance}"), &oracles);
        let mut gradient = problem.start_x();
        let estimate = estimator.estimate(&problem.start_x(), 1e-10, &mut gradient).unwrap();
        (estimate, gradient, estimator.y().clone())
    });
    assert!(quick.0.cost.unwrap() < 2000.0 * 8.0 && slow.0.cost.unwrap() > 2000.0 * 8.0);
    assert_close(&quick.0.value, &slow.0.value, 1e-10, "Phi");
    assert_close(&quick.1, &slow.1, 1e-8, "its gradient");
    for (fold, y) in quick.2.as_slice().unwrap().chunks(9).take(5).enumerate() {
        assert!(matches!(models.gram(Level::Lower, fold), Some(Cow::Borrowed(_))));
        assert!(models.gram(Level::Upper, fold).unwrap().value(y).is_some());
    }
}

#[test]
fn gram_matrices_give_the_rows_answer_on_awkward_tables() {
    let (plain, targets) = table(100, 6);
    // Levels that add up to the intercept, a duplicate, and a column that one fold has to itself.
    let levels = Array2::from_shape_fn((100, 4), |(row, level)| f64::from(row % 4 == level));
    let rare = Array2::from_shape_fn((100, 1), |(row, _)| f64::from(row == 7));
    let collinear = concatenate![Axis(1), plain, levels, plain.slice(s![.., ..1]), rare];
    let mut outlying = plain.clone();
    outlying.column_mut(5).mapv_inplace(|value| if value > 3.5 { value } else { 0.0 });
    (outlying[[3, 4]], outlying[[40, 5]]) = (1e5, 1e8);
    let exact = Vec::from_iter(plain.column(0).iter().map(|value| 1e3 * value));
    for (name, features, targets) in
        [("collinear", collinear, &targets), ("outlying", outlying, &targets), ("exact", plain, &exact)]
    {
        for penalty in [0.1, 1e-4] {
            let [quick, slow] = ["", ", tolerance = 1e-14"].map(|tolerance| {
                let text = format!(
                    "problem = {{ kind = 'lasso', start = {penalty} }}\nstop.iterations = 0\noutput.refit = false\n\
                     estimator = {{ kind = 'support-implicit'{tolerance} }}"
                );
                on(&text, &[], Arrays::new(&features, targets).folds(4)).run().unwrap()
            });
            let ratio = quick.trace[0].upper_value.unwrap() / slow.trace[0].upper_value.unwrap();
            assert_close(&[ratio], &[1.0], 1e-4, &format!("{name} at {penalty}"));
            assert_eq!(quick.summary.warnings, [""; 0], "{name} at {penalty}");
        }
    }
}

#[test]
fn leaving_one_out_keeps_no_folds_rows_until_they_are_asked_for() {
    let (features, targets) = table(120, 3);
    for problem in ["kind = 'lasso'", "kind = 'group-lasso', groups = 2"] {
        let text = format!("problem = {{ {problem} }}\nstop.iterations = 2");
        let experiment = on(&text, &[], Arrays::new(&features, &targets).folds(120));
        let (first, models) = (experiment.run().unwrap(), experiment.problem().sparse_models().unwrap());
        assert!(matches!(models.training(0), Cow::Owned(_)), "the run has laid out all the folds");
        assert_eq!(models.validation(0).unwrap().shares.len(), 1);

        let fold = &experiment.problem().structure().unwrap().folds[5].train;
        assert_close(
            &fold.shares,
            &Vector::from_shape_fn(120, |row| f64::from(row != 5) / 119.0),
            1e-15,
            "shares",
        );
        assert_eq!(first.report.y, experiment.run().unwrap().report.y);
    }
}

#[test]
fn empty_columns_have_no_place_in_y_and_a_0_in_the_result() {
    const COLUMNS: usize = 5000;
    let ((features, targets), places) = (table(40, 3), [7, 2500, 4998]);
    let spread = |columns: usize, places: [usize; 3]| {
        let mut matrix = SparseMatrix::new(columns);
        for row in features.rows() {
            matrix.push_row(places.into_iter().zip(row.iter().copied())).unwrap();
        }
        matrix
    };
    for kind in ["lasso", "elastic-net", "sparse-logistic", "ridge", "logistic", "svm"] {
        let is_classifier = kind.contains("logistic") || kind == "svm";
        let targets =
            targets.iter().map(|&own| if is_classifier { (own / 2.0).clamp(0.0, 2.0).round() } else { own });
        let [narrow, wide] = [spread(3, [0, 1, 2]), spread(COLUMNS, places)].map(|matrix| {
            let data = || Arrays::new(&matrix, targets.clone());
            on(&format!("problem.kind = '{kind}'\nstop.iterations = 3"), &[], data().folds(3).test(data()))
        });
        assert_eq!(wide.problem().start_y().len(), narrow.problem().start_y().len(), "{kind}");

        let [narrow, wide] = [narrow, wide].map(|experiment| experiment.run().unwrap());
        let outputs = narrow.report.y.len() / 4;
        let mut want = vec![0.0; (COLUMNS + 1) * outputs];
        for (place, row) in places.into_iter().chain([COLUMNS]).zip(narrow.report.y.chunks(outputs)) {
            want[place * outputs..][..outputs].copy_from_slice(row);
        }
        assert!(wide.report.y == want && wide.report.metrics == narrow.report.metrics, "{kind}");
        let model = |finished: &Finished| finished.report.model.clone().unwrap().coefficients.remove(0);
        assert_eq!((model(&wide).len(), model(&wide)[2500]), (COLUMNS, model(&narrow)[1]));
        for (heading, column) in &wide.report.tables[0].columns {
            match column {
                Column::Text(names) => assert_eq!((&*names[2500], names.len()), ("x2500", COLUMNS + 1)),
                Column::Numbers(numbers) => assert_eq!(numbers.len(), COLUMNS + 1, "{heading}"),
                _ => {}
            }
        }
    }
}

#[test]
fn empty_columns_keep_their_places_for_a_released_checkpoint() {
    let mut features = SparseMatrix::new(3000);
    (0..20).for_each(|row| features.push_row([(row % 2, row as f64)]).unwrap());
    let samples = Samples::new(Matrix::Sparse(features), (0..20).map(f64::from).collect());
    for kind in ["lasso", "ridge"] {
        let sizes = [true, false].map(|is_new| {
            let data = Data::new(samples.clone(), Validation::HoldOut(samples.clone()), None);
            let context = Context::new(0).with_input(data).with_input(Centring::new(is_new));
            let problem =
                plugin::<dyn ProblemSettings>(&format!("kind = '{kind}'")).settings.build(&context).unwrap();
            assert_eq!(context.input::<Centring>().unwrap().was_used(), is_new);
            problem.start_y().len()
        });
        assert_eq!(sizes, [3, 3001], "{kind}");
    }
}

#[test]
fn a_matrix_is_turned_where_it_lies() {
    for shape in [(2, 140_000), (70_001, 4), (523, 601), (2048, 128)] {
        let by_row = Array2::from_shape_fn(shape, |(row, column)| (row * shape.1 + column) as f64);
        let copy = by_row.clone();
        let (address, mut matrix) = (copy.as_ptr(), Matrix::Dense(copy));
        matrix.store_by_column();
        let Matrix::Dense(turned) = &matrix else { panic!("it stays dense") };
        assert!(
            turned.t().is_standard_layout() && turned.as_ptr() == address && *turned == by_row,
            "{shape:?}"
        );
    }
}

#[test]
fn a_large_dense_table_is_shared_and_gives_the_same_iterates() {
    let (mut features, targets) = table(100, 2700);
    features.column_mut(5).mapv_inplace(|value| if value > 4.0 { value } else { 0.0 });
    let mut compressed = SparseMatrix::new(2700);
    features.rows().into_iter().for_each(|row| compressed.push_row(row.iter().copied().enumerate()).unwrap());
    let [shared, copied] = [Arrays::new(features, &targets), Arrays::new(compressed, &targets)]
        .map(|arrays| on("problem.kind = 'lasso'\nstop.iterations = 2", &[], arrays.folds(2)));
    let is_shared = |own: &Experiment| {
        format!("{:?}", own.problem().structure().unwrap().folds[0].train.matrix).contains("Lent")
    };
    assert!(is_shared(&shared) && !is_shared(&copied));
    assert!(iterates(&shared) == iterates(&copied));
}
