//! How a run ended.

use std::fmt;

use serde::{Deserialize, Serialize};

/// How a run ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Status {
    /// x is a critical point, to the tolerance.
    Converged,
    /// The iterations ran out.
    IterationLimit,
    /// The time ran out.
    TimeLimit,
    /// The method makes no more progress, at a point that is not known to be critical.
    Stalled,
    /// The iterates overflowed or grew without limit.
    Diverged,
    /// The run was asked to stop.
    Interrupted,
    /// A solve or an oracle failed.
    Failed,
    /// The run was ended on purpose before a critical point, since x would go on to overfit the validation rows.
    StoppedEarly,
}

impl Status {
    /// Whether the run diverged or failed, so that its point is only the best one seen before that.
    pub fn is_failure(self) -> bool {
        matches!(self, Self::Diverged | Self::Failed)
    }
}

impl fmt::Display for Status {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(formatter)
    }
}
