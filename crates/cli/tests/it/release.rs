//! Every method goes on from the checkpoints of release 0.1.0. fixtures/README.md describes them.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use bilevel::RunFolder;
use bilevel::catalog::{Catalog, Page};
use serde_json::{Value, json};

use crate::bilevel;

/// Processors differ in how they round.
const ROUNDING: f64 = 1e-9;
const ROLLED_BACK: &str = "the run began to diverge, so it went back";

/// A half-done run, and how the release finished it.
struct Fixture {
    path: PathBuf,
    released: Value,
}

impl Fixture {
    fn all(steps: &str) -> Vec<Self> {
        let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/release-0.1.0").join(steps);
        let read = |path: PathBuf| {
            let released = serde_json::from_slice(&fs::read(path.join("released.json")).unwrap()).unwrap();
            Self { path, released }
        };
        fs::read_dir(root).unwrap().map(|entry| read(entry.unwrap().path())).collect()
    }

    fn copy(&self) -> tempfile::TempDir {
        let folder = tempfile::tempdir().unwrap();
        for file in fs::read_dir(&self.path).unwrap().map(|entry| entry.unwrap().file_name()) {
            fs::copy(self.path.join(&file), folder.path().join(&file)).unwrap();
        }
        folder
    }

    /// The summary of a run in a copy of the folder, to the limit that the release had.
    fn finish(&self, folder: &Path, flags: &[&str]) -> Result<Value, String> {
        let limit = self.released.get("limit").unwrap_or(&self.released["iterations"]);
        let limit = format!("stop.iterations={limit}");
        let output = bilevel(folder, &[&["run", "config.toml", "--json", "--set", &limit], flags].concat());
        serde_json::from_str(&output.stdout).map_err(|_| output.stderr)
    }

    fn resume(&self) -> Result<Value, String> {
        self.finish(self.copy().path(), &["--resume"])
    }

    /// Resumes after a change to the checkpoint.
    fn resume_edited(&self, edit: impl FnOnce(&mut Value)) -> Result<Value, String> {
        let copy = self.copy();
        let folder = RunFolder::reopen(copy.path()).unwrap();
        let mut stored = folder.read_checkpoint().unwrap().unwrap();
        let mut run = serde_json::to_value(&stored.run).unwrap();
        edit(&mut run);
        stored.run = serde_json::from_value(run).unwrap();
        folder.write_checkpoint(&stored).unwrap();
        drop(folder);
        self.finish(copy.path(), &["--resume"])
    }

    fn has_released_iterates(&self, summary: &Value) -> Result<(), String> {
        for key in ["iterations", "x", "y"] {
            let [now, then] = [summary, &self.released].map(|summary| numbers(&summary[key]));
            let size = then.iter().fold(0.0, |size, entry| entry.abs().max(size));
            let is_near = |(now, then): (&f64, &f64)| (now - then).abs() <= ROUNDING * size;
            if now.len() != then.len() || !now.iter().zip(&then).all(is_near) {
                return Err(format!("{key} is {now:?}, and was {then:?}"));
            }
        }
        Ok(())
    }

    /// Whether the run has gained more than this share of what the release did after the checkpoint.
    fn has_gained(&self, summary: &Value, share: f64) -> Result<(), String> {
        let [from, to] =
            ["upper_value_at_checkpoint", "upper_value"].map(|key| numbers(&self.released[key])[0]);
        let has_failed = summary["status"] == "diverged" || summary["status"] == "failed";
        let gain = from - numbers(&summary["upper_value"])[0];
        ensure(
            gain > share * (from - to) && !has_failed,
            &format!("the release went from {from} to {to}"),
            summary,
        )
    }
}

fn ensure(holds: bool, fault: &str, summary: &Value) -> Result<(), String> {
    if holds { Ok(()) } else { Err(format!("{fault}: {summary}")) }
}

fn numbers(value: &Value) -> Vec<f64> {
    let entries = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
    entries.iter().map(|entry| entry.as_f64().unwrap_or(f64::NAN)).collect()
}

/// Each warning up to its first digit, since the figures in it follow the iterates.
fn warnings(summary: &Value) -> Vec<&str> {
    let texts = summary["warnings"].as_array().unwrap().iter().map(|warning| warning.as_str().unwrap());
    texts.map(|text| text.split(|c: char| c.is_ascii_digit()).next().unwrap()).collect()
}

/// Names every fixture that fails, and not only the first.
fn assert_all(fixtures: &[Fixture], check: impl Fn(&Fixture) -> Result<(), String>) {
    let failure = |fixture: &Fixture| Some(format!("{}: {}", fixture.path.display(), check(fixture).err()?));
    let failures = Vec::from_iter(fixtures.iter().filter_map(failure));
    assert!(!fixtures.is_empty() && failures.is_empty(), "{}", failures.join("\n"));
}

#[test]
fn the_fixtures_cover_26_estimators_and_8_drivers_of_the_registry() {
    let catalog = Catalog::of_registry();
    let kinds = |steps: &str, table: &str, registered: &[Page]| {
        let kind = |fixture: &Fixture| {
            let config = fs::read_to_string(fixture.path.join("config.toml")).unwrap();
            let names = |page: &&Page| config.contains(&format!("[{table}]\nkind = \"{}\"\n", page.kind));
            registered.iter().find(names).unwrap_or_else(|| panic!("no such {table} now: {config}")).kind
        };
        BTreeSet::from_iter(Fixture::all(steps).iter().map(kind)).len()
    };
    // These are all that the release had. `lbfgs` takes no step that could be given.
    assert_eq!(["given", "derived"].map(|steps| kinds(steps, "estimator", &catalog.estimators)), [26, 26]);
    assert_eq!(["given", "derived"].map(|steps| kinds(steps, "driver", &catalog.drivers)), [7, 8]);
}

#[test]
fn with_given_steps_a_rerun_has_the_released_iterates() {
    assert_all(&Fixture::all("given"), |fixture| {
        fixture.has_released_iterates(&fixture.finish(fixture.copy().path(), &[])?)
    });
}

#[test]
fn with_given_steps_a_resumed_run_has_the_released_iterates() {
    assert_all(&Fixture::all("given"), |fixture| fixture.has_released_iterates(&fixture.resume()?));
}

#[test]
fn a_run_on_uncentred_columns_keeps_its_units_through_every_resume_and_says_so() {
    assert_all(&Fixture::all("uncentred"), |fixture| {
        let copy = fixture.copy();
        bilevel(copy.path(), &["run", "config.toml", "--resume", "--set", "stop.iterations=15"]);
        let halfway = RunFolder::reopen(copy.path()).unwrap().read_checkpoint().unwrap().unwrap();
        assert_eq!(halfway.run.iterations(), 15);
        let summary = fixture.finish(copy.path(), &["--resume"])?;
        ensure(warnings(&summary).contains(&"the data has values far from "), "no warning", &summary)?;
        fixture.has_released_iterates(&summary)
    });
}

#[test]
fn a_new_run_on_those_columns_resumes_in_its_own_units() {
    assert_all(&Fixture::all("uncentred"), |fixture| {
        let copy = fixture.copy();
        let whole = fixture.finish(copy.path(), &["--out", "whole"])?;
        bilevel(copy.path(), &["run", "config.toml", "--out", "cut"]);
        let resumed = fixture.finish(copy.path(), &["--out", "cut", "--resume"])?;
        let is_same = ["x", "y"].iter().all(|&key| whole[key] == resumed[key]);
        ensure(is_same && fixture.has_released_iterates(&whole).is_err(), "other units", &resumed)
    });
}

#[test]
fn a_run_that_took_an_earlier_default_method_keeps_it() {
    assert_all(&Fixture::all("default"), |fixture| {
        let summary = fixture.finish(fixture.copy().path(), &["--resume", "--out", "."])?;
        let fresh = fixture.finish(fixture.copy().path(), &["--out", "fresh"])?;
        ensure(fresh["estimator"] != fixture.released["estimator"], "the default is as it was", &fresh)?;
        let is_kept = ["estimator", "driver"].iter().all(|&key| summary[key] == fixture.released[key]);
        ensure(is_kept && summary["iterations"].as_u64() > Some(2), "another method", &summary)
    });
}

#[test]
fn a_run_with_weights_keeps_its_scaling_through_every_resume_and_refuses_other_data() {
    assert_all(&Fixture::all("weighted"), |fixture| {
        let copy = fixture.copy();
        assert_eq!(
            bilevel(copy.path(), &["run", "config.toml", "--resume", "--set", "stop.iterations=6"]).code,
            0
        );
        let summary = fixture.finish(copy.path(), &["--resume"])?;
        let is_told = warnings(&summary).iter().any(|text| text.contains("without the rows' weights"));
        ensure(is_told, "no warning", &summary)?;

        let changed = fixture.copy();
        let file = changed.path().join("rows.csv");
        fs::write(&file, fs::read_to_string(&file).unwrap().replace(".5", ".6")).unwrap();
        assert!(fixture.finish(changed.path(), &["--resume"]).unwrap_err().contains("has changed"));
        fixture.has_released_iterates(&summary)
    });
}

#[test]
fn leaving_out_empty_columns_changes_no_step_of_x() {
    assert_all(&Fixture::all("empty-columns"), |fixture| {
        let mut summary = fixture.finish(fixture.copy().path(), &["--out", "fresh"])?;
        // The fixture lists no y, which is nearly all zeros.
        summary["y"] = json!([]);
        fixture.has_released_iterates(&summary)
    });
}

/// The rules for derived steps may change, and the iterates with them.
#[test]
fn with_derived_steps_a_resumed_run_goes_on_with_no_new_warning() {
    assert_all(&Fixture::all("derived"), |fixture| {
        let (summary, old) = (fixture.resume()?, warnings(&fixture.released));
        ensure(warnings(&summary).iter().all(|warning| old.contains(warning)), "a new warning", &summary)?;
        fixture.has_gained(&summary, 0.5)
    });
}

/// A roll-back passes over a snapshot that does not fit, where a resume says so.
#[test]
fn the_snapshots_for_rolling_back_still_fit() {
    let fixtures = Vec::from_iter(["given", "derived"].into_iter().flat_map(Fixture::all));
    for snapshot in ["older", "newer"] {
        assert_all(&fixtures, |fixture| {
            let promote = |run: &mut Value| {
                run["method"] = run["safeguard"][snapshot].clone();
                // Opening is all that is asked here, so the run has ended.
                run["verdict"] = json!(["stalled", 0.0]);
            };
            fixture.resume_edited(promote).map(drop)
        });
    }
}

#[test]
fn a_resumed_run_that_diverges_rolls_back_to_a_released_snapshot() {
    let mut fixtures = Fixture::all("derived");
    fixtures.retain(|fixture| fixture.released["rolls_back"] == true);
    assert_all(&fixtures, |fixture| {
        let spoil_x = |run: &mut Value| {
            assert_eq!(run["method"][0][0], "x");
            run["method"][0][1].as_array_mut().unwrap().fill(json!(f64::NAN.to_bits()));
        };
        let summary = fixture.resume_edited(spoil_x)?;
        ensure(
            warnings(&summary).iter().any(|text| text.starts_with(ROLLED_BACK)),
            "no roll-back",
            &summary,
        )?;
        // Its steps are shorter from then on.
        fixture.has_gained(&summary, 0.1)
    });
}
