//! The first-order method for a convex lower level with constraints.

mod lagrangian;
mod method;
mod settings;
mod steps;
