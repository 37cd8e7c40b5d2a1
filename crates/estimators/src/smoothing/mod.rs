//! Hypergradients from values alone: the two variants of `gaussian-smoothing`.

mod frame;
mod settings;
mod stencil;
mod steps;
mod zdsba;
