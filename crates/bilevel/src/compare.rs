//! Methods by settings by seeds, from one config.

use std::ops::ControlFlow;
use std::path::Path;

use bilevel_core::{Limits, Observer, SettingError, Status};
use bilevel_report::{Cell, Comparison, RunFolder};

use crate::config::Sections;
use crate::config::compare::{Variant, method_key};
use crate::plan::Plan;
use crate::{Config, Error, Experiment};

/// A config with a `[compare]` table, each of whose methods has been checked.
pub struct Benchmark {
    config: Config,
    target: Option<f64>,
    seeds: Vec<u64>,
    variants: Vec<Variant>,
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
        Self::read(config).map_err(|error| config.locate(error))
    }

    fn read(config: &Config) -> Result<Self, Error> {
        crate::agreement::check_config(config)?;
        let sections = Sections::read(&config.table)?;
        let missing =
            "there is nothing to compare; add a table such as [compare.methods.aid] for each method";
        let settings = sections.compare.ok_or_else(|| SettingError::new(missing))?;
        let (mut base, seeds) = (config.table.clone(), settings.seeds(sections.seed)?);
        base.remove("compare");
        let variants = settings.variants(&base, seeds.len())?;
        for variant in &variants {
            Plan::precheck(&variant.table).map_err(|error| locate(error, variant, config))?;
        }
        Ok(Self { config: config.clone(), target: settings.target, seeds, variants })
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
        let mut comparison =
            Comparison::new(toml::to_string(&self.config.table).unwrap_or_default(), self.target);
        let mut place = 0;
        for variant in &self.variants {
            let mut cells = Vec::new();
            for &seed in &self.seeds {
                place += 1;
                match self.cell((variant, seed), folder.path(), place, observer)? {
                    Some(cell) => cells.push(cell),
                    None => return Ok(None),
                }
            }
            comparison.add(variant.method.clone(), variant.setting.clone(), cells);
        }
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
        let experiment = match Experiment::new(&config) {
            Ok(experiment) => experiment,
            // Every other cell would fail on the same data.
            Err(error) if error.table() == Some("data") => return Err(error),
            Err(error) => return Ok(Some(Cell::failed(seed, error.to_string()))),
        };
        // Named by all that settles the result, so that a changed setting or data file is never taken as done.
        let (settings, data) =
            (crc32fast::hash(experiment.plan.config_text()?.as_bytes()), experiment.plan.data_checksum());
        let plain = |letter: char| if letter.is_ascii_alphanumeric() { letter } else { '-' };
        let method: String = variant.method.chars().map(plain).take(40).collect();
        let name = format!("cells/{method}-seed{seed}-{settings:08x}{data:08x}");
        let finished = || Cell::read(seed, root, &name).filter(|cell| cell.status() != Status::Interrupted);
        if let Some(cell) = finished() {
            return Ok(Some(cell));
        }

        let title = format!("{} {} seed {seed}", variant.method, variant.setting);
        let count = self.variants.len() * self.seeds.len();
        let ControlFlow::Continue(mut of_steps) = observer.watch(&title, place, count, experiment.limits())
        else {
            return Ok(None);
        };
        let folder = RunFolder::create(&root.join(&name), true)?;
        let stored = match folder.read_checkpoint() {
            Ok(Some(_)) => experiment.resume_in(&folder, &mut *of_steps)?,
            _ => experiment.run_in(&folder, &mut *of_steps)?,
        };
        stored.written?;
        Ok(finished())
    }
}

/// Points an error at the method's own table, or its grid, if that is where the key was set.
fn locate(error: Error, variant: &Variant, config: &Config) -> Error {
    let method = &config.table["compare"]["methods"][&variant.method];
    let section = error.table().unwrap_or_default();
    if variant.setting.contains(&format!("{} =", error.key().unwrap_or_default())) {
        error.within("grid").within(&method_key(&variant.method))
    } else if method.get(section).is_some() {
        error.within(&method_key(&variant.method))
    } else {
        error
    }
}
