//! The traits, the registry and the run loop of `bilevel`, for
//!
//! ```text
//! minimise over x   F(x, y) + h(x)    where   y minimises f(x, y) + g(x, y)
//! ```
//!
//! A [`Problem`] offers oracles for F, f and g. An [`Estimator`] turns them into a direction for x, a [`Driver`]
//! moves x along it, and a [`Prox`] stands for h. [`Run`] owns the loop. Each of the four parts is a [`Plugin`],
//! which [`register!`] adds to the registry.
//!
//! Throughout, `Phi(x) = F(x, y*(x))`, `H` is the Hessian of f in y, and `J v` is the gradient in x of `f_y . v`.

mod bounds;
mod constraints;
mod context;
mod demand;
mod derived;
mod differenced;
mod direct;
mod draws;
mod driver;
mod estimator;
mod failure;
mod feature;
mod knowledge;
mod linear_model;
mod minibatch;
mod noisy;
mod objective;
mod oracle;
mod oracles;
mod problem;
mod prox;
mod referee;
mod registry;
mod report;
mod run;
mod scatter;
pub mod setting;
mod state;
mod status;
pub mod structure;
mod traffic;
mod trials;
mod tuning;
mod validated;
mod work;

pub use bilevel_linalg::{Alone, Communicator, Pool, Random, SingleProcess, Vector, VectorExt};
pub use bounds::Bounds;
pub use constraints::{Constraints, Form, Proof, Relation};
pub use context::{Context, Warnings};
pub use demand::Demand;
pub use derived::DerivedSteps;
pub use differenced::Differenced;
pub use direct::Direct;
pub use draws::Draws;
pub use driver::{Driver, Plan, Progress};
pub use estimator::{Estimate, Estimator, Quality};
pub use failure::Failure;
pub use feature::{Feature, Features};
#[doc(hidden)]
pub use inventory;
pub use knowledge::{Constants, Convexity, Hints};
pub use linear_model::{Class, LinearModel, Link};
pub use minibatch::{CompactBatch, Derivative, Minibatch, Minibatches};
pub use noisy::{NoisyValues, Query};
pub use objective::Objective;
pub use oracle::{Curvature, Gradients, Level, LowerTerm, SecondOrder, Values};
pub use oracles::{OracleCalls, Oracles};
pub use problem::{Episode, Episodes, Problem, Shards};
pub use prox::{Entrywise, Prox, Regularizer};
pub use referee::{Cost, LowerSolution, ReferenceMethod};
pub use registry::{
    Alias, Configured, DriverSettings, Entry, EstimatorSettings, Family, Info, Plugin, ProblemSettings,
    ProxSettings,
};
pub use report::{Column, Picture, Report, Table};
pub use run::{
    Checkpoint, Checkpoints, Derived, Diagnostics, Limits, Mandate, Measurement, Observer, Outcome, Record,
    Run, Suspended,
};
pub use scatter::scatter;
pub use setting::{Checked, SettingError};
pub use state::{Snapshot, SnapshotMismatch, State, Stateful};
pub use status::Status;
pub use traffic::Traffic;
pub use trials::{Trial, Trials};
pub use tuning::{Ranking, TuningOptions, TuningReport};
pub use validated::{Metric, Scores, Validated};
pub use work::Work;
