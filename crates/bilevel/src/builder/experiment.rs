//! Gathers the parts into a config, and builds the experiment.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use bilevel_core::{ProblemSettings, SettingError};
use bilevel_data::{Arrays, Scale};
use toml::{Table, Value};

use super::generated::tables::{Choice, Data, DataSplit, Network, Output, Stop, Tuning};
use super::kind::{IsDriver, IsEstimator, IsProblem, IsRegularizer};
use super::value::{Written, inner};
use crate::{Config, Error, Experiment};

/// The parts of an [`Experiment`]. Only the problem is needed.
///
/// ```
/// use bilevel::estimators::Aid;
/// use bilevel::problems::Ridge;
/// use bilevel::tables::Data;
/// use bilevel::{Experiment, Status};
///
/// let experiment = Experiment::builder()
///     .data(Data::new().name("diabetes"))
///     .folds(5)
///     .problem(Ridge::new().per_feature(true))
///     .estimator(Aid::new())
///     .build()?;
/// assert_eq!(experiment.run()?.summary.status, Status::Converged);
/// # Ok::<(), bilevel::Error>(())
/// ```
///
/// A plugin replaces the one that was given before. The other tables add to what was given, key by key.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Builder {
    pub(super) table: Table,
    pub(super) arrays: Option<Arrays>,
    seed: u64,
    threads: Option<NonZeroUsize>,
    data_dir: Option<PathBuf>,
}

/// What [`Builder::data`] takes: [`Arrays`], a reference to a linfa dataset, or the [`Data`] table.
pub trait IsData {
    /// Gives it to a builder.
    fn add_to(self, builder: Builder) -> Builder;
}

impl<A: Into<Arrays>> IsData for A {
    fn add_to(self, builder: Builder) -> Builder {
        Builder { arrays: Some(self.into()), ..builder }
    }
}

impl IsData for Data {
    fn add_to(self, builder: Builder) -> Builder {
        builder.adding("data", self)
    }
}

impl Experiment {
    /// Begins an experiment from typed parts.
    pub fn builder() -> Builder {
        Builder::default()
    }
}

impl Builder {
    /// Gives the rows, or keys of `[data]`. To prepare arrays in a way that has no shortcut here, give both in turn.
    pub fn data(self, data: impl IsData) -> Self {
        data.add_to(self)
    }

    /// Cross-validates over this many folds: `data.split.folds`.
    pub fn folds(self, folds: usize) -> Self {
        self.data(Data::new().split(DataSplit::new().folds(folds)))
    }

    /// Scales each column, going by the training rows: `data.scale`.
    pub fn scale(self, scale: Scale) -> Self {
        self.data(Data::new().scale(scale))
    }

    /// Names the problem.
    pub fn problem(self, problem: impl IsProblem) -> Self {
        self.with("problem", problem.into())
    }

    /// Names the estimator. Left out, it is the most preferred one that fits the problem.
    pub fn estimator(self, estimator: impl IsEstimator) -> Self {
        self.with("estimator", estimator.into())
    }

    /// Names the driver. Left out, it is the most preferred one that fits the estimator.
    pub fn driver(self, driver: impl IsDriver) -> Self {
        self.with("driver", driver.into())
    }

    /// Adds a term h(x) to the upper objective.
    pub fn regularizer(self, regularizer: impl IsRegularizer) -> Self {
        self.with("regularizer", regularizer.into())
    }

    /// Gives keys of `[choice]`.
    pub fn choice(self, choice: Choice) -> Self {
        self.adding("choice", choice)
    }

    /// Gives keys of `[network]`.
    pub fn network(self, network: Network) -> Self {
        self.adding("network", network)
    }

    /// Gives keys of `[output]`.
    pub fn output(self, output: Output) -> Self {
        self.adding("output", output)
    }

    /// Gives keys of `[stop]`.
    pub fn stop(self, stop: Stop) -> Self {
        self.adding("stop", stop)
    }

    /// Gives keys of `[tuning]`.
    pub fn tuning(self, tuning: Tuning) -> Self {
        self.adding("tuning", tuning)
    }

    /// Limits the steps: `stop.iterations`.
    pub fn iterations(self, iterations: usize) -> Self {
        self.stop(Stop::new().iterations(iterations))
    }

    /// Limits the time: `stop.seconds`.
    pub fn seconds(self, seconds: f64) -> Self {
        self.stop(Stop::new().seconds(seconds))
    }

    /// The seed of everything random, below 2^63. It is 0 unless given.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// The number of runs, from the problem's start and from scattered ones, of which the best is reported.
    pub fn starts(self, starts: usize) -> Self {
        self.with("starts", starts)
    }

    /// Limits the threads, which changes no result. The default, or 0, is one for each core.
    pub fn threads(self, threads: usize) -> Self {
        Self { threads: NonZeroUsize::new(threads), ..self }
    }

    /// Names the folder in which named data sets are looked for first.
    pub fn data_dir(self, folder: impl Into<PathBuf>) -> Self {
        Self { data_dir: Some(folder.into()), ..self }
    }

    /// The config that was written, without any arrays. Paths in it are relative to the current folder.
    pub fn config(&self) -> Result<Config, Error> {
        let mut config = Config::parse("")?;
        let seed = i64::try_from(self.seed).map_err(|_| {
            config.blame(&SettingError::at("seed", format!("must be below 2^63, but is {}", self.seed)))
        })?;
        config.table = self.table.clone();
        config.table.insert("seed".to_owned(), seed.into());
        self.threads.into_iter().for_each(|threads| config.set_threads(threads));
        self.data_dir.iter().for_each(|folder| config.set_data_dir(folder));
        Ok(config)
    }

    /// Checks the settings, loads the data and builds the problem.
    pub fn build(self) -> Result<Experiment, Error> {
        Experiment::build(&self.config()?, None, self.arrays)
    }

    /// As [`build`](Self::build), with a problem that is not registered, such as one of [`Closures`](crate::Closures).
    pub fn build_with_problem(self, problem: impl ProblemSettings + 'static) -> Result<Experiment, Error> {
        Experiment::build(&self.config()?, Some(std::sync::Arc::new(problem)), self.arrays)
    }

    fn with(mut self, key: &str, value: impl Written) -> Self {
        self.table.insert(key.to_owned(), value.written());
        self
    }

    fn adding(mut self, table: &str, keys: impl Into<Table>) -> Self {
        merge(inner(&mut self.table, table), keys.into());
        self
    }
}

fn merge(table: &mut Table, keys: Table) {
    for (key, value) in keys {
        match value {
            Value::Table(keys) => merge(inner(table, &key), keys),
            value => drop(table.insert(key, value)),
        }
    }
}
