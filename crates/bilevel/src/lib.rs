//! Bilevel optimisation: choosing x so that the solution y of an inner problem does well.
//!
//! A [`Config`] names a problem, an estimator, a driver and a regularizer, and an [`Experiment`] runs them:
//!
//! ```
//! use bilevel::{Config, Experiment, Status};
//!
//! let mut config = Config::parse(
//!     r#"
//!     data = { name = "diabetes" }
//!     problem = { kind = "ridge" }
//!     "#,
//! )?;
//! config.set("problem.per_feature=true")?;
//! let summary = Experiment::new(&config)?.run()?.summary;
//! assert_eq!(summary.status, Status::Converged);
//! assert!(summary.upper_value < summary.start_upper_value);
//! # Ok::<(), bilevel::Error>(())
//! ```
//!
//! [`Experiment::builder`] does the same from typed parts and [`Arrays`], and a [`Model`] is what linfa's `fit` gives.
//! [`Experiment::session`] leaves the loop to you.
//! [`Experiment::with_problem`] runs a problem of your own, such as one of [`Closures`].
//! To add a method or a problem, implement the traits of [`core`] and register it.

#[cfg(doctest)]
#[doc = include_str!("../../../docs/rust.md")]
struct RustGuide;

#[cfg(doctest)]
#[doc = include_str!("../../../docs/tutorial.md")]
struct Tutorial;

#[cfg(doctest)]
#[doc = include_str!("../../../docs/constraints.md")]
struct ConstraintsGuide;

mod agreement;
pub mod builder;
pub mod catalog;
pub mod check;
mod compare;
mod config;
mod difference;
mod earlier;
mod error;
mod experiment;
mod finish;
mod model;
mod plan;
mod presets;
mod session;
mod stored;
mod task;

pub use bilevel_core as core;
pub use bilevel_core::Status;
pub use bilevel_data as data;
pub use bilevel_data::{Arrays, Cells};
pub use bilevel_linalg::{ColumnMatrix, Matrix, SparseMatrix};
pub use bilevel_network::{Job, Ranks};
pub use bilevel_problems::{Closures, Constrained, Constraint, Function};
pub use bilevel_report::{
    Cell, Claim, Comparison, Finished, LowerCheck, Row, RunFolder, Starts, Statistic, Summary, WriteError,
    short_number,
};
#[doc(hidden)]
pub use bilevel_report::{two_columns, wrap};
pub use bilevel_solvers as solvers;
pub use builder::generated::{drivers, estimators, problems, regularizers, tables};
/// The earlier name of [`BenchmarkObserver`].
pub use compare::BenchmarkObserver as Spectator;
#[allow(deprecated)]
pub use compare::Contest;
pub use compare::{Benchmark, BenchmarkObserver};
pub use config::Config;
pub use error::{Error, ErrorKind};
pub use experiment::Experiment;
pub use model::{Model, Predictions, Predictor};
pub use presets::Preset;
pub use session::Session;
pub use session::hypergradient::Hypergradient;
pub use stored::Stored;
pub use {linfa, ndarray};
// Naming the plugin crates is what links their registrations in.
#[cfg(feature = "neural")]
use bilevel_neural as _;
use {bilevel_drivers as _, bilevel_estimators as _, bilevel_prox as _};
