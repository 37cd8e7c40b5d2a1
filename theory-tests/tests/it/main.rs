//! The docs against the code and the checks, and every check as a test.

use std::fs;
use std::path::{Path, PathBuf};

use bilevel_theory::{Depth, checks};

fn workspace() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..")
}

/// Everything that the pages on the methods put between backticks.
fn quoted() -> Vec<String> {
    let pages = fs::read_dir(workspace().join("docs/methods"))
        .unwrap()
        .map(|entry| fs::read_to_string(entry.unwrap().path()).unwrap());
    let in_line = |line: &str| Vec::from_iter(line.split('`').skip(1).step_by(2).map(String::from));
    pages.flat_map(|page| Vec::from_iter(page.lines().flat_map(in_line))).collect()
}

#[test]
fn every_cited_item_exists() {
    let quoted = quoted();
    // In the table, an item follows its crate.
    let items =
        Vec::from_iter(quoted.windows(2).filter_map(|pair| Some((&pair[0], pair[1].split_once(".rs::")?))));
    assert!(items.len() > 20);
    for (package, (file, item)) in items {
        let file = format!("crates/{package}/src/{file}.rs");
        let source = fs::read_to_string(workspace().join(&file)).expect(&file);
        let forms = [
            format!("fn {item}("),
            format!("fn {item}<"),
            format!("struct {item} "),
            format!("struct {item}<"),
        ];
        assert!(forms.iter().any(|form| source.contains(form)), "{file} has no {item}");
    }
}

#[test]
fn the_pages_cite_every_check_and_no_other() {
    let is_check =
        |text: &String| text.split_once('/').is_some_and(|(_, name)| name.starts_with(char::is_uppercase));
    let (mut cited, mut known) = (
        Vec::from_iter(quoted().into_iter().filter(is_check)),
        Vec::from_iter(checks().iter().map(|check| check.id)),
    );
    cited.sort();
    cited.dedup();
    known.sort_unstable();
    assert_eq!(cited, known);
}

/// `just verify` prints the same as a table. These are for tools that only know tests, such as `cargo mutants`.
macro_rules! papers {
    ($($test:ident: $paper:literal,)*) => {$(
        #[test]
        fn $test() {
            let own = Vec::from_iter(checks().into_iter().filter(|check| check.id.starts_with(concat!($paper, "/"))));
            assert!(!own.is_empty());
            for verdict in own.iter().map(|check| check.verify(Depth::Quick)) {
                assert!(verdict.passed() && !verdict.controls.is_empty(), "{verdict}");
            }
        }
    )*};
}

papers! {
    aid_itd_holds: "aid-itd",
    meha_holds: "meha",
    bic_gaffa_holds: "bic-gaffa",
    admm_bda_holds: "admm-bda",
    single_loop_holds: "single-loop",
    zeroth_order_holds: "zeroth-order",
    distributed_holds: "distributed",
    general_checks_hold: "general",
}
