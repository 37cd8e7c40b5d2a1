//! From a config to a finished run.

use std::ops::ControlFlow;

use bilevel_core::{Limits, Observer, Problem, ProblemSettings, Record, SettingError, Vector};
use bilevel_data::Arrays;
use bilevel_report::Finished;
use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::setup::Setup;
use crate::stored::Journal;
use crate::{Config, Error, starts};

/// A config that has been checked, with its data loaded and its problem built.
pub struct Experiment {
    config: Config,
    threads: ThreadPool,
    pub(crate) setup: Setup,
}

impl Experiment {
    /// Checks a config, loads its data and builds its problem. What can be refused before loading, is.
    pub fn new(config: &Config) -> Result<Self, Error> {
        Self::build(config, None, None)
    }

    /// As [`new`](Self::new), with rows from memory. The config's `[data]` names no source, and may be left out.
    ///
    /// A run folder keeps the rows' checksum and not the rows, so resuming takes the same arrays again.
    pub fn with_data(config: &Config, arrays: Arrays) -> Result<Self, Error> {
        Self::build(config, None, Some(arrays))
    }

    /// As [`new`](Self::new), with a problem that is not registered. The config has no `[problem]`, and may be empty.
    pub fn with_problem(config: &Config, problem: impl ProblemSettings + 'static) -> Result<Self, Error> {
        Self::build(config, Some(Box::new(problem)), None)
    }

    pub(crate) fn build(
        config: &Config,
        own: Option<Box<dyn ProblemSettings>>,
        arrays: Option<Arrays>,
    ) -> Result<Self, Error> {
        let threads = ThreadPoolBuilder::new().num_threads(config.threads.unwrap_or(0)).build();
        let threads = threads
            .map_err(|error| Error::new(format!("cannot start the threads: {error}; ask for fewer")))?;
        let setup =
            threads.install(|| Setup::new(config, own, arrays)).map_err(|error| config.blame(&error))?;
        Ok(Self { config: config.clone(), threads, setup })
    }

    /// The problem.
    pub fn problem(&self) -> &dyn Problem {
        &*self.setup.problem
    }

    /// When the run will stop.
    pub fn limits(&self) -> Limits {
        self.setup.sections.stop.limits()
    }

    /// Runs it. A run that diverges or fails is no error: its status says so.
    pub fn run(&self) -> Result<Finished, Error> {
        self.run_observed(&mut |_: &Record, _: &Vector, _: &Vector| ControlFlow::Continue(()))
    }

    /// Runs it, showing each step to an observer.
    pub fn run_observed(&self, observer: &mut dyn Observer) -> Result<Finished, Error> {
        self.work(|setup| starts::run(setup, observer, Journal::default()))
    }

    /// Does some work on the experiment's own threads.
    pub(crate) fn work<T: Send>(
        &self,
        work: impl FnOnce(&Setup) -> Result<T, SettingError> + Send,
    ) -> Result<T, Error> {
        self.threads.install(|| work(&self.setup)).map_err(|error| self.config.blame(&error))
    }
}
