//! `bilevel run`: its output, its folder and its exit codes.

use std::fs;

use ndarray::Array1;

use crate::bilevel;

#[test]
fn quickstart_improves_on_its_start_and_leaves_a_folder_that_reruns() {
    let folder = tempfile::tempdir().unwrap();
    let output = bilevel(folder.path(), &["run", "quickstart", "--json"]);
    let summary = output.json();
    assert_eq!((output.code, &*output.stderr, &summary["status"]), (0, "", &"converged".into()));
    for key in
        ["format", "iterations", "seconds", "upper_value", "x", "y", "metrics", "oracle_calls", "warnings"]
    {
        assert!(!summary[key].is_null(), "{key}");
    }
    let untuned =
        bilevel(folder.path(), &["run", "quickstart", "--json", "--set", "stop.iterations=0"]).json();
    assert!(
        summary["metrics"]["validation_mse"].as_f64().unwrap()
            < untuned["metrics"]["validation_mse"].as_f64().unwrap()
    );

    let run = folder.path().join("runs/quickstart");
    let read = |name: &str| fs::read_to_string(run.join(name)).unwrap();
    assert_eq!(read("summary.json"), output.stdout);
    assert_eq!(read("trace.csv").lines().count() as u64, summary["iterations"].as_u64().unwrap() + 2);
    assert!(
        read("coefficients.csv").starts_with("name,coefficient,penalty\n")
            && read("coefficients.csv").contains("\nscaled(age),")
    );
    let x: Array1<f64> = ndarray_npy::NpzReader::new(fs::File::open(run.join("solution.npz")).unwrap())
        .unwrap()
        .by_name("x")
        .unwrap();
    assert_eq!(summary["x"], serde_json::json!(x.to_vec()));
    assert_eq!(
        bilevel(folder.path(), &["run", "runs/quickstart/config.toml", "--json"]).json()["y"],
        summary["y"]
    );
}

#[test]
fn a_folder_with_files_is_written_over_only_when_asked() {
    let folder = tempfile::tempdir().unwrap();
    assert_eq!(bilevel(folder.path(), &["run", "quickstart", "--out", "here"]).code, 0);
    let summary = || fs::read_to_string(folder.path().join("here/summary.json")).unwrap();
    let first = summary();
    let again = ["run", "quickstart", "--set", "seed=1", "--out", "here", "--force"];
    let refused = bilevel(folder.path(), &again[..6]);
    assert!(
        refused.code == 2 && refused.stderr.contains("--force") && summary() == first,
        "{}",
        refused.stderr
    );
    assert!(bilevel(folder.path(), &again).code == 0 && summary() != first);
    assert_eq!(bilevel(folder.path(), &["run", "quickstart", "--out", "here/summary.json/below"]).code, 2);
}

#[test]
fn a_run_that_diverges_exits_with_1_and_still_reports() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("steep.toml"), "problem.kind = 'quadratic'\ndriver.step = 1e3").unwrap();
    let output = bilevel(folder.path(), &["run", "steep.toml", "--json"]);
    assert_eq!((output.code, &output.json()["status"]), (1, &"diverged".into()));
    assert!(output.stderr.starts_with("error: ") && folder.path().join("runs/steep/summary.json").exists());
}

#[test]
fn bad_input_exits_with_2_and_leaves_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let cases: [(&[&str], &str); 5] = [
        (&["run", "quickstrat"], "did you mean `quickstart`?"),
        (&["run", "absent.toml"], "absent.toml"),
        (&["run", "quickstart", "--set", "driver.kind=adma"], "did you mean `adam`?"),
        (&["run", "quickstart", "--threads", "0"], "--threads"),
        (&["run", "mnist-cleaning", "--data-dir", "nowhere"], "nowhere"),
    ];
    for (arguments, cause) in cases {
        let output = bilevel(folder.path(), arguments);
        assert!(
            output.code == 2 && output.stdout.is_empty() && output.stderr.contains(cause),
            "{}",
            output.stderr
        );
    }
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 0);
}
