//! Methods in which every node keeps its own x, and talks only to its neighbours.

mod dsbo;
mod estimator;
mod link;
mod ma_dsbo;
mod program;
mod settings;
mod sldbo;
mod steps;
