//! The arguments of every command that takes a config.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use bilevel::{Config, Error, Experiment, Ranks};

#[derive(clap::Args)]
pub(crate) struct Source {
    /// A TOML file, or the name of a preset
    pub(crate) config: PathBuf,
    #[command(flatten)]
    changes: Changes,
}

#[derive(clap::Args)]
pub(crate) struct Changes {
    /// Change a setting, such as --set driver.step=0.1; may be repeated
    #[arg(long = "set", value_name = "KEY=VALUE")]
    assignments: Vec<String>,
    /// Where named data sets are looked for first, each in a folder of its name
    #[arg(long, value_name = "DIR")]
    data_dir: Option<PathBuf>,
    /// The number of threads, which changes no result [default: one for each core]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=4096))]
    threads: Option<u16>,
}

impl Source {
    /// The config's name, which its run folders take.
    pub(crate) fn name(&self) -> String {
        self.config.file_stem().unwrap_or_default().to_string_lossy().into_owned()
    }

    pub(crate) fn experiment(&self) -> Result<Experiment, Error> {
        Experiment::new(&self.config(None)?)
    }

    pub(crate) fn config(&self, ranks: Option<Ranks>) -> Result<Config, Error> {
        self.changes.apply(Config::open(&self.config)?, ranks)
    }
}

impl Changes {
    pub(crate) fn apply(&self, mut config: Config, ranks: Option<Ranks>) -> Result<Config, Error> {
        for assignment in &self.assignments {
            config.set(assignment)?;
        }
        if let Some(folder) = &self.data_dir {
            config.set_data_dir(folder);
        }
        if let Some(threads) = self.threads.and_then(|threads| NonZeroUsize::new(threads.into())) {
            config.set_threads(threads);
        }
        ranks.inspect(|&ranks| config.set_ranks(ranks));
        Ok(config)
    }
}
