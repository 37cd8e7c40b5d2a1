//! `bilevel run`.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use bilevel::{Experiment, Finished, Ranks, RunFolder, Stored, WriteError};

use crate::exit::{Exit, FAILED};
use crate::job::is_helper;
use crate::progress::Progress;
use crate::signals;
use crate::source::Source;
use crate::text::{print, print_error};

#[derive(clap::Args)]
pub(crate) struct Run {
    #[command(flatten)]
    source: Source,
    #[command(flatten)]
    output: Output,
}

#[derive(clap::Args)]
pub(crate) struct Output {
    /// The run folder, which must be new or empty [default: under runs/, named for the file, and numbered if that exists]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Write over the files of a run folder that is not empty
    #[arg(long, requires = "out")]
    force: bool,
    /// Go on from the run folder's checkpoint; only `[stop]` may have changed. Without --out, the folder is the
    /// one that holds the config, or else the latest under runs/
    #[arg(long, conflicts_with = "force")]
    resume: bool,
    /// Print the summary as JSON, and nothing else, on standard output
    #[arg(long)]
    json: bool,
}

impl Run {
    pub(crate) fn execute(self, ranks: Option<Ranks>) -> Exit {
        let experiment = Experiment::new(&self.source.config(ranks)?)?;
        let beside_config = self.source.config.with_file_name(".");
        let is_stored =
            self.source.config.ends_with("config.toml") && beside_config.join("checkpoint.bin").exists();
        self.output.run(&experiment, &self.source.name(), is_stored.then_some(&beside_config), ranks)
    }
}

impl Output {
    fn folder(&self, name: &str, stored: Option<&Path>) -> Result<RunFolder, WriteError> {
        let runs = Path::new("runs");
        match (&self.out, self.resume) {
            (Some(path), false) => RunFolder::create(path, self.force),
            (None, false) => RunFolder::create_numbered(runs, name),
            (Some(path), true) => RunFolder::reopen(path),
            (None, true) => stored.map_or_else(|| RunFolder::reopen_numbered(runs, name), RunFolder::reopen),
        }
    }

    /// Runs an experiment in a folder that takes this name, or in the one where its config is `stored`.
    pub(crate) fn run(
        &self,
        experiment: &Experiment,
        name: &str,
        stored: Option<&Path>,
        ranks: Option<Ranks>,
    ) -> Exit {
        signals::listen();
        if is_helper(ranks) {
            experiment.assist_observed(&mut Progress::hidden())?;
            return Ok(ExitCode::SUCCESS);
        }
        let (folder, mut progress) = (self.folder(name, stored)?, Progress::new(experiment.limits()));
        let run = if self.resume { Experiment::resume_in } else { Experiment::run_in };
        let Stored { finished, written, .. } = run(experiment, &folder, &mut progress)?;
        drop(progress);
        let summary = &finished.summary;

        for warning in &summary.warnings {
            let label = if summary.failure.as_ref() == Some(warning) { "error" } else { "warning" };
            print_error(&format!("{label}: {warning}"));
        }
        // The result is shown even if it could not be saved.
        let saved = written.is_ok().then(|| folder.path());
        print(&if self.json { summary.to_json() } else { readable(&finished, saved) })?;
        written?;
        Ok(if summary.status.is_failure() { ExitCode::from(FAILED) } else { ExitCode::SUCCESS })
    }
}

/// The result, and where its files are.
fn readable(finished: &Finished, folder: Option<&Path>) -> String {
    let tables: String = finished.report.tables.iter().map(|table| format!(", {}.csv", table.name)).collect();
    let saved = folder.map(|folder| format!("saved in {}; see report.html{tables}", folder.display()));
    finished.text() + &saved.map(|line| format!("\n{line}")).unwrap_or_default()
}
