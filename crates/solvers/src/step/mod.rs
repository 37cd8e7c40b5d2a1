//! The one home of every step that a config leaves out.

mod curvature;
mod decay;
mod keys;
mod outer;
mod penalty;
mod rule;
mod schedule;
mod staleness;

pub use curvature::CurvatureEstimator;
pub use decay::Decay;
pub use keys::StepKey;
pub use penalty::PenaltyRule;
pub use rule::{StepRule, USUAL_ITERATIONS};
pub use schedule::PenaltySchedule;
