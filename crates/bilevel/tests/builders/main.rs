//! The typed builders are made from the registry. This checks that they are current, and `just builders` rewrites them.
//!
//! It is a program of its own so that no plugin of another test is registered.

mod docs;
mod source;

use std::fs;
use std::path::Path;

use bilevel::catalog::{Catalog, Page, schema};
use bilevel::core::Alias;
use source::Source;

/// The problems that only a build with the feature `neural` has.
const NEURAL: [&str; 2] = ["architecture-search", "few-shot"];

fn plugins(about: &str, family: &str, pages: &[Page]) -> String {
    let mut source = Source::new(about);
    pages.iter().for_each(|page| source.plugin(page, family));
    source.into_text()
}

fn files() -> Vec<(&'static str, String)> {
    let Catalog { problems, estimators, drivers, prox, .. } = Catalog::of_registry();
    let (neural, problems): (Vec<_>, Vec<_>) =
        problems.into_iter().partition(|page| NEURAL.contains(&page.kind));
    let mut tables = Source::new("The tables of a config that belong to no plugin.");
    for page in Catalog::tables().iter().filter(|page| page.kind != "compare") {
        tables.table(page);
    }
    let reexport = "\n#[cfg(feature = \"neural\")]\npub use super::neural::*;\n";
    let mut files = vec![
        ("tables", tables.into_text()),
        ("problems", plugins("The problems, for the builder.", "IsProblem", &problems) + reexport),
        ("estimators", plugins("The estimators, for the builder.", "IsEstimator", &estimators)),
        ("drivers", plugins("The drivers, for the builder.", "IsDriver", &drivers)),
        ("regularizers", plugins("The regularizers, for the builder.", "IsRegularizer", &prox)),
    ];
    if !neural.is_empty() {
        files.push(("neural", plugins("The neural problems.", "IsProblem", &neural)));
    }
    files
}

#[test]
fn the_builders_are_current() {
    for (name, text) in files() {
        let path = Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("src/builder/generated/{name}.rs"));
        if fs::read_to_string(&path).unwrap().replace("\r\n", "\n") != text {
            assert!(
                std::env::var_os("REWRITE_BUILDERS").is_some(),
                "{name}.rs is stale; run `just builders`"
            );
            fs::write(&path, text).unwrap();
        }
    }
}

/// These setters are written by hand. A comparison is no experiment, and there is only one format.
#[test]
fn the_builder_has_a_setter_for_each_key_at_the_top() {
    let schema = schema();
    let builder = include_str!("../../src/builder/experiment.rs");
    for key in schema["properties"].as_object().unwrap().keys() {
        let is_left_out = key == "compare" || key == "format";
        assert!(is_left_out || builder.contains(&format!("pub fn {key}(")), "`Builder` has no `{key}`");
    }
}

#[test]
fn another_name_gets_a_type_with_the_same_setters() {
    let mut pages = Catalog::of_registry().describe("aid").unwrap();
    pages[0].aliases = vec![Alias::new("bio-aid", "inner_steps = 10")];
    let expected = "    Aid = \"aid\",
    /// Another name for [`Aid`]: `bio-aid (with inner_steps = 10)`.
    BioAid = \"bio-aid\": IsEstimator {";
    assert!(plugins("", "IsEstimator", &pages).contains(expected));
}
