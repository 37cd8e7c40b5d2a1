//! From a config to a finished run.

use std::ops::ControlFlow;
use std::sync::Arc;

use bilevel_core::{Limits, Observer, Problem, ProblemSettings, Record, Vector};
use bilevel_data::Arrays;
use bilevel_report::Finished;

use crate::plan::Plan;
use crate::session::starts;
use crate::session::threads::Threads;
use crate::{Config, Error, Hypergradient, Session, agreement};

/// A config that has been checked, with its data loaded and its problem built.
pub struct Experiment {
    pub(crate) config: Arc<Config>,
    threads: Threads,
    pub(crate) plan: Plan,
    pub(crate) has_arrays: bool,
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
        Self::build(config, Some(Arc::new(problem)), None)
    }

    pub(crate) fn build(
        config: &Config,
        own: Option<Arc<dyn ProblemSettings>>,
        arrays: Option<Arrays>,
    ) -> Result<Self, Error> {
        agreement::check_config(config).map_err(|error| config.locate(error))?;
        let (pool, has_arrays) = (Threads::start(config.threads)?, arrays.is_some());
        let mut plan =
            pool.install(|| Plan::new(config, own, arrays)).map_err(|error| config.locate(error))?;
        let threads = if plan.problem.needs_callers_thread() { Threads::Callers } else { pool };
        threads.install(|| plan.complete()).map_err(|error| config.locate(error))?;
        Ok(Self { config: Arc::new(config.clone()), threads, plan, has_arrays })
    }

    /// The problem.
    pub fn problem(&self) -> &dyn Problem {
        &*self.plan.problem
    }

    /// When the run will stop.
    pub fn limits(&self) -> Limits {
        self.plan.sections.stop.limits()
    }

    /// A run from the start that the caller steps, and that may outlive the experiment.
    pub fn session(&self) -> Result<Session, Error> {
        Session::new(&self.plan, Arc::clone(&self.config), self.threads.clone())
    }

    /// Its estimator alone, for a loop that moves x itself.
    pub fn hypergradient(&self) -> Result<Hypergradient, Error> {
        Hypergradient::new(&self.plan, self.threads.clone()).map_err(|error| self.config.locate(error))
    }

    /// Runs it. A run that diverges or fails is no error: its status says so.
    pub fn run(&self) -> Result<Finished, Error> {
        self.run_observed(&mut |_: &Record, _: &Vector, _: &Vector| ControlFlow::Continue(()))
    }

    /// Runs it, showing each step to an observer.
    pub fn run_observed(&self, observer: &mut dyn Observer) -> Result<Finished, Error> {
        self.work(|plan| starts::run(plan, observer, None))
    }

    /// Does some work on the experiment's threads.
    pub(crate) fn work<T: Send>(
        &self,
        work: impl FnOnce(&Plan) -> Result<T, Error> + Send,
    ) -> Result<T, Error> {
        self.threads.install(|| work(&self.plan)).map_err(|error| self.config.locate(error))
    }
}
