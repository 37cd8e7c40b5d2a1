//! The one loop that runs every method.

mod audit;
mod checkpoint;
mod claims;
mod measuring;
mod method;
mod open_end;
mod outcome;
mod plateau;
mod refereeing;
mod resuming;
mod returning;
mod safeguard;
mod standings;
mod stepping;
mod stopping;
mod trace;
mod tuner;

pub use checkpoint::{Checkpoint, Checkpoints};
pub use outcome::{Observer, Outcome};
pub use refereeing::Mandate;
pub use resuming::Suspended;
pub use stepping::{Limits, Run};
pub use trace::{Diagnostics, Measurement, Record};
pub use tuner::Derived;
