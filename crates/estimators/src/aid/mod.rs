//! Approximate implicit differentiation.

mod bio_aid;
mod settings;
