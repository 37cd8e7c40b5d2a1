//! Formulas that state a model fitted to data.

use std::fs;

use bilevel::core::Random;
use bilevel::{Config, Experiment};

use super::formula;
use crate::support::{assert_close, refusal, run};

const SOFTMAX: &str = "[problem]
    kind = 'formula'
    upper = 'mean(logsumexp(V @ W + b, 2) - sum(U * (V @ W + b), 2))'
    lower = 'mean(logsumexp(X @ W + b, 2) - sum(T * (X @ W + b), 2)) + sum(exp(a) * W^2) / 2 + sum(b)^2'
    x.a = { size = 3, start = -3 }
    y = { W = { size = [4, 3] }, b = { size = 3 } }
    constants.X.data = 'train.features'
    constants.T.data = 'train.one_hot'
    constants.V.data = 'validation.features'
    constants.U.data = 'validation.one_hot'";

#[test]
fn softmax_regression_over_a_csv_file_gives_the_built_in_answer() {
    let (folder, mut random) = (tempfile::tempdir().unwrap(), Random::new(1, "softmax"));
    let mut rows = "p,q,r,s,kind\n".to_owned();
    for class in (0..3).cycle().take(120) {
        let cells = (0..4).map(|column| format!("{},", random.normal() + f64::from(column == class)));
        rows += &format!("{}{}\n", String::from_iter(cells), ["ash", "elm", "oak"][class]);
    }
    let file = folder.path().join("trees.csv");
    fs::write(&file, rows).unwrap();
    let data = format!(
        "data = {{ file = '{}', target = 'kind', split = {{ train = 0.4, validation = 0.6 }} }}\n",
        file.display()
    );
    let (typed, built_in) =
        (format!("{data}{SOFTMAX}"), format!("{data}problem = {{ kind = 'logistic', per_class = true }}"));
    let penalties = [0.02_f64, 0.1, 0.5];
    let starts = [penalties.map(f64::ln), penalties].map(|start| format!("problem.start={start:?}"));
    let both =
        |stop: &str| [run(&typed, &[&starts[0], stop]).summary, run(&built_in, &[&starts[1], stop]).summary];

    let [own, theirs] = both("stop.iterations=0");
    assert_close(&own.y.unwrap()[..12], &theirs.y.unwrap()[..12], 1e-6, "the coefficients at the start");
    let [own, theirs] = both("stop.tolerance=1e-8");
    assert!(own.upper_value < own.start_upper_value.map(|start| start - 0.01));
    assert_close(&own.upper_value, &theirs.upper_value, 1e-7, "the validation loss");
    // Only the differences between the classes' scores matter, and where one penalty vanishes only they are settled.
    let differences =
        |y: Vec<f64>| Vec::from_iter(y.chunks(3).flat_map(|row| [row[1] - row[0], row[2] - row[0]]));
    assert_close(&differences(own.y.unwrap()), &differences(theirs.y.unwrap()), 1e-4, "the coefficients");
}

#[test]
fn constants_come_from_files_beside_the_config_and_matrices_are_named_by_entry() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("links.csv"), "name,time,cost\nup,1,10\ndown,2,20\n").unwrap();
    fs::write(folder.path().join("plain.csv"), "1,2\n3,4\n").unwrap();
    let text = formula(
        "x^2",
        "sum((Y - A - column(time))^2)",
        "x = 1",
        "Y = { start = [[0, 0], [0, 0]], max = [[9, 9], [9, 5]] }",
    ) + "constants = { A.file = 'plain.csv', time = { file = 'links.csv', columns = ['time'] } }";
    let path = folder.path().join("problem.toml");
    fs::write(&path, text).unwrap();
    let finished = Experiment::new(&Config::open(&path).unwrap()).unwrap().run().unwrap();
    assert_close(&finished.report.y, &[2.0, 3.0, 5.0, 5.0], 1e-8, "Y");
    assert!(format!("{:?}", finished.report.tables[0]).contains(r#""Y[1, 2]", "Y[2, 1]""#));

    let cases: [(&[&str], &str); 9] = [
        (&["problem.constants.time.columns=['tim']"], "there is no column `tim`"),
        (&["problem.constants.time.columns=[]"], "the column `name` holds text"),
        (&["problem.constants.A={ fil = 'a' }"], "did you mean `file`?"),
        (&["problem.constants.A={ data = 'train.features' }"], "problem.constants.A.data: needs data"),
        (&["problem.constants.A={ data = 'train.feature' }"], "did you mean `train.features`?"),
        (
            &["problem.constants.A={ data = 'train.one_hot' }", "data={ name = 'iris', split.folds = 3 }"],
            "from folds",
        ),
        (&["data.name=iris"], "this problem reads no data"),
        (&["problem.y.Y.max=[[1, 2], [3]]"], "problem.y.Y.max: must have 2 rows of 2 numbers"),
        (&["problem.y.Y={ size = [2, 0] }"], "problem.y.Y.size: must be a whole number, or two"),
    ];
    for (changes, expected) in cases {
        let error = refusal(&finished.config, changes);
        assert!(error.contains(expected), "{changes:?}: {error}");
    }
}
