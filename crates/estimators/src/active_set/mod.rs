//! Implicit differentiation on the entries of y that no bound or kink holds.

mod estimator;
mod face;
mod jacobian;
mod search;
mod settings;
mod solver;
mod verdict;

pub use verdict::{LowerVerdict, examine_lower};
