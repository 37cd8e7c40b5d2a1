//! The figures of a report.

mod axis;
mod chart;
pub(crate) mod convergence;
mod graph;
pub(crate) mod picture;

pub(crate) struct Figure {
    /// The name of its file, without an extension.
    pub(crate) name: String,
    pub(crate) caption: String,
    pub(crate) svg: String,
}
