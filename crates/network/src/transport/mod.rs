//! What carries messages between nodes.

#[cfg_attr(not(feature = "mpi"), path = "job_absent.rs")]
mod job;
mod launch;
mod mixing;
mod ranks;

pub use job::Job;
pub use mixing::{InProcess, Transport};
pub use ranks::Ranks;
