//! Searches over x and y together, in which solves propose points and the lower problem judges them.

mod estimator;
mod judge;
mod multistart;
mod projection;
mod relaxed;

pub(crate) use estimator::{SEARCHING, Searching, Strategy};
pub(crate) use judge::Judge;
pub(crate) use multistart::{Multistart, USUAL_POINTS, is_affordable};
pub(crate) use projection::project;
