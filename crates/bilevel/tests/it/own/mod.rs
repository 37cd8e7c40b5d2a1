//! Problems that users bring: as formulas, and as closures.

mod active_set;
mod closures;
mod formula;
mod models;
mod starts;
mod strain;

use std::path::{Path, PathBuf};

use bilevel::{Status, Summary};

use crate::support::{assert_close, run};

/// A config of two formulas, whose variables are given as the insides of their tables.
fn formula(upper: &str, lower: &str, x: &str, y: &str) -> String {
    format!(
        "[problem]\nkind = 'formula'\nupper = '{upper}'\nlower = '{lower}'\nx = {{ {x} }}\ny = {{ {y} }}\n"
    )
}

#[track_caller]
fn assert_solves(text: &str, changes: &[&str], x: &[f64]) -> Summary {
    let summary = run(text, changes).summary;
    assert_eq!(summary.status, Status::Converged, "{text}{changes:?} {summary:?}");
    assert_close(summary.x.as_ref().unwrap(), x, 1e-5, text);
    assert!(summary.lower_check.unwrap().is_minimiser, "{text}");
    summary
}

fn in_repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..").join(path)
}
