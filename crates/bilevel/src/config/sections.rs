//! The tables of a config that belong to no plugin.

use bilevel_core::setting::{self, Count, NonNegative, Positive};
use bilevel_core::{Configured, DriverSettings, EstimatorSettings, Family, ProblemSettings, ProxSettings};
use bilevel_core::{Hints, Limits, SettingError};
use bilevel_data::DataSettings;
use bilevel_network::NetworkSettings;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use toml::Table;

use super::choice::Choice;
use super::compare::CompareSettings;

/// The version of the config format.
const FORMAT: u32 = 1;
const MOST_STARTS: usize = 10_000;

/// A run of bilevel: a problem, an estimator that gives directions for x, and a driver that moves x.
#[derive(Clone, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[schemars(title = "bilevel config")]
pub(crate) struct Sections {
    /// The version of the config format.
    format: u32,
    /// The seed of everything random: splits, corrupted labels, drawn instances and minibatches.
    pub(crate) seed: u64,
    /// The number of runs, from the problem's start and from scattered ones. They run in parallel, and the best
    /// one whose y minimises the lower problem is reported.
    pub(crate) starts: Count,
    /// The data, for a problem that reads some.
    pub(crate) data: Option<DataSettings>,
    #[schemars(skip)]
    pub(crate) problem: Option<Table>,
    #[schemars(skip)]
    pub(crate) estimator: Table,
    #[schemars(skip)]
    pub(crate) driver: Table,
    #[schemars(skip)]
    pub(crate) regularizer: Option<Table>,
    /// The nodes that a decentralised or federated method runs on, or that the rows are sharded over.
    pub(crate) network: Option<NetworkSettings>,
    /// When the run stops: at whichever limit comes first.
    pub(crate) stop: Stop,
    /// How the steps that are left out are found.
    pub(crate) tuning: Tuning,
    /// Which penalties a linear model tries, and which of them it takes.
    pub(crate) choice: Option<Choice>,
    /// What the run reports.
    pub(crate) output: Output,
    /// The methods, settings and seeds of `bilevel compare`.
    #[serde(skip_serializing)]
    pub(crate) compare: Option<CompareSettings>,
}

impl Default for Sections {
    fn default() -> Self {
        Self {
            format: FORMAT,
            seed: 0,
            starts: Count::new(1),
            data: None,
            problem: None,
            estimator: Table::new(),
            driver: Table::new(),
            regularizer: None,
            network: None,
            stop: Stop::default(),
            tuning: Tuning::default(),
            choice: None,
            output: Output::default(),
            compare: None,
        }
    }
}

impl Sections {
    /// Fills in the settings that the named plugins have defaults for.
    pub(crate) fn with_plugin_defaults(self) -> Result<Self, SettingError> {
        fn filled<F: Family + ?Sized>(table: Table) -> Result<Table, SettingError> {
            Ok(Configured::<F>::from_table(table).map_err(|error| error.within(F::NOUN))?.table)
        }
        Ok(Self {
            problem: self.problem.map(filled::<dyn ProblemSettings>).transpose()?,
            estimator: filled::<dyn EstimatorSettings>(self.estimator)?,
            driver: filled::<dyn DriverSettings>(self.driver)?,
            regularizer: self.regularizer.map(filled::<dyn ProxSettings>).transpose()?,
            ..self
        })
    }

    pub(crate) fn read(table: &Table) -> Result<Self, SettingError> {
        // Before anything else, since a later format may have keys that this one would call misspelt.
        if let Some(format) = table.get("format").filter(|format| format.as_integer() != Some(FORMAT.into()))
        {
            let message =
                format!("is {format}, but this version of bilevel reads format {FORMAT}; upgrade bilevel");
            return Err(SettingError::at("format", message));
        }
        for section in ["problem", "estimator", "driver", "regularizer"] {
            if let Some(kind) = table.get(section).filter(|value| value.is_str()) {
                return Err(SettingError::at(
                    section,
                    format!("must be a table; write `{section}.kind = {kind}`"),
                ));
            }
        }
        let sections: Self = setting::from_table(table.clone())?;
        if sections.output.hdf5 && !cfg!(feature = "hdf5") {
            let message = "this build has no HDF5; install the HDF5 library (libhdf5-dev on Debian) and build again \
                           with `--features hdf5`";
            return Err(SettingError::at("output.hdf5", message));
        }
        if sections.starts.get() > MOST_STARTS {
            return Err(SettingError::at("starts", format!("must be at most {MOST_STARTS}")));
        }
        Ok(sections)
    }
}

#[derive(Clone, Copy, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Stop {
    /// The most steps. Left out, it is unlimited if `seconds` is given, and else what suits the method. A run whose
    /// steps are tuned then goes on while the upper objective improves.
    iterations: Option<usize>,
    /// The most time, which is looked at between steps.
    seconds: Option<Positive>,
    /// The run has converged when the hypergradient has fallen to this share of its largest size and x has settled;
    /// 0 turns that off. Left out, it is 1e-6, or about 3e-4 for a problem in single precision. A problem
    /// whose x would overfit has a looser one for runs that set no limit at all.
    tolerance: Option<NonNegative>,
}

impl Stop {
    pub(crate) fn has_limit(self) -> bool {
        self.iterations.is_some() || self.seconds.is_some()
    }

    pub(crate) fn fill_defaults(&mut self, usual_iterations: Option<usize>, hints: &Hints, is_solved: bool) {
        if is_solved && !self.has_limit() {
            self.tolerance = self.tolerance.or(hints.early_stop.map(NonNegative::new));
        }
        if self.seconds.is_none() {
            self.iterations = self.iterations.or(usual_iterations);
        }
        self.tolerance.get_or_insert(NonNegative::new(hints.epsilon.sqrt().max(1e-6)));
    }

    pub(crate) fn limits(self) -> Limits {
        let mut limits = Limits::default();
        limits.iterations = self.iterations;
        limits.seconds = self.seconds.map(Positive::get);
        limits.tolerance = self.tolerance.map_or(0.0, NonNegative::get);
        limits
    }
}

#[derive(Clone, Copy, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Tuning {
    /// Whether a referee solves the lower problem now and then, in a run with steps that are left out. When the upper
    /// objective rises, the run goes back and tries other steps, and it returns its best point. Given steps never change.
    pub(crate) enabled: bool,
    /// Whether steps on y are taken in the problem's own metric. Left out, they are where that is better conditioned
    /// and no step size is given.
    pub(crate) precondition: Option<bool>,
}

impl Default for Tuning {
    fn default() -> Self {
        Self { enabled: true, precondition: None }
    }
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Output {
    /// Whether y and the metrics come from the lower problem solved afresh at the final x, and not from the last
    /// iterate.
    pub(crate) refit: bool,
    /// Whether a linear model is fitted once more, with the tuned penalties, on the training, validation and test rows
    /// together. The coefficients and model.json are then that model's; the errors are those from before.
    pub(crate) fit_all_rows: bool,
    /// Whether the trace gets `phi`, `phi_gradient_norm` and the metrics from the lower problem solved afresh: at the
    /// start, at the end, and at steps spaced geometrically between. That counts toward neither the time nor the
    /// oracle calls, and changes no iterate.
    pub(crate) measure: bool,
    /// Whether the solution, the trace and the tables are also written to run.h5. It needs a build with `hdf5`.
    pub(crate) hdf5: bool,
    /// The time between checkpoints. One is also written when the run ends or is interrupted.
    pub(crate) checkpoint_seconds: NonNegative,
}

impl Default for Output {
    fn default() -> Self {
        Self {
            refit: true,
            fit_all_rows: false,
            measure: false,
            hdf5: false,
            checkpoint_seconds: NonNegative::new(30.0),
        }
    }
}
