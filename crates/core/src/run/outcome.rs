//! What a run reports: as it goes, and at its end.

use bilevel_linalg::Vector;

use super::trace::{Diagnostics, Measurement, Record};
use crate::{Failure, Proof, Status, Trials, TuningReport};

/// Watches a run, and may stop it.
pub trait Observer: Send {
    /// Called after every step with the new x and the current y. `Break` ends the run as interrupted.
    fn observe(&mut self, record: &Record, x: &Vector, y: &Vector) -> std::ops::ControlFlow<()>;
}

impl<F: FnMut(&Record, &Vector, &Vector) -> std::ops::ControlFlow<()> + Send> Observer for F {
    fn observe(&mut self, record: &Record, x: &Vector, y: &Vector) -> std::ops::ControlFlow<()> {
        self(record, x, y)
    }
}

/// The end of a run.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Outcome {
    /// How it ended.
    pub status: Status,
    /// Why, if it diverged or failed.
    pub failure: Option<Failure>,
    /// The last x; or the best one, after a failure or in a run that was tuned.
    pub x: Vector,
    /// The estimator's y at that point.
    pub y: Vector,
    /// Phi at the start, if the estimator solved for it.
    pub start_value: Option<f64>,
    /// The steps taken.
    pub iterations: usize,
    /// The time that they took.
    pub seconds: f64,
    /// A record of each of the first 10,000 steps, of ever fewer later ones, and of the last.
    pub trace: Vec<Record>,
    /// The estimator's own numbers at each of those records.
    pub diagnostics: Diagnostics,
    /// One for each measured record.
    pub measurements: Vec<Measurement>,
    /// What the referee and the tuner did, if anything.
    pub tuning: Option<TuningReport>,
    /// What the method proved, if anything.
    pub proof: Option<Proof>,
    /// The points at which the lower problem was solved, if the run kept them.
    #[doc(hidden)]
    pub trials: Option<Trials>,
    /// The largest norm of the gradient mapping, to which the tolerance is relative.
    pub largest_stationarity: f64,
    /// The largest norm of y, to which errors in y are relative.
    pub largest_y: f64,
}
