//! Named columns from memory, against the same table in a file; and ids.

use bilevel_data::{Arrays, Cells, Data, DataError};
use bilevel_linalg::{Matrix, Row, SparseMatrix};
use ndarray::array;

use crate::support::{Folder, assert_warns, dense, refused, settings};

const CSV: &str = "name,y,city,clinic,w,price\n\
                   007,1.5,Oslo,1,1,3\n008,,Rome,1,2,1\n009,2.5,,2,1,4\n010,4,Oslo,2,3,1\n011,0,Bern,3,1,5\n012,7,Rome,3,1,9\n";
const PRICES: [f64; 6] = [3.0, 1.0, 4.0, 1.0, 5.0, 9.0];

fn text<const N: usize>(name: &str, cells: [&str; N]) -> (String, Cells) {
    (name.to_owned(), Cells::Text(cells.map(|cell| (!cell.is_empty()).then(|| cell.to_owned())).to_vec()))
}

fn numbers<const N: usize>(name: &str, cells: [f64; N]) -> (String, Cells) {
    (name.to_owned(), Cells::Numbers(cells.to_vec()))
}

fn columns() -> Vec<(String, Cells)> {
    vec![
        text("name", ["007", "008", "009", "010", "011", "012"]),
        numbers("y", [1.5, f64::NAN, 2.5, 4.0, 0.0, 7.0]),
        text("city", ["Oslo", "Rome", "", "Oslo", "Bern", "Rome"]),
        numbers("clinic", [1.0, 1.0, 2.0, 2.0, 3.0, 3.0]),
        numbers("w", [1.0, 2.0, 1.0, 3.0, 1.0, 1.0]),
    ]
}

fn load(arrays: Arrays, text: &str) -> Result<Data, DataError> {
    arrays.load(&settings(text, ".".as_ref()), 0)
}

#[test]
fn columns_are_read_as_a_file_is() {
    let bare = |data: Result<Data, DataError>| {
        let mut data = data.unwrap();
        (data.transform, data.warnings) = (None, Vec::new());
        data
    };
    for more in [
        "id = 'name'\nweights = 'w'\nmissing = 'mean'\nsplit = { folds = 2, test = 2, groups = 'clinic' }",
        "drop = ['name', 'W']\ncategorical = ['clinic']\nmissing = 'drop'\nscale = 'standard'\nsplit.folds = 2",
        "id = 'name'\nmissing = 'median'\nsplit = { folds = 2, time = 'name' }",
    ] {
        let file =
            bare(Folder::new().with("t.csv", CSV).load(&format!("file = 't.csv'\ntarget = 'price'\n{more}")));
        assert_eq!(bare(load(Arrays::from_columns(columns(), PRICES), more)), file);
        let table = Arrays::from_table(columns().into_iter().chain([numbers("price", PRICES)]));
        assert_eq!(bare(load(table, &format!("target = 'price'\n{more}"))), file);
    }
}

#[test]
fn parts_and_new_rows_are_matched_by_name_and_carry_their_ids() {
    let new = || [text("city", ["Rome", "Kyiv"]), numbers("y", [2.0, f64::NAN]), text("name", ["a", "b"])];
    let arrays =
        Arrays::from_columns(columns(), PRICES).test(Arrays::from_columns(new(), [1.0, 2.0])).folds(2);
    let data = load(arrays, "id = 'name'\ndrop = ['clinic', 'w']\nmissing = 'mean'").unwrap();
    assert_eq!(data.feature_names, ["y", "city=(missing)", "city=Bern", "city=Oslo", "city=Rome"]);
    let expected = [[2.0, 0.0, 0.0, 0.0, 1.0], [3.0, 0.0, 0.0, 0.0, 0.0]];
    assert_eq!(dense(&data.test.unwrap().features), expected);
    let ids = data.ids.unwrap();
    assert_eq!((ids.train[0].as_str(), ids.test.unwrap()), ("007", vec!["a".to_owned(), "b".to_owned()]));

    let transform = data.transform.unwrap();
    let rows = transform.apply_to_columns(new()).unwrap();
    assert_eq!((dense(&rows.features), rows.targets), (expected.map(Vec::from).to_vec(), None));
    assert_eq!(rows.ids.unwrap().1, ["a", "b"]);
    assert_warns(&rows.warnings, "\"Kyiv\"");
    refused(transform.apply_to_columns([numbers("y", [1.0])]), "there is no column \"city\"");
}

#[test]
fn text_is_text_however_it_looks() {
    let column = text("band", ["18-25", "NA", "7", "18-25"]);
    let data = load(Arrays::from_columns([column], [1, 2, 3, 4]).folds(2), "").unwrap();
    assert_eq!(data.feature_names, ["band=18-25", "band=7", "band=NA"]);
}

#[test]
fn faulty_columns_are_refused() {
    let load = |columns: Vec<_>, text: &str| load(Arrays::from_columns(columns, [1, 2]).folds(2), text);
    let a = || numbers("a", [1.0, 3.0]);
    refused(load(vec![a(), numbers("b", [1.0])], ""), "column \"b\" has 1 cell, but the table has 2 rows");
    refused(load(vec![a(), a()], ""), "two columns are called \"a\"");
    refused(load(vec![], ""), "0 rows and 0 columns");
    refused(load(vec![a()], "target = 'a'"), "`target` is for files");
    refused(load(vec![a(), text("w", ["1", "x"])], "weights = 'w'"), "row 1 (counting from 0), column \"w\"");
}

#[test]
fn a_column_of_a_matrix_can_hold_groups_and_ids() {
    let x = array![[1.0, 70.0], [2.0, 80.0], [3.0, 70.0], [4.0, 80.0]];
    let arrays = Arrays::new(x, [1, 2, 3, 4]).feature_names(["dose", "patient"]);
    let data = load(arrays, "id = 'patient'\nsplit = { test = 0, groups = 'patient' }").unwrap();
    let ids = data.ids.unwrap().train;
    assert_eq!((data.feature_names, ids.len(), &ids[0]), (vec!["dose".to_owned()], 2, &ids[1]));
}

#[test]
fn a_matrix_that_is_only_cut_into_folds_is_not_copied() {
    let address = |matrix: &Matrix| match matrix.row(0) {
        Row::Dense(values) => values.as_ptr(),
        Row::Sparse(_, values) => values.as_ptr(),
        _ => unreachable!(),
    };
    for text in
        ["split.folds = 2", "missing = 'mean'\nscale = 'standard'\nsplit = { folds = 2, stratify = true }"]
    {
        let x = array![[1.0], [3.0], [2.0], [5.0]];
        let before = x.as_ptr();
        assert_eq!(address(&load(Arrays::new(x, [0, 1, 0, 1]), text).unwrap().train.features), before);
    }
    let mut sparse = SparseMatrix::new(3);
    (0..2).for_each(|row| sparse.push_row([(row, 1.0)]).unwrap());
    let matrix = Matrix::Sparse(sparse);
    let before = address(&matrix);
    let Matrix::Sparse(sparse) = matrix else { unreachable!() };
    let arrays = Arrays::new(sparse, [0, 1]).splits([(vec![0], vec![1]), (vec![1], vec![0])]);
    assert_eq!(address(&load(arrays, "").unwrap().train.features), before);
}
