//! Problems by methods by settings by seeds, from one config.

mod folders;

use std::ops::ControlFlow;
use std::panic::AssertUnwindSafe;
use std::path::Path;
use std::sync::Arc;

use bilevel_core::{Entry, Limits, Observer, ProblemSettings, SettingError, Status};
use bilevel_data::Arrays;
use bilevel_report::{Cell, Comparison, Row, RunFolder, Terms};
use toml::Table;

use crate::config::Sections;
use crate::config::compare::{Variant, method_key, problem_key};
use crate::plan::Plan;
use crate::{Config, Error, Experiment};

/// A config with a `[compare]` table, each of whose methods has been checked.
pub struct Benchmark {
    config: Config,
    terms: Terms,
    seeds: Vec<u64>,
    variants: Vec<Variant>,
    /// Settings, which no run changes.
    problem: AssertUnwindSafe<Option<Arc<dyn ProblemSettings>>>,
    arrays: AssertUnwindSafe<Option<Arrays>>,
}

/// The earlier name of [`Benchmark`].
#[deprecated(note = "renamed to `Benchmark`")]
pub type Contest = Benchmark;

/// Follows a comparison.
pub trait BenchmarkObserver {
    /// Called before each run that is not finished yet, the `place`-th of `count`. It may stop the comparison.
    fn watch(
        &mut self,
        title: &str,
        place: usize,
        count: usize,
        limits: Limits,
    ) -> ControlFlow<(), Box<dyn Observer>>;
}

impl Benchmark {
    /// Reads the `[compare]` table. A misspelt key, or a method that does not fit, is refused before any work.
    pub fn new(config: &Config) -> Result<Self, Error> {
        Self::read(config, None, None).map_err(|error| config.locate(error))
    }

    /// As [`new`](Self::new), with rows from memory. See [`Experiment::with_data`].
    pub fn with_data(config: &Config, arrays: Arrays) -> Result<Self, Error> {
        Self::read(config, None, Some(arrays)).map_err(|error| config.locate(error))
    }

    /// As [`new`](Self::new), with a problem that is not registered. A folder cannot tell whether such a problem has
    /// changed, so none of its runs is taken as done.
    pub fn with_problem(config: &Config, problem: impl ProblemSettings + 'static) -> Result<Self, Error> {
        Self::read(config, Some(Arc::new(problem)), None).map_err(|error| config.locate(error))
    }

    fn read(
        config: &Config,
        problem: Option<Arc<dyn ProblemSettings>>,
        arrays: Option<Arrays>,
    ) -> Result<Self, Error> {
        crate::agreement::check_config(config)?;
        let sections = Sections::read(&config.table)?;
        let missing =
            "there is nothing to compare; add a table such as [compare.methods.aid] for each method";
        let settings = sections.compare.ok_or_else(|| SettingError::new(missing))?;
        let (mut base, seeds) = (config.table.clone(), settings.seeds(sections.seed)?);
        base.remove("compare");
        if let Some(output) = base.entry("output").or_insert_with(|| Table::new().into()).as_table_mut() {
            output.entry("measure").or_insert(true.into());
        }
        let variants = settings.variants(&base, seeds.len())?;
        let terms = settings.terms(toml::to_string(&config.table).unwrap_or_default())?;
        for variant in &variants {
            Plan::precheck(&variant.table, problem.clone())
                .map_err(|error| locate(error, variant, config))?;
        }
        let (problem, arrays) = (AssertUnwindSafe(problem), AssertUnwindSafe(arrays));
        Ok(Self { config: config.clone(), terms, seeds, variants, problem, arrays })
    }

    /// Runs each cell that the folder does not hold yet, and writes the tables and the report.
    ///
    /// Cells run one after another, so that none takes cores from another's timing. Returns `None` if the
    /// observer stopped it; the next call goes on from there. Under MPI, this is rank 0's part.
    pub fn run_in(
        &self,
        folder: &RunFolder,
        observer: &mut dyn BenchmarkObserver,
    ) -> Result<Option<Comparison>, Error> {
        self.assist(folder.path(), observer)?;
        let (mut rows, mut place) = (Vec::new(), 0);
        for variant in &self.variants {
            let mut cells = Vec::new();
            for &seed in &self.seeds {
                place += 1;
                match self.cell((variant, seed), folder.path(), place, observer)? {
                    Some(cell) => cells.push(cell),
                    None => return Ok(None),
                }
            }
            rows.push(Row::new(
                variant.problem.clone(),
                variant.method.clone(),
                variant.setting.clone(),
                cells,
            ));
        }
        let comparison = Comparison::new(self.terms.clone(), rows);
        comparison.write(folder)?;
        Ok(Some(comparison))
    }

    /// Under MPI, runs this rank's share of the cells, each in one process, into the folder that rank 0 has claimed.
    /// Every other rank calls it while rank 0 calls [`run_in`](Self::run_in).
    pub fn assist(&self, folder: &Path, observer: &mut dyn BenchmarkObserver) -> Result<(), Error> {
        let Some(ranks) = self.config.ranks else { return Ok(()) };
        ranks.wait_for_all();
        let cells =
            self.variants.iter().flat_map(|variant| self.seeds.iter().map(move |&seed| (variant, seed)));
        for (index, cell) in cells.enumerate().skip(ranks.rank()).step_by(ranks.size()) {
            self.cell(cell, folder, index + 1, observer)?;
        }
        ranks.wait_for_all();
        Ok(())
    }

    fn cell(
        &self,
        (variant, seed): (&Variant, u64),
        root: &Path,
        place: usize,
        observer: &mut dyn BenchmarkObserver,
    ) -> Result<Option<Cell>, Error> {
        let mut config = self.config.clone();
        config.ranks = None;
        config.table = variant.table.clone();
        config.table.insert("seed".to_owned(), (seed as i64).into());
        let experiment = match Experiment::build(&config, self.problem.clone(), self.arrays.clone()) {
            Ok(experiment) => experiment,
            // Every other cell of the problem would fail on the same data.
            Err(error) if error.table() == Some("data") => return Err(locate(error, variant, &self.config)),
            Err(error) => return Ok(Some(Cell::failed(seed, error.to_string()))),
        };
        let name = folders::cell_folder(root, variant, seed, &experiment.plan)?;
        let is_new = self.problem.is_none() && !root.join(&name).is_dir();
        let earlier = is_new.then(|| folders::with_earlier_default(root, variant, seed, &experiment));
        let (experiment, name) = earlier.flatten().unwrap_or((experiment, name));
        let finished = || {
            let cell = Cell::read(seed, root, &name).filter(|cell| cell.status() != Status::Interrupted)?;
            Some(if experiment.plan.sections.output.refit { cell } else { cell.without_refit() })
        };
        // The folder's name covers the settings and the data, but not the caller's code.
        let kind = experiment.plan.method.estimator.info.kind;
        let is_reusable = self.problem.is_none() && Entry::added().iter().all(|own| own.info().kind != kind);
        if let Some(cell) = is_reusable.then(finished).flatten() {
            return Ok(Some(cell));
        }

        let title = format!("{} {} {} seed {seed}", variant.problem, variant.method, variant.setting);
        let title = title.trim_start();
        let count = self.variants.len() * self.seeds.len();
        let ControlFlow::Continue(mut of_steps) = observer.watch(title, place, count, experiment.limits())
        else {
            return Ok(None);
        };
        let folder = RunFolder::create(&root.join(&name), true)?;
        let stored = match folder.read_checkpoint() {
            Ok(Some(_)) if is_reusable => experiment.resume_in(&folder, &mut *of_steps)?,
            _ => experiment.run_in(&folder, &mut *of_steps)?,
        };
        stored.written?;
        Ok(finished())
    }
}

/// Points an error at the method's own table, its grid or the problem's table, if that is where the key was set.
fn locate(error: Error, variant: &Variant, config: &Config) -> Error {
    let method = &config.table["compare"]["methods"][&variant.method];
    let problem = config.table["compare"].get("problems").and_then(|all| all.get(&variant.problem));
    let section = error.table().unwrap_or_default();
    if variant.setting.contains(&format!("{} =", error.key().unwrap_or_default())) {
        error.within("grid").within(&method_key(&variant.method))
    } else if method.get(section).is_some() {
        error.within(&method_key(&variant.method))
    } else if problem.is_some_and(|problem| problem.get(section).is_some() || section == "problem") {
        error.within(&problem_key(&variant.problem))
    } else {
        error
    }
}
