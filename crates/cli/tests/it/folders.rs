//! What a command may change in a folder that has been used.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use bilevel::RunFolder;

use crate::bilevel;

const FORMULA: &str =
    "[problem]\nkind = 'formula'\nupper = '(y - 1)^2 + x^2'\nlower = '(y - x)^2'\nx.x = 0\ny.y = 0";

/// Every file under a folder, with what it holds.
pub(crate) fn files(folder: &Path) -> BTreeMap<String, Vec<u8>> {
    let mut found = BTreeMap::new();
    for entry in fs::read_dir(folder).unwrap().flatten() {
        let name = entry.file_name().into_string().unwrap();
        match fs::read(entry.path()) {
            Ok(bytes) => found.extend([(name, bytes)]),
            Err(_) => found.extend(
                files(&entry.path()).into_iter().map(|(own, bytes)| (format!("{name}/{own}"), bytes)),
            ),
        }
    }
    found
}

fn folder_with_rows() -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    for (name, heading, more) in [("rows.csv", "a,b,t", ""), ("wider.csv", "a,b,c,t", "0,")] {
        let rows = (0..40).map(|i| format!("{},{},{more}{}\n", i % 7, i * i % 11, i % 7 + i % 3));
        fs::write(folder.path().join(name), format!("{heading}\n{}", String::from_iter(rows))).unwrap();
    }
    fs::write(
        folder.path().join("c.toml"),
        "problem.kind = 'ridge'\ndata = { file = 'rows.csv', target = 't' }",
    )
    .unwrap();
    fs::write(folder.path().join("formula.toml"), FORMULA).unwrap();
    folder
}

#[test]
fn a_refused_resume_changes_no_file() {
    let folder = folder_with_rows();
    assert_eq!(bilevel(folder.path(), &["run", "c.toml", "--out", "out"]).code, 0);
    let assert_refused = |change: &str, cause: &str| {
        let before = files(folder.path());
        let output = bilevel(folder.path(), &["run", "c.toml", "--out", "out", "--resume", "--set", change]);
        assert!(output.code == 2 && output.stderr.contains(cause), "{}", output.stderr);
        assert!(files(folder.path()) == before, "{change}");
    };
    assert_refused("data.file=wider.csv", "data: has changed");
    assert_refused("seed=1", "seed: was 0");

    // Version 0.1.0 did not note the data's shape, so only restoring its state shows the further column.
    let out = RunFolder::reopen(&folder.path().join("out")).unwrap();
    let mut stored = out.read_checkpoint().unwrap().unwrap();
    stored.shape = None;
    out.write_checkpoint(&stored).unwrap();
    drop(out);
    assert_refused("data.file=wider.csv", "does not fit");
}

#[test]
fn a_refused_comparison_leaves_no_folder() {
    let folder = folder_with_rows();
    let changes = ["--set", "compare.methods.usual={}", "--set", "data.file=absent.csv"];
    let output = bilevel(folder.path(), &[&["compare", "c.toml"], &changes[..]].concat());
    assert!(output.code == 2 && output.stderr.contains("absent.csv"), "{}", output.stderr);
    assert!(!folder.path().join("runs").exists());
}

#[test]
fn a_forced_run_leaves_its_own_files_and_the_users() {
    let folder = folder_with_rows();
    let names = |out: &str| Vec::from_iter(files(&folder.path().join(out)).into_keys());
    for (first, second) in [("formula.toml", "c.toml"), ("c.toml", "formula.toml")] {
        // Version 0.1.0 kept no list of its results, and wrote fewer.
        for is_listed in [true, false] {
            let (used, new) = (format!("used-{first}-{is_listed}"), format!("new-{first}-{is_listed}"));
            assert_eq!(bilevel(folder.path(), &["run", first, "--out", &used]).code, 0);
            if !is_listed {
                fs::remove_file(folder.path().join(&used).join("outputs.txt")).unwrap();
                let is_later = |name: &String| {
                    ["validation_curve.csv", "path.csv", "held_out.csv", "-samples.svg"]
                        .iter()
                        .any(|end| name.ends_with(end))
                };
                for name in names(&used).into_iter().filter(is_later) {
                    fs::remove_file(folder.path().join(&used).join(name)).unwrap();
                }
            }
            assert_eq!(bilevel(folder.path(), &["run", second, "--out", &new]).code, 0);
            for out in [&used, &new] {
                for name in ["groups.csv", "figures/mine.svg"] {
                    fs::write(folder.path().join(out).join(name), "<svg id='mine'/>").unwrap();
                }
            }
            assert_eq!(bilevel(folder.path(), &["run", second, "--out", &used, "--force"]).code, 0);
            assert_eq!(names(&used), names(&new));
        }
    }
}

#[test]
fn a_list_of_results_removes_nothing_outside_its_folder() {
    let folder = folder_with_rows();
    bilevel(folder.path(), &["run", "formula.toml", "--out", "out"]);
    let (list, rows) = (folder.path().join("out/outputs.txt"), folder.path().join("rows.csv"));
    #[cfg(unix)]
    std::os::unix::fs::symlink("..", folder.path().join("out/up")).unwrap();
    let more = format!("../rows.csv\n{}\nup/rows.csv\n", rows.display());
    fs::write(&list, fs::read_to_string(&list).unwrap() + &more).unwrap();
    assert_eq!(bilevel(folder.path(), &["run", "formula.toml", "--out", "out", "--force"]).code, 0);
    assert!(rows.exists());
}

#[test]
fn a_label_puts_no_character_in_a_figure_that_xml_forbids() {
    let folder = folder_with_rows();
    let labels = ["cat\u{fffe}", "dog\u{ffff}", "owl\u{1}"];
    let rows = (0..60).map(|i| format!("{},{},{}\n", i % 3 + i % 2, i % 5, labels[i % 3]));
    fs::write(folder.path().join("rows.csv"), format!("a,b,t\n{}", String::from_iter(rows))).unwrap();
    let output = bilevel(folder.path(), &["run", "c.toml", "--set", "problem.kind=logistic", "--out", "out"]);
    assert_eq!(output.code, 0, "{}", output.stderr);
    let svg = fs::read_to_string(folder.path().join("out/figures/coefficients.svg")).unwrap();
    assert!(svg.contains("cat") && !svg.contains(['\u{fffe}', '\u{ffff}', '\u{1}']));
}
