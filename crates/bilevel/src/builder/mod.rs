//! An experiment from typed parts, in place of TOML.
//!
//! The parts are in [`problems`](crate::problems), [`estimators`](crate::estimators), [`drivers`](crate::drivers),
//! [`regularizers`](crate::regularizers) and [`tables`](crate::tables). Each has a setter for each of its keys, and
//! writes the table that a config file would hold, so a wrong value is refused by [`Builder::build`] in the same words.

mod experiment;
mod fit;
mod kind;
mod macros;
mod value;

/// What `just builders` makes from the registry.
pub(crate) mod generated {
    pub mod drivers;
    pub mod estimators;
    #[cfg(feature = "neural")]
    pub(crate) mod neural;
    pub mod problems;
    pub mod regularizers;
    pub mod tables;
}

pub use experiment::{Builder, IsData};
pub use kind::{IsDriver, IsEstimator, IsProblem, IsRegularizer, Kind};
pub use value::{Counts, Numbers, Text};
