//! The three ways to bring a problem: as formulas, as a program, and as Rust closures.

mod closures;
mod command;
mod constrained;
mod formula;
mod scaled;
mod shape;
mod variables;

pub use closures::{Closures, Function};
pub use constrained::{Constrained, Constraint};
pub use scaled::{PRECONDITIONED_ENTRIES, Scaled};
pub use shape::sampled_convexity;
pub use variables::hints;
