use std::path::Path;

use bilevel_data::{NamedSet, load};
use bilevel_linalg::Matrix;

use crate::support::*;

#[test]
fn built_in_sets_have_their_shapes_and_names() {
    for (name, rows, columns, first) in [
        ("diabetes", 441, 10, "age"),
        ("iris", 150, 4, "sepal length"),
        ("wine-quality", 1599, 11, "fixed acidity"),
    ] {
        let data = Folder::new().load(&format!("name = '{name}'\n{WHOLE}")).unwrap();
        assert_eq!((data.train.features.rows(), data.feature_names.len()), (rows, columns));
        assert_eq!(data.feature_names[0], first);
    }
    let data = Folder::new().load("name = 'diabetes'\ntarget = 'BMI'\ndrop = ['sex']").unwrap();
    assert_eq!(data.feature_names[..2], ["age", "bp"]);
}

#[test]
fn a_wrong_name_gets_a_suggestion_and_a_missing_set_gets_directions() {
    assert_eq!(
        refused(Folder::new().load("name = 'fashion_mnist'"), "mean \"fashion-mnist\"").unwrap(),
        "name"
    );
    let mut absent = NamedSet::find("mnist").unwrap().clone();
    absent.name = "absent".to_owned();
    let outcome = absent.locate(Some(Path::new("somewhere")));
    refused(outcome.clone(), &Path::new("somewhere").join("absent").display().to_string());
    refused(outcome, "bilevel data fetch absent");
}

#[test]
fn image_sets_are_divided_by_255_and_centred_on_request() {
    let mut folder = Folder::new();
    for part in ["train", "t10k"] {
        folder = folder
            .with(
                &format!("mnist/{part}-images-idx3-ubyte.gz"),
                gzip(idx(8, &[2, 2, 2], &[255, 0, 0, 0, 0, 51, 0, 0])),
            )
            .with(&format!("mnist/{part}-labels.idx1-ubyte"), idx(8, &[2], &[7, 3]));
    }
    let data = folder.load(&format!("name = 'mnist'\n{WHOLE}")).unwrap();
    assert!(matches!(data.train.features, Matrix::Sparse(_)));
    let again = data.transform.unwrap().apply(&folder.path("mnist/t10k-images-idx3-ubyte.gz")).unwrap();
    assert_eq!(dense(&again.features), dense(&data.train.features));
    assert_eq!(dense(&data.test.unwrap().features), [[1.0, 0.0, 0.0, 0.0], [0.0, 0.2, 0.0, 0.0]]);
    let data = folder.load(&format!("name = 'mnist'\nscale = 'standard'\n{WHOLE}")).unwrap();
    assert_eq!(dense(&data.train.features), [[1.0, -1.0, 0.0, 0.0], [-1.0, 1.0, 0.0, 0.0]]);
}

#[test]
#[ignore = "needs the mnist data set in $BILEVEL_DATA"]
fn mnist_is_split_in_order() {
    let text = "name = 'mnist'\nshuffle = false\nsplit = { train = 20000, validation = 20000 }";
    let data = load(&toml::from_str(text).unwrap(), 0, None).unwrap();
    assert_eq!(data.train.targets[..5], [5.0, 0.0, 4.0, 1.0, 9.0]);
    assert_eq!(held_out(&data).source_rows, Vec::from_iter(20000..40000));
    assert_eq!(data.test.unwrap().targets[..5], [7.0, 2.0, 1.0, 0.0, 4.0]);
}

#[test]
#[ignore = "needs the bodyfat data set in $BILEVEL_DATA"]
fn bodyfat_has_680_cubic_features_within_the_unit_range() {
    let text = format!("name = 'bodyfat'\nscale = 'unit-range'\npolynomial = 3\n{WHOLE}");
    let data = load(&toml::from_str(&text).unwrap(), 0, None).unwrap();
    let rows = dense(&data.train.features);
    assert_eq!((rows.len(), rows[0].len(), data.feature_names[2].as_str()), (252, 680, "scaled(age)"));
    assert!(rows.iter().flatten().all(|value| value.abs() <= 1.0 + 1e-12));
}

#[test]
fn the_credit_of_iris_names_the_rows_that_differ_from_fishers() {
    let rows = dense(&Folder::new().load(&format!("name = 'iris'\n{WHOLE}")).unwrap().train.features);
    // Fisher has (4.9, 3.1, 1.5, 0.2) and (4.9, 3.6, 1.4, 0.1).
    assert_eq!([&rows[34], &rows[37]], [&[4.9, 3.1, 1.5, 0.1]; 2]);
    assert!(NamedSet::find("iris").unwrap().credit.contains("rows 35 and 38"));
}
