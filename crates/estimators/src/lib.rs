//! Hypergradient estimators, a folder for each family. Reach them by kind, through the registry of `bilevel-core`.
//!
//! A method's file holds its state and its step, under its paper's name. Its keys are in the family's settings.rs,
//! and every step that they leave out comes from `bilevel-solvers`.
//! `bilevel describe KIND` names the source of each, and docs/methods/README.md maps its equations to the code.

mod active_set;
mod aggregate;
mod aggregation;
mod aid;
mod direct;
mod itd;
mod moreau;
mod plugin;
mod released;
mod single_loop;
mod smoothing;
mod sparse;
mod unroll;
mod value_function;

pub use active_set::{LowerVerdict, examine_lower};
pub use released::descend_lower;
#[doc(hidden)]
#[allow(deprecated)]
pub use released::{Decay, Pacing, Work, rough_spectrum};
