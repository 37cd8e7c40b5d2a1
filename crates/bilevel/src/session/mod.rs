//! Running a plan: a step at a time, from several starts, and with checkpoints.

mod chain;
pub(crate) mod checkpointing;
pub(crate) mod hypergradient;
mod overrun;
mod owned_run;
pub(crate) mod resumable;
pub(crate) mod starts;
pub(crate) mod threads;

use std::sync::Arc;

use bilevel_core::{Record, Vector};
use bilevel_report::Finished;
use starts::InTurn;
use threads::Threads;

use crate::plan::Plan;
use crate::{Config, Error};

/// A run that its caller steps. It borrows nothing, and may move to another thread.
///
/// ```
/// use bilevel::{Config, Experiment, Status};
///
/// let config = Config::parse("data.name = 'diabetes'\nproblem.kind = 'ridge'")?;
/// let mut session = Experiment::new(&config)?.session()?;
/// while let Some(record) = session.step() {
///     println!("{} {}", record.iteration, session.x());
/// }
/// assert_eq!(session.finish()?.summary.status, Status::Converged);
/// # Ok::<(), bilevel::Error>(())
/// ```
///
/// It takes the same steps as [`Experiment::run`](crate::Experiment::run). Several `starts` come one after another,
/// each counting its iterations from 1. The time between steps counts toward `stop.seconds`.
pub struct Session {
    config: Arc<Config>,
    threads: Threads,
    runs: InTurn,
}

impl Session {
    pub(crate) fn new(plan: &Plan, config: Arc<Config>, threads: Threads) -> Result<Self, Error> {
        let runs = threads.install(|| InTurn::new(plan));
        Ok(Self { runs: runs.map_err(|error| config.locate(error))?, config, threads })
    }

    /// Takes one step, or returns `None` once the run has ended. [`finish`](Self::finish) says how it did.
    pub fn step(&mut self) -> Option<Record> {
        self.threads.install(|| self.runs.step())
    }

    /// The current x, in the problem's working units: the logarithm of a penalty, say.
    pub fn x(&self) -> &Vector {
        self.runs.current.x()
    }

    /// The method's current y, in the problem's working units. It need not solve the lower problem yet.
    pub fn y(&self) -> &Vector {
        self.runs.current.y()
    }

    /// Ends the run, as interrupted if it could have gone on. Then it refits y, checks it, and gives the result.
    pub fn finish(self) -> Result<Finished, Error> {
        let Self { config, threads, runs } = self;
        threads.install(|| runs.finish()).map_err(|error| config.locate(error))
    }
}
