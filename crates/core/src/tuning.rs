//! What a config asks of the steps that are derived, and what finding them came to.

use serde::{Deserialize, Serialize};

use crate::Cost;

/// The part of `[tuning]` that estimators read. It is an [input](crate::Context::input) of their context.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct TuningOptions {
    /// Whether steps on y are taken in the problem's metric, unless that is for the step rule to find out.
    pub precondition: Option<bool>,
}

/// The values by which a run's points were ranked.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Ranking {
    /// Phi, from the lower problem solved afresh.
    Referee,
    /// Phi, from an estimator that solves the lower problem anyway.
    Estimator,
    /// F on held-out rows, since no solve is affordable.
    HeldOut,
}

/// What the referee and the tuner did in a run.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct TuningReport {
    /// The values by which points were ranked.
    pub ranked_by: Ranking,
    /// The referee's solves between the start and the end. Those two go with the refit.
    pub solves: usize,
    /// Their work. It counts toward the run's time, and not toward its oracle calls.
    pub referee: Cost,
    /// The work of testing claims of convergence, and of searching a nonconvex lower level at a best point. It
    /// counts likewise.
    pub audits: Cost,
    /// How often the run went back to its best point, to go on with other steps.
    pub retreats: usize,
    /// How often it left a plateau for a better point that a scan had found.
    pub restarts: usize,
    /// The steps that it went back on, pilots included. They are among its iterations.
    pub discarded_steps: usize,
    /// Their work, which is among its oracle calls.
    pub discarded: Cost,
    /// The step whose point is returned, where that is not the last.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub returned_iteration: Option<usize>,
    /// The derived steps at the returned point, as TOML to paste into a config.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub chosen: String,
}

impl TuningReport {
    /// Adds the work of another run, from another start.
    #[doc(hidden)]
    pub fn add_work_of(&mut self, other: &Self) {
        self.solves += other.solves;
        self.referee += other.referee;
        self.audits += other.audits;
        self.retreats += other.retreats;
        self.restarts += other.restarts;
        self.discarded_steps += other.discarded_steps;
        self.discarded += other.discarded;
    }
}
