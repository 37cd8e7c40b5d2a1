//! The one loop that runs every method.

mod checkpoint;
mod measuring;
mod outcome;
mod resuming;
mod safeguard;
mod stepping;
mod stopping;
mod trace;

pub use checkpoint::{Checkpoint, Checkpoints};
pub use outcome::{Observer, Outcome};
pub use resuming::Suspended;
pub use stepping::{Limits, Run};
pub use trace::{Diagnostics, Measurement, Record};
