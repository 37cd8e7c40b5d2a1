use bilevel_linalg::Matrix;

use crate::support::*;

#[test]
fn comments_bare_labels_qid_and_disorder_are_read() {
    let text = "# made by hand\n+1 qid:7 4:0.5 1:2 # note\r\n\n-1\n2.5\t2:-1e2\n";
    for content in [text.as_bytes().to_vec(), gzip(text)] {
        let data = file(content, "").unwrap();
        assert!(matches!(data.train.features, Matrix::Sparse(_)));
        assert_eq!(dense(&data.train.features), [[2.0, 0.0, 0.0, 0.5], [0.0; 4], [0.0, -100.0, 0.0, 0.0]]);
        assert_eq!(data.train.targets, [1.0, -1.0, 2.5]);
        assert_eq!(data.feature_names, ["x1", "x2", "x3", "x4"]);
    }
}

#[test]
fn base_and_width_are_settled_across_files() {
    let folder = Folder::new().with("a", "1 1:1\n2 2:2\n").with("b", "3 0:3\n").with("c", "4 3:4\n");
    let data = folder.load("train = 'a'\nvalidation = 'b'\ntest = 'c'").unwrap();
    assert_eq!(dense(&data.train.features), [[0.0, 1.0, 0.0, 0.0], [0.0, 0.0, 2.0, 0.0]]);
    assert_eq!(dense(&held_out(&data).features), [[3.0, 0.0, 0.0, 0.0]]);
    assert_eq!(dense(&data.test.unwrap().features), [[0.0, 0.0, 0.0, 4.0]]);
}

#[test]
fn faults_are_refused_with_file_line_and_token() {
    for token in ["1:9", "2:nan", "2:inf", "2:", "-2:1", "x:1", "2", "5000000000:1", "99999999999999999999:1"]
    {
        let outcome = file(format!("1 1:1\n\n2 1:1 {token}\n3 1:1\n"), "");
        refused(outcome.clone(), "file: line 3: ");
        refused(outcome, &format!("{token:?}"));
    }
    refused(file("1 1:1\nnan 1:1\n", ""), "label \"nan\"");
    refused(file("1,2 1:1\n3 1:1\n", ""), "label \"1,2\"");
}

#[test]
fn width_is_limited_only_by_memory() {
    refused(file("1 1:1\n2 4000000000:1\n", ""), "line 2: \"4000000000:1\": 4000000000 columns would take");
    assert_warns(&file("1 1:1\n2 2100000:1\n", "").unwrap().warnings, "check the largest index");
    // The width of LIBSVM's kdd2012.
    let folder = Folder::new().with("new", "2:5 54686452:1\n");
    let transform = file("1 1:1\n2 2:2\n", "").unwrap().transform.unwrap();
    assert_eq!(dense(&transform.apply(&folder.path("new")).unwrap().features), [[0.0, 5.0]]);
}

#[test]
fn decimal_commas_are_named_and_read_on_request() {
    let text = "-0,5 1:-1,25 2:3\n2 1:0,5 2:1,5\n";
    refused(file(text, ""), "set `decimal = \",\"`");
    let train = file(text, "decimal = ','").unwrap().train;
    assert_eq!(
        (dense(&train.features), train.targets),
        (vec![vec![-1.25, 3.0], vec![0.5, 1.5]], vec![-0.5, 2.0])
    );
}

#[test]
fn new_rows_need_no_label_and_get_the_training_columns() {
    let transform = file("1 1:1\n2 3:2\n", "").unwrap().transform.unwrap();
    let folder = Folder::new().with("new", "2:5 9:1\n1:6\n").with("zero", "1 0:1\n");
    let rows = transform.apply(&folder.path("new")).unwrap();
    assert_eq!((dense(&rows.features), rows.targets), (vec![vec![0.0, 5.0, 0.0], vec![6.0, 0.0, 0.0]], None));
    assert_warns(&rows.warnings, "beyond the 3 columns");
    refused(transform.apply(&folder.path("zero")), "index 0");
}
