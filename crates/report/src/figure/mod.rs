//! The figures of a report.

pub(crate) mod axis;
pub(crate) mod bars;
mod canvas;
pub(crate) mod chart;
pub(crate) mod convergence;
pub(crate) mod curves;
mod frame;
mod graph;
pub(crate) mod intervals;
pub(crate) mod penalty;
pub(crate) mod picture;
pub(crate) mod predictions;
pub(crate) mod settings;

pub(crate) struct Figure {
    /// The name of its file, without an extension.
    pub(crate) name: String,
    pub(crate) caption: String,
    pub(crate) svg: String,
}
