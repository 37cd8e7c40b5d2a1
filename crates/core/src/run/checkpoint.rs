//! A run between two steps, as it is saved.

use std::ops::ControlFlow;

use serde::{Deserialize, Serialize};

use super::refereeing::Proceedings;
use super::safeguard::Safeguard;
use super::trace::{Diagnostics, Measurement, Record};
use crate::{OracleCalls, Snapshot, Status, Trials};

/// All that a run's future depends on, and its past.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Checkpoint {
    pub(super) method: Snapshot,
    pub(super) safeguard: Option<Safeguard>,
    pub(super) iteration: usize,
    pub(super) next_valuation: usize,
    pub(super) start_value: Option<f64>,
    pub(super) seconds: f64,
    pub(super) calls: OracleCalls,
    #[serde(default)]
    pub(super) samples: u64,
    pub(super) trace: Vec<Record>,
    #[serde(default, skip_serializing_if = "Diagnostics::is_empty")]
    pub(super) diagnostics: Diagnostics,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(super) measurements: Vec<Measurement>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) measurer: Option<Snapshot>,
    /// With the state of the referee.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) proceedings: Option<(Proceedings, Snapshot)>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) trials: Option<Trials>,
    pub(super) warnings: Vec<String>,
    /// How the run came to its own end, and under which tolerance.
    pub(super) verdict: Option<(Status, f64)>,
}

impl Checkpoint {
    /// The steps that had been taken.
    pub fn iterations(&self) -> usize {
        self.iteration
    }
}

/// Where a run's checkpoints go.
pub trait Checkpoints {
    /// Asked between steps. The last step of a run that has not failed is saved in any case.
    fn is_due(&self) -> bool;

    /// Keeps a checkpoint. `Break` ends the run as interrupted.
    fn save(&mut self, checkpoint: Checkpoint) -> ControlFlow<()>;
}
