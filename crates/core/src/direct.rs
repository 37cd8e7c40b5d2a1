//! A problem that solves its own lower level, and differentiates the solution.

use bilevel_linalg::Vector;

use crate::{Estimate, Failure, Work};

/// Gives Phi and its gradient by factorisations that suit the problem, where products alone would be slow.
pub trait Direct: Sync {
    /// Moves y to the lower solution at x, to a relative `accuracy`, and writes the gradient of Phi if it is wanted.
    /// What that took is added to `work`. The result depends on the arguments alone.
    fn solve(
        &self,
        x: &Vector,
        y: &mut Vector,
        accuracy: f64,
        gradient: Option<&mut Vector>,
        work: &mut Work,
    ) -> Result<Estimate, Failure>;
}
