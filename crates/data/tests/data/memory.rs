//! Arrays in memory, against the same rows in a file.

use std::sync::Arc;

use bilevel_data::{Arrays, Data, DataError, Deal, Dealing, Validation};
use bilevel_linalg::{Matrix, SingleProcess, SparseMatrix};
use linfa::Dataset;
use ndarray::{Array1, Array2, ShapeBuilder, array, s};

use crate::support::{Folder, dense, settings};

const ROWS: usize = 20;
const NAMES: [&str; 3] = ["a", "b", "c"];

/// Quarters, which `f32` holds exactly.
fn x() -> Array2<f64> {
    Array2::from_shape_fn((ROWS, 3), |(i, j)| ((7 * i + 3 * j * j + i * j) % 11) as f64 / 4.0)
}

fn y() -> Array1<f64> {
    (0..ROWS).map(|i| (i * i % 13) as f64).collect()
}

fn sparse(matrix: &Array2<f64>) -> SparseMatrix {
    let mut sparse = SparseMatrix::new(matrix.ncols());
    for row in matrix.rows() {
        sparse.push_row(row.iter().copied().enumerate().filter(|entry| entry.1 != 0.0)).unwrap();
    }
    sparse
}

fn load(arrays: Arrays, text: &str) -> Result<Data, DataError> {
    arrays.load(&settings(text, ".".as_ref()), 0)
}

/// All but what tells how a later file is to be read.
fn samples(data: Result<Data, DataError>) -> Data {
    let mut data = data.unwrap();
    (data.transform, data.warnings) = (None, Vec::new());
    data
}

#[test]
fn arrays_are_split_and_scaled_as_a_file_is() {
    let (mut x, weights) = (x(), y() + 1.0);
    x[[4, 1]] = f64::NAN;
    let labels = Vec::from_iter((0..ROWS).map(|i| ["pear", "fig", "apple"][i % 3]));
    let line = |i: usize| format!("{},{},{},{},{}\n", x[[i, 0]], x[[i, 1]], x[[i, 2]], labels[i], weights[i]);
    let folder =
        Folder::new().with("t.csv", "a,b,c,y,w\n".to_owned() + &String::from_iter((0..ROWS).map(line)));
    for text in [
        "missing = 'drop'",
        "missing = 'median'\nscale = 'standard'\nsplit.folds = 3",
        "drop = ['b']\nscale = 'unit-range'\npolynomial = 2\nshuffle = false\nsplit = { train = 9, test = 4 }",
    ] {
        let arrays = Arrays::new(&x, &labels).weights(&weights).feature_names(NAMES);
        let file = folder.load(&format!("file = 't.csv'\ntarget = 'y'\nweights = 'w'\n{text}"));
        assert_eq!(samples(load(arrays, text)), samples(file), "{text}");
    }
}

#[test]
fn every_layout_and_precision_gives_the_same_rows() {
    let x = x();
    let mut by_column = Array2::zeros(x.dim().f());
    by_column.assign(&x);
    let mut spread = Array2::zeros((2 * ROWS, 3));
    spread.slice_mut(s![..;-2, ..;-1]).assign(&x);
    let single = x.mapv(|value| value as f32);
    for arrays in [
        Arrays::new(x.clone(), y()),
        Arrays::new(by_column.view(), y().view()),
        Arrays::new(by_column.clone(), y().to_vec()),
        Arrays::new(spread.slice(s![..;-2, ..;-1]), y().mapv(|value| value as usize)),
        Arrays::new(single, y().mapv(|value| value as f32)),
    ] {
        let data = load(arrays.folds(2), "").unwrap();
        assert!(matches!(&data.train.features, Matrix::Dense(own) if *own == x && own.is_standard_layout()));
        assert_eq!((data.train.targets, data.test), (y().to_vec(), None));
    }
}

#[test]
fn an_owned_matrix_is_not_copied() {
    let x = x();
    let address = x.as_ptr();
    let data = load(Arrays::new(x, y()).folds(2), "scale = 'standard'").unwrap();
    assert!(matches!(&data.train.features, Matrix::Dense(own) if own.as_ptr() == address));
}

#[test]
fn sparse_rows_stay_sparse_however_few_zeros_they_have() {
    let (x, y) = (x(), y());
    let whole = Arrays::new(sparse(&x), &y).validation(Arrays::new(&x, &y));
    let in_part = Arrays::new(&x, &y).validation(Arrays::new(sparse(&x), &y));
    for arrays in [whole, in_part] {
        let Data { train, validation: Validation::HoldOut(held_out), .. } = load(arrays, "").unwrap() else {
            panic!("no validation rows");
        };
        let expected = Matrix::Sparse(sparse(&x));
        assert_eq!([&train.features, &held_out.features], [&expected; 2]);
    }
}

#[test]
fn parts_share_their_classes_and_match_columns_by_name() {
    let train = Arrays::new(array![[1.0, 10.0], [3.0, 30.0]], ["m", "z"]).feature_names(["a", "b"]);
    let validation = Arrays::new(array![[50.0, 2.0]], ["z"]).feature_names(["b", "a"]);
    let test = Arrays::new(array![[0.0, 20.0]], ["a"]);
    let data = load(train.validation(validation).test(test), "scale = 'standard'").unwrap();
    let (Validation::HoldOut(held_out), Some(test)) = (data.validation, data.test) else {
        panic!("a part is lost")
    };
    assert_eq!(data.class_names.unwrap(), ["a", "m", "z"]);
    assert_eq!([data.train.targets, held_out.targets, test.targets].concat(), [1.0, 2.0, 2.0, 0.0]);
    assert_eq!([dense(&held_out.features), dense(&test.features)].concat(), [[0.0, 3.0], [-2.0, 0.0]]);
}

#[test]
fn a_linfa_dataset_brings_its_weights_and_names() {
    let weights = y().mapv(|value| value as f32 + 0.5);
    let dataset = Dataset::new(x(), y()).with_weights(weights).with_feature_names(NAMES.to_vec());
    let data = load(Arrays::from(&dataset).folds(2), "").unwrap();
    assert_eq!(data.train.weights, Some((y() + 0.5).to_vec()));
    assert_eq!(data.feature_names, NAMES);
}

#[test]
fn labels_that_a_float_would_merge_stay_apart() {
    let labels = (0..ROWS as u64).map(|row| u64::MAX - row % 2);
    let data = load(Arrays::new(x(), labels), "").unwrap();
    assert_eq!(data.class_names.unwrap(), ["18446744073709551614", "18446744073709551615"]);
}

#[test]
fn bad_arrays_are_refused_with_the_cause() {
    let good = || Arrays::new(x(), y());
    let with = |value: f64| {
        let mut x = x();
        x[[5, 2]] = value;
        x
    };
    let cases = [
        (
            Arrays::new(with(f64::NAN), y()),
            "",
            "the training arrays: row 5 (counting from 0), column \"x2\" is missing",
        ),
        (Arrays::new(sparse(&with(f64::NAN)), y()), "", "column \"x2\" is missing"),
        (good().test(Arrays::new(with(f64::INFINITY), y())), "", "the test arrays: row 5 (counting from 0)"),
        (Arrays::new(x(), y() / 0.0), "", "column \"y\" is missing"),
        (Arrays::new(x(), [1.0, 2.0]), "", "2 targets for 20 rows of features; give one a row"),
        (Arrays::new(x().t(), y()), "", "if each column is a sample, transpose them"),
        (Arrays::new(Array2::<f64>::zeros((0, 3)), [0.0; 0]), "", "0 rows and 3 columns"),
        (Arrays::new(Array2::<f64>::zeros((ROWS, 0)), y()), "", "20 rows and 0 columns"),
        (Arrays::new(SparseMatrix::new(3), [0.0; 0]), "", "0 rows and 3 columns"),
        (good().weights([1.0]), "", "1 weight for 20 rows"),
        (good().weights(y() - 1.0), "", "column \"weights\" holds -1"),
        (good().feature_names(["a"]), "", "1 feature name for 3 columns"),
        (good().feature_names(["a", "b", "a"]), "", "two columns are called \"a\""),
        (good().validation(Arrays::new(x().slice(s![.., ..2]), y())), "", "it has 2 feature columns"),
        (good().validation(Arrays::new(x(), ["a"; ROWS])), "", "the target is words in one of"),
        (good().validation(good()).folds(2), "", "folds take the place of validation rows"),
        (good().test(good().folds(2)), "", "the test arrays have folds or parts of their own"),
        (good().folds(21), "", "it must be from 2 to the 20 training rows"),
        (good().folds(2), "split.folds = 3", "`folds` is 3 here and 2 in the arrays"),
        (good(), "name = 'iris'", "`name` is for files and named sets"),
        (good(), "weights = 'w'", "`weights` is for files and named sets"),
        (good(), "drop = ['x0', 'x1', 'x2']", "no column is left"),
    ];
    for (arrays, text, expected) in cases {
        let message = load(arrays, text).expect_err(expected).to_string();
        assert!(message.contains(expected), "{message}");
    }
    let dealt =
        good().load_dealt(&Default::default(), 0, &Dealing::new(2, Deal::Files, Arc::new(SingleProcess)));
    assert!(dealt.unwrap_err().to_string().contains("no file for each node"));
}

#[test]
fn new_rows_are_prepared_as_the_training_rows_were() {
    let text = "scale = 'standard'\npolynomial = 2\ndrop = ['x1']\nmissing = 'mean'";
    let mut x = x();
    x[[3, 0]] = f64::NAN;
    let data = load(Arrays::new(&x, y()).folds(2), text).unwrap();
    let (transform, mut rows) = (data.transform.unwrap(), Vec::new());
    transform
        .for_each_row(sparse(&x), |row| {
            rows.push(vec![0.0; 6]);
            row.for_each_nonzero(|column, value| rows.last_mut().unwrap()[column] = value);
        })
        .unwrap();
    assert_eq!(rows, dense(&data.train.features));

    let dropping = load(Arrays::new(&x, y()), "missing = 'drop'").unwrap().transform.unwrap();
    let message = dropping.for_each_row(&x, |_| {}).unwrap_err().to_string();
    assert!(message.contains("row 3 (counting from 0), column \"x0\" holds NaN"), "{message}");
}
