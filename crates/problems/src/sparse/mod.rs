//! Sparse linear models with penalties to tune.

mod build;
mod empty_model;
mod grams;
mod groups;
mod layout;
mod model;
mod models;
mod range;
mod report;
mod scores;
mod settings;
mod shape;
mod shrink;
mod synthetic;
