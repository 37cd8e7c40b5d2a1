//! The native module of the Python package, `bilevel._native`. Its interface is python/bilevel/_native.pyi.

#![cfg(feature = "extension")]

mod constraints;
mod description;
mod errors;
mod estimator;
mod halt;
mod job;
mod oracles;
mod problem;
mod results;
mod rows;
mod settings;
mod vectors;

use std::ffi::OsString;
use std::process::ExitCode;

use bilevel::catalog::Catalog;
use pyo3::prelude::*;

/// Runs the `bilevel` command, and returns its exit code.
#[pyfunction]
fn command(py: Python<'_>, arguments: Vec<OsString>) -> u8 {
    let code = py.detach(|| bilevel_cli::main_with(arguments));
    (0..=u8::MAX).find(|&number| ExitCode::from(number) == code).unwrap_or(1)
}

/// What `bilevel list --json` prints.
#[pyfunction]
fn catalog() -> String {
    serde_json::json!(Catalog::of_registry()).to_string()
}

/// What `bilevel describe` prints.
#[pyfunction]
fn describe(kind: &str) -> PyResult<String> {
    bilevel_cli::help(kind).map_err(errors::raised)
}

#[pymodule]
mod _native {
    #[pymodule_export]
    use super::estimator::register;
    #[pymodule_export]
    use super::job::{Hypergradient, Job};
    #[pymodule_export]
    use super::oracles::Objective;
    #[pymodule_export]
    use super::results::Finished;
    #[pymodule_export]
    use super::rows::Rows;
    #[pymodule_export]
    use super::{catalog, command, describe, rows::predict};

    #[pymodule_export]
    const PRECONDITIONED_ENTRIES: usize = bilevel_problems::PRECONDITIONED_ENTRIES;
    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
