//! The folder of a comparison that an earlier release began.

use std::fs;
use std::path::Path;

use serde_json::Value;

use crate::bilevel;

fn copy(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    for entry in fs::read_dir(from).unwrap().flatten() {
        if entry.path().is_dir() {
            copy(&entry.path(), &to.join(entry.file_name()));
        } else {
            fs::copy(entry.path(), to.join(entry.file_name())).unwrap();
        }
    }
}

fn statistic<'a>(row: &'a Value, name: &str) -> &'a Value {
    row["statistics"].as_array().unwrap().iter().find(|own| own["name"] == name).unwrap_or(&Value::Null)
}

#[test]
fn a_released_comparison_goes_on_and_claims_no_phi_that_it_lacks() {
    let (fixture, folder) = (
        Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/comparison-1"),
        tempfile::tempdir().unwrap(),
    );
    copy(&fixture, folder.path());
    let read = |root: &Path, name: &str| fs::read_to_string(root.join(name)).unwrap();
    let released: Value = serde_json::from_str(&read(&fixture, "comparison.json")).unwrap();

    // The second time, the cell that was resumed is finished too.
    for _ in 0..2 {
        let output = bilevel(folder.path(), &["compare", "compare.toml", "--out", ".", "--json"]);
        let now = output.json();
        assert_eq!(fs::read_dir(folder.path().join("cells")).unwrap().count(), 3);
        assert_eq!([&now["format"], &now["target"]], [&released["format"], &released["target"]]);
        for (place, name) in [(0, "seconds"), (2, "seconds"), (1, "upper_value"), (1, "oracle_calls")] {
            let [now, then] = [&now, &released].map(|own| &statistic(&own["rows"][place], name)["mean"]);
            assert!(now == then && now.is_number(), "{place} {name}: {now} {then}");
        }
        let [whole, resumed] = [&now["rows"][0], &now["rows"][1]];
        assert_eq!(statistic(whole, "calls_to_target")["mean"], statistic(whole, "oracle_calls")["mean"]);
        assert_eq!(statistic(whole, "calls_to_target")["is_bound"], true);
        assert!(output.stderr.contains("aid: Phi is known only at the end"), "{}", output.stderr);
        // Phi is 81 * 0.36^k, which is first below 0.01 at step 9. The samples of the first steps were not counted.
        assert_eq!(statistic(resumed, "steps_to_target")["mean"], 9.0);
        assert!(statistic(resumed, "samples").is_null());
    }
    assert!(read(folder.path(), "table.md").contains("| ≤ 132 |"));
    assert!(read(folder.path(), "figures/upper_value-calls.svg").contains("aid †"));
    assert!(!read(folder.path(), "figures/gap-calls.svg").contains("aid"));
    for file in ["table.csv", "cells.csv"] {
        let [now, then] =
            [folder.path(), &fixture].map(|root| read(root, file).lines().next().unwrap().to_owned());
        assert!(then.split(',').all(|heading| now.split(',').any(|own| own == heading)), "{now}");
    }
}

#[test]
fn a_released_cell_of_an_earlier_default_method_counts_as_done() {
    let folder = tempfile::tempdir().unwrap();
    copy(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/comparison-default"), folder.path());
    let cells_after = |more: &[&str]| {
        let output = bilevel(folder.path(), &[&["compare", "compare.toml", "--out", "."], more].concat());
        assert_eq!(output.code, 0, "{}", output.stderr);
        fs::read_dir(folder.path().join("cells")).unwrap().count()
    };
    assert_eq!(cells_after(&[]), 2);
    assert_eq!(cells_after(&["--set", "stop.iterations=4"]), 4);
}
