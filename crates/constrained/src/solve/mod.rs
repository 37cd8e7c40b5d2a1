//! Dense local solvers, which know nothing of the two levels.

mod dense;
mod factors;
mod qp;
mod sqp;

pub(crate) use dense::{Rows, add_scaled, dot, max_norm, multiply};
pub(crate) use factors::Factors;
pub(crate) use qp::{SLACK, fit_multipliers, solve_qp};
pub(crate) use sqp::{Ending, Limits, Program, Sqp};
