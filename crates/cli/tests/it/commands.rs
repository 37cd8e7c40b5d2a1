//! The commands that are made from the registry.

use std::fs;
use std::path::Path;

use crate::bilevel;

/// The `register!` lines of a family in the sources under a folder.
fn registrations(folder: &Path, family: &str) -> usize {
    let count = |path: &Path| match path.extension() {
        _ if path.ends_with("tests") => 0,
        _ if path.is_dir() => registrations(path, family),
        Some(extension) if extension == "rs" && path.components().any(|part| part.as_os_str() == "src") => {
            fs::read_to_string(path)
                .unwrap()
                .lines()
                .filter(|line| line.starts_with(&format!("register!({family},")))
                .count()
        }
        _ => 0,
    };
    fs::read_dir(folder).unwrap().map(|entry| count(&entry.unwrap().path())).sum()
}

/// `BILEVEL_BINARY` names another build to hold to this, such as the release build with link-time optimisation.
#[test]
fn every_registration_in_the_sources_survives_linking() {
    let binary = std::env::var("BILEVEL_BINARY").unwrap_or(env!("CARGO_BIN_EXE_bilevel").to_owned());
    let output = std::process::Command::new(binary).args(["list", "--json"]).output().unwrap();
    let listed: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
    // A build from outside is one without features.
    let has_neural = cfg!(feature = "neural") && std::env::var("BILEVEL_BINARY").is_err();
    let crates = Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap();
    for (family, key) in
        [("problem", "problems"), ("estimator", "estimators"), ("driver", "drivers"), ("prox", "prox")]
    {
        let left_out = if has_neural { 0 } else { registrations(&crates.join("neural"), family) };
        assert_eq!(listed[key].as_array().unwrap().len(), registrations(crates, family) - left_out, "{key}");
    }
}

#[test]
fn every_listed_kind_is_described_and_in_the_schema() {
    let here = Path::new(".");
    let (listed, schema) = (bilevel(here, &["list", "--json"]).json(), bilevel(here, &["schema"]).json());
    let readable = bilevel(here, &["list", "--all"]).stdout;
    for (key, table) in
        [("problems", "problem"), ("estimators", "estimator"), ("drivers", "driver"), ("prox", "regularizer")]
    {
        for (place, plugin) in listed[key].as_array().unwrap().iter().enumerate() {
            let (kind, settings) = (
                plugin["kind"].as_str().unwrap(),
                &schema["properties"][table]["anyOf"][place]["properties"],
            );
            let help = bilevel(here, &["describe", kind]).stdout;
            assert!(
                settings["kind"]["const"] == kind && readable.contains(&format!("\n  {kind} ")),
                "{kind}"
            );
            assert!(settings.as_object().unwrap().keys().all(|key| help.contains(key)), "{help}");
        }
    }
    assert!(bilevel(here, &["describe", "data"]).stdout.contains("shuffle"));
    assert!(bilevel(here, &["describe", "lbgfs"]).stderr.contains("did you mean `lbfgs`?"));
}

#[test]
fn init_gives_a_config_that_passes_check() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("mine.toml"), bilevel(folder.path(), &["init", "per-feature"]).stdout)
        .unwrap();
    let output = bilevel(folder.path(), &["check", "mine.toml", "--json"]);
    let check = output.json();
    assert_eq!((output.code, check["derivatives"].as_array().unwrap().len()), (0, 13));
    let aid =
        check["estimators"].as_array().unwrap().iter().find(|estimator| estimator["kind"] == "aid").unwrap();
    assert!(aid["error"].as_f64().unwrap() < 1e-4);
}

#[cfg(feature = "neural")]
#[test]
fn the_reference_page_is_current() {
    let stored =
        fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join("../../docs/reference.md")).unwrap();
    assert!(stored == bilevel(Path::new("."), &["reference"]).stdout, "run `just reference`");
}

#[test]
fn completions_know_the_commands_and_their_flags() {
    for shell in ["bash", "zsh", "fish"] {
        let script = bilevel(Path::new("."), &["completions", shell]).stdout;
        assert!(script.contains("compare") && script.contains("resume"), "{shell}");
    }
}
