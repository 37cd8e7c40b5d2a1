//! The one home of every step that a config leaves out.

mod curvature;
mod decay;
mod outer;
mod penalty;
mod rule;
mod schedule;

pub use curvature::CurvatureEstimator;
pub use decay::Decay;
pub use penalty::PenaltyRule;
pub use rule::{StepKey, StepRule, USUAL_ITERATIONS};
pub use schedule::PenaltySchedule;
