//! Takes a run that has diverged back to a point from before the trouble began.

use serde::{Deserialize, Serialize};

use crate::{Snapshot, Stateful};

/// After this many halvings of the derived steps, their length is not the cause.
const MOST_ROLL_BACKS: usize = 12;

/// Keeps snapshots at doubling intervals. Divergence builds up before it is noticed, so a roll-back goes to the
/// older of the last two.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Safeguard {
    older: Snapshot,
    newer: Option<Snapshot>,
    #[serde(rename = "steps_since_retreat")]
    steps_since_roll_back: usize,
    #[serde(rename = "retreats")]
    roll_backs: usize,
}

impl Safeguard {
    pub(super) fn new(method: &mut impl Stateful) -> Self {
        Self { older: Snapshot::of(method), newer: None, steps_since_roll_back: 0, roll_backs: 0 }
    }

    /// Forgets its snapshots, since the run has left the line that they were taken on.
    pub(super) fn renew(&mut self, method: &mut impl Stateful) {
        *self = Self { roll_backs: self.roll_backs, ..Self::new(method) };
    }

    pub(super) fn note_step(&mut self, method: &mut impl Stateful) {
        self.steps_since_roll_back += 1;
        if self.steps_since_roll_back.is_power_of_two()
            && let Some(previous) = self.newer.replace(Snapshot::of(method))
        {
            self.older = previous;
        }
    }

    /// Goes back and calls `back_off`, which says whether it had a step to shorten. If not, nothing changes.
    pub(super) fn roll_back<M: Stateful>(
        &mut self,
        method: &mut M,
        back_off: impl FnOnce(&mut M) -> bool,
    ) -> bool {
        let failed = Snapshot::of(method);
        let rolled_back =
            self.roll_backs < MOST_ROLL_BACKS && self.older.restore(method).is_ok() && back_off(method);
        if rolled_back {
            self.roll_backs += 1;
            self.renew(method);
        } else {
            failed.restore(method).expect("a snapshot fits what it was taken of");
        }
        rolled_back
    }
}
