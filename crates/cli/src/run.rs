//! `bilevel run`.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use bilevel::{Experiment, Finished, LowerCheck, Ranks, RunFolder, Starts, Status, Stored, WriteError};

use crate::exit::{Exit, FAILED};
use crate::job::is_helper;
use crate::progress::Progress;
use crate::signals;
use crate::source::Source;
use crate::text::{number, print, print_error, two_columns};

/// The most entries of x that the readable result lists.
const MOST_SHOWN: usize = 12;

#[derive(clap::Args)]
pub(crate) struct Run {
    #[command(flatten)]
    source: Source,
    /// The run folder, which must be new or empty [default: runs/CONFIG, numbered if that exists]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Write over the files of a run folder that is not empty
    #[arg(long, requires = "out")]
    force: bool,
    /// Go on from the run folder's checkpoint; only `[stop]` may have changed. Without --out, the folder is the
    /// one that holds CONFIG, or else the latest under runs/
    #[arg(long, conflicts_with = "force")]
    resume: bool,
    /// Print the summary as JSON, and nothing else, on standard output
    #[arg(long)]
    json: bool,
}

impl Run {
    fn folder(&self) -> Result<RunFolder, WriteError> {
        let (runs, name) = (Path::new("runs"), self.source.name());
        let beside_config = self.source.config.with_file_name(".");
        match (&self.out, self.resume) {
            (Some(path), false) => RunFolder::create(path, self.force),
            (None, false) => RunFolder::create_numbered(runs, &name),
            (Some(path), true) => RunFolder::reopen(path),
            (None, true)
                if self.source.config.ends_with("config.toml")
                    && beside_config.join("checkpoint.bin").exists() =>
            {
                RunFolder::reopen(&beside_config)
            }
            (None, true) => RunFolder::reopen_numbered(runs, &name),
        }
    }

    pub(crate) fn execute(self, ranks: Option<Ranks>) -> Exit {
        let experiment = Experiment::new(&self.source.config(ranks)?)?;
        signals::listen();
        if is_helper(ranks) {
            experiment.assist_observed(&mut Progress::hidden())?;
            return Ok(ExitCode::SUCCESS);
        }
        let (folder, mut progress) = (self.folder()?, Progress::new(experiment.limits()));
        let run = if self.resume { Experiment::resume_in } else { Experiment::run_in };
        let Stored { finished, written, .. } = run(&experiment, &folder, &mut progress)?;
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

fn readable(finished: &Finished, folder: Option<&Path>) -> String {
    let Finished { summary, report, .. } = finished;
    let mut rows: Vec<(String, String)> = Vec::new();
    if let Some(value) = summary.upper_value {
        let start = summary.start_upper_value.map(|start| format!(" (from {} at the start)", number(start)));
        rows.push(("upper value".to_owned(), number(value) + &start.unwrap_or_default()));
    }
    rows.extend(summary.regularizer_value.map(|value| ("regularizer".to_owned(), number(value))));
    rows.extend(summary.residual.map(|value| ("residual".to_owned(), number(value))));
    rows.extend(summary.lower_gap.map(|value| ("lower gap".to_owned(), number(value))));
    rows.extend(report.metrics.iter().map(|(name, value)| (name.replace('_', " "), number(*value))));
    rows.push(("x".to_owned(), vector(&report.x)));
    let origin = if summary.refit { "solved afresh at this x" } else { "the method's own iterate" };
    rows.push(("y".to_owned(), format!("{}; {origin}", vector(&report.y))));
    rows.extend(summary.lower_check.map(|check| ("y minimises f".to_owned(), verdict(check))));
    rows.extend(summary.starts.map(|Starts { count, agreeing, failed, .. }| {
        ("starts".to_owned(), format!("{count}, of which {agreeing} reached this value and {failed} failed"))
    }));
    rows.extend(summary.tuning_note().map(|note| ("tuning".to_owned(), note)));
    if let Some(folder) = folder {
        let tables: String = report.tables.iter().map(|table| format!(", {}.csv", table.name)).collect();
        rows.push(("saved in".to_owned(), format!("{}; see report.html{tables}", folder.display())));
    }
    let ending = match summary.status {
        Status::IterationLimit => "reached the iteration limit".to_owned(),
        Status::TimeLimit => "reached the time limit".to_owned(),
        Status::StoppedEarly => "stopped early, before x overfits,".to_owned(),
        other => other.to_string(),
    };
    format!(
        "{} by {} and {}: {ending} after {} iterations in {:.2} s{}\n{}",
        summary.problem,
        summary.estimator,
        summary.driver,
        summary.iterations,
        summary.seconds,
        if summary.status.is_failure() { "; this is the best point before that" } else { "" },
        two_columns(rows)
    )
}

fn verdict(check: LowerCheck) -> String {
    match (check.is_minimiser, check.excess) {
        (true, _) if check.descents == 0 => "yes, since the lower problem is convex".to_owned(),
        (true, _) => format!("yes, as far as {} descents can tell", check.descents),
        (false, Some(excess)) => format!("NO: another y is lower by {}", number(excess)),
        (false, None) => "NO: there is no minimum".to_owned(),
    }
}

fn vector(entries: &[f64]) -> String {
    if entries.len() <= MOST_SHOWN {
        return Vec::from_iter(entries.iter().map(|&entry| number(entry))).join(", ");
    }
    let end = |pick: fn(f64, f64) -> f64| number(entries.iter().copied().fold(f64::NAN, pick));
    format!("{} entries from {} to {}", entries.len(), end(f64::min), end(f64::max))
}
