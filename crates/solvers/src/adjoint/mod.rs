//! The adjoint v, which solves `H v = F_y`.

mod series;
mod single_loop;
mod solver;

pub use series::NeumannSeries;
pub use single_loop::SingleLoopState;
pub use solver::AdjointSolver;
