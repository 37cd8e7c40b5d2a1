//! Finding wrong labels.

use bilevel::core::{Column, Random, Vector};
use bilevel::{Config, Experiment};
use ndarray::Array2;

use crate::support::{run, write_npz};

#[test]
fn planted_wrong_labels_head_the_suspects_with_their_true_class() {
    let (mut random, folder) = (Random::new(0, "blobs"), tempfile::tempdir().unwrap());
    let class = |row: usize| [10.0, 20.0, 30.0][row % 3];
    let features =
        Array2::from_shape_fn((300, 3), |(row, column)| 5.0 * f64::from(row % 3 == column) + random.normal());
    let wrong = [4, 17, 30, 63, 101, 149];
    let labels = Vector::from_shape_fn(300, |row| class(row + usize::from(wrong.contains(&row))));
    let file = write_npz(folder.path(), "blobs", &features, &labels);
    let data =
        format!("data = {{ file = {file}, shuffle = false, split = {{ train = 150, validation = 150 }} }}");
    let report = run(&data, &["problem.kind=hyper-cleaning"]).report;

    let [
        (_, Column::Numbers(rows)),
        (_, Column::Text(given)),
        (_, Column::Numbers(weights)),
        (_, Column::Text(likelier)),
        (_, Column::Numbers(scores)),
        (_, Column::Text(suggested)),
    ] = &report.tables[0].columns[..]
    else {
        panic!("{:?}", report.tables[0]);
    };
    assert!(rows.len() == 150 && scores.is_sorted_by(|a, b| a >= b));
    for place in 0..wrong.len() {
        let row = rows[place] as usize;
        assert!(wrong.contains(&row) && weights[place] < 0.5, "row {row}");
        assert_eq!((&given[place], &likelier[place]), (&labels[row].to_string(), &class(row).to_string()));
        assert_eq!(suggested[place], likelier[place]);
    }
}

#[test]
fn corruption_changes_exactly_its_share_of_the_labels() {
    // With every row suspect, the precision is the share that is wrong.
    let text = "data.name = 'iris'\nproblem = { kind = 'hyper-cleaning', corrupt = 0.3, start = -1 }\nstop.iterations = 0";
    let summary = run(text, &[]).summary;
    assert_eq!(
        ["precision", "recall", "f1"].map(|name| summary.metric(name).unwrap()),
        [0.3, 1.0, 54.0 / 117.0]
    );
    assert_eq!(run(text, &["problem.corrupt=0"]).summary.metric("f1"), None);
}

#[test]
#[ignore = "needs the MNIST data set in $BILEVEL_DATA"]
fn the_preset_cleans_mnist_with_no_step_size_given() {
    let summary = Experiment::new(&Config::open("mnist-cleaning").unwrap()).unwrap().run().unwrap().summary;
    assert!(
        summary.metric("test_accuracy").unwrap() >= 0.9 && summary.metric("f1").unwrap() >= 0.93,
        "{summary:?}"
    );
}
