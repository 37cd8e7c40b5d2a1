//! What earlier releases stored. A fixture is never made again: a change that breaks one needs a migration.

use std::fs;
use std::path::{Path, PathBuf};

use crate::bilevel;

fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures").join(name)
}

#[test]
fn run_folders_of_format_1_rerun_and_resume() {
    let runs = Vec::from_iter(fs::read_dir(fixture("runs-1")).unwrap().flatten());
    assert!(runs.len() >= 6);
    for run in runs {
        let folder = tempfile::tempdir().unwrap();
        for file in fs::read_dir(run.path()).unwrap().flatten() {
            fs::copy(file.path(), folder.path().join(file.file_name())).unwrap();
        }
        let stored: bilevel::Summary =
            serde_json::from_slice(&fs::read(run.path().join("summary.json")).unwrap()).unwrap();
        assert_eq!(stored.iterations, 3);
        let arguments = ["run", "config.toml", "--json", "--set", "stop.iterations=5"];
        let rerun = bilevel(folder.path(), &arguments).json();
        let resumed = bilevel(folder.path(), &[&arguments[..], &["--resume"]].concat()).json();
        // The checkpoint may come from a processor that rounds otherwise.
        let [rerun_value, value] = [&rerun, &resumed].map(|summary| summary["upper_value"].as_f64().unwrap());
        // Their first steps were derived by other rules, so a rerun differs. They must go on from where they were.
        if ["sldbo", "saba-adam", "moreau"].contains(&run.file_name().to_str().unwrap()) {
            assert!(value <= stored.upper_value.unwrap() + 1e-9, "{resumed}");
        } else {
            assert!((value / rerun_value - 1.0).abs() < 1e-6, "{run:?}: {resumed} and {rerun}");
        }
        assert_eq!(
            (&resumed["iterations"], &resumed["warnings"]),
            (&5.into(), &rerun["warnings"]),
            "{run:?}"
        );
    }
}

#[cfg(feature = "hdf5")]
#[test]
fn a_converted_file_of_format_1_is_still_read() {
    let folder = tempfile::tempdir().unwrap();
    let value = |data: &str| {
        fs::write(folder.path().join("c.toml"), format!("data = {{ {data} }}\nproblem.kind = 'logistic'"))
            .unwrap();
        bilevel(folder.path(), &["run", "c.toml", "--json"]).json()["upper_value"].as_f64().unwrap()
    };
    assert_eq!(value(&format!("file = '{}'", fixture("iris-1.h5").display())), value("name = 'iris'"));
}
