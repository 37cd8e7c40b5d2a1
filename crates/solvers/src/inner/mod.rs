//! Steps on y, and solvers of the lower problem.

mod iterate;
mod nesterov;
mod newton;
mod objective;
mod prox_gradient;
mod solver;
mod warm_start;

pub use iterate::{GradientY, ProxIterate};
pub use nesterov::{Nesterov, Step};
pub use objective::{GradientX, LowerObjective, Objectives};
pub use prox_gradient::{descend_lower, descend_lower_until};
pub use solver::InnerSolver;
pub use warm_start::WarmStart;
