//! Labels and levels are matched by one rule, and predictions keep their rows.

use bilevel_data::Transform;

use crate::support::*;

const TRAINING: &str = "line,city,y\n20,Oslo,pass\n1.5,Lyon,fail\n20,Lyon,pass\n";
const READING: &str = "categorical = ['line']\n";

#[test]
fn validation_test_and_new_rows_are_matched_alike() {
    let later = "line,city,y\n20.0,OSLO,Pass\n1.50,lyon.,fail.\n";
    let folder = Folder::new().with("train", TRAINING).with("later", later);
    let data =
        folder.load(&format!("train = 'train'\nvalidation = 'later'\ntest = 'later'\n{READING}")).unwrap();
    let new = data.transform.as_ref().unwrap().apply(&folder.path("later")).unwrap();
    let (validation, test) = (held_out(&data), data.test.as_ref().unwrap());
    for (features, targets, warnings) in [
        (&validation.features, &validation.targets, &data.warnings),
        (&test.features, &test.targets, &data.warnings),
        (&new.features, new.targets.as_ref().unwrap(), &new.warnings),
    ] {
        assert_eq!(dense(features), [[0.0, 1.0, 0.0, 1.0], [1.0, 0.0, 1.0, 0.0]]);
        assert_eq!(targets, &[1.0, 0.0]);
        assert_warns(warnings, "\"Pass\" as \"pass\"");
        assert_warns(warnings, "\"OSLO\" as \"Oslo\"");
    }
}

#[test]
fn levels_that_a_file_tells_apart_stay_apart() {
    let more = "categorical = ['a']\nshuffle = false\nsplit.train = 3";
    let folder = Folder::new().with("file", "a,y\n1.1,1\n1.10,2\nb,3\nB,4\n");
    let data = folder.load(&format!("file = 'file'\n{more}")).unwrap();
    assert_eq!(data.feature_names, ["a=1.1", "a=1.10", "a=b"]);
    assert_eq!(dense(&held_out(&data).features), [[0.0; 3]]);
    assert_warns(&data.warnings, "kept apart");
}

#[test]
fn a_stored_transform_with_both_spellings_keeps_them() {
    let stored = serde_json::to_string(&file(TRAINING, READING).unwrap().transform).unwrap();
    let transform: Transform = serde_json::from_str(&stored.replace("\"1.5\"", "\"20.0\"")).unwrap();
    let folder = Folder::new().with("new", "line,city\n20.0,Oslo\n20,Oslo\n");
    let rows = dense(&transform.apply(&folder.path("new")).unwrap().features);
    assert_eq!(rows, [[1.0, 0.0, 0.0, 1.0], [0.0, 1.0, 0.0, 1.0]]);
}

#[test]
fn two_numberings_of_two_classes_are_refused() {
    let folder = Folder::new().with("a", "0 1:1\n1 1:2\n".repeat(3)).with("b", "-1 1:1\n1 1:2\n".repeat(3));
    refused(folder.load("train = 'a'\ntest = 'b'"), "but -1 and 1 in");
}

#[test]
fn an_empty_row_keeps_its_number() {
    for (training, new) in
        [("a,b,y\n1,2,3\n3,4,5\n", "a,b\n1,1\n,\n\n3,3\n"), ("a,y\n1,3\n3,5\n", "a\n1\n\n3\n")]
    {
        let folder = Folder::new().with("new", new);
        let apply =
            |more| file(training, more).unwrap().transform.unwrap().apply(&folder.path("new")).unwrap();
        let (refusing, filling) = (apply(""), apply("missing = 'mean'"));
        assert_eq!((refusing.source_rows, filling.source_rows), (vec![0, 2], vec![0, 1, 2]));
        assert_warns(&refusing.warnings, "1 empty row (counting from 0: 1)");
        assert_eq!(dense(&filling.features)[1][0], 2.0);
    }
}

#[test]
fn a_repeated_header_is_left_out_unless_its_order_differs() {
    let data = file("a,y\n1,2\n\u{feff}A,y\n3,4\n", "").unwrap();
    assert_eq!(data.train.targets, [2.0, 4.0]);
    assert_warns(&data.warnings, "left out line 3");
    refused(file("a,y\n1,2\ny,a\n3,4\n5,6\n", ""), "another order");
}
