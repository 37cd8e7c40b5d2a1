//! The parts that estimators are made of, ours and a plugin's alike.
//!
//! | Job | Parts |
//! |---|---|
//! | Moving y | [`ProxIterate`] and [`Nesterov`] for single steps; [`InnerSolver`] and [`descend_lower`] for solves |
//! | Summing gradients in x | [`Objectives`] |
//! | Solving `H v = F_y` | [`AdjointSolver`]; on minibatches, [`NeumannSeries`] and [`SingleLoopState`] |
//! | Drawing minibatches | [`Sampler`] |
//! | Choosing steps | [`StepRule`], and [`PenaltyRule`] for a method that descends `F + c gap` |
//!
//! A method holds its paper's updates and asks a rule for each step. The rule returns the step that the settings
//! give, exactly, or else derives one from a [`CurvatureEstimator`]. It also suggests the step for x.
//!
//! Throughout, `H` is the Hessian of f in y, with eigenvalues from mu to L, and L_F is the norm of that of F.

mod adjoint;
mod getters;
mod inner;
mod metric;
mod sampler;
mod step;

pub use adjoint::{AdjointSolver, NeumannSeries, SingleLoopState};
#[doc(hidden)]
pub use bilevel_core;
pub use inner::{GradientX, GradientY, InnerSolver, LowerObjective, Nesterov, Objectives, ProxIterate, Step};
pub use inner::{WarmStart, descend_lower, descend_lower_until};
pub use metric::Metric;
pub use sampler::Sampler;
pub use step::{CurvatureEstimator, Decay, PenaltyRule, PenaltySchedule};
pub use step::{StepKey, StepRule, USUAL_ITERATIONS};
