//! What a summary says about the check of y, about what it claims, and about a run from several starts.

use serde::{Deserialize, Serialize};

/// Whether the reported y minimises the lower problem.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LowerCheck {
    /// `false` is certain. `true` means that no descent found a lower value.
    pub is_minimiser: bool,
    /// The lower objective at y, less the least value found. There is none if it has no minimum.
    pub excess: Option<f64>,
    /// The descents that were made. There are none where convexity settles it.
    pub descents: usize,
}

impl LowerCheck {
    /// Gathers the parts.
    #[doc(hidden)]
    pub fn new(is_minimiser: bool, excess: f64, descents: usize) -> Self {
        Self { is_minimiser, excess: excess.is_finite().then_some(excess), descents }
    }
}

/// How the runs from several starting points ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Starts {
    /// The number of runs.
    pub count: usize,
    /// The one that is reported, counted from 1, which is the config's own start.
    pub best: usize,
    /// Those that reached its value, itself included.
    pub agreeing: usize,
    /// Those that diverged, failed, or ended with a y that is no minimiser.
    pub failed: usize,
}

impl Starts {
    /// Gathers the parts.
    #[doc(hidden)]
    pub fn new(count: usize, best: usize, agreeing: usize, failed: usize) -> Self {
        Self { count, best, agreeing, failed }
    }
}

/// What a run on a problem with constraints says of its point, or of the problem.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Claim {
    /// The point is feasible, and it is proved that none is better.
    Global,
    /// The point is feasible, and the method found none better near it.
    Local,
    /// The point is feasible, and no more is known.
    Feasible,
    /// It is proved that no point is feasible.
    Infeasible,
    /// It is proved that F falls without limit.
    Unbounded,
}

impl Claim {
    /// The claim in words.
    pub fn phrase(self) -> &'static str {
        match self {
            Self::Global => "global: proved to be the best feasible point",
            Self::Local => "local: feasible, with no better point found near it; not proved to be the best",
            Self::Feasible => "feasible, and no more is known",
            Self::Infeasible => "infeasible: proved to have no feasible point",
            Self::Unbounded => "unbounded: proved to fall without limit",
        }
    }
}
