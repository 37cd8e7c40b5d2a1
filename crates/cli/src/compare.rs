//! `bilevel compare`.

use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use bilevel::core::{Limits, Observer};
use bilevel::{Benchmark, BenchmarkObserver, Ranks, RunFolder};

use crate::exit::{Exit, FAILED};
use crate::progress::Progress;
use crate::shared_folder;
use crate::signals::is_interrupted;
use crate::source::Source;
use crate::text::{print, print_error};

const TABLE_WIDTH: usize = 118;

#[derive(clap::Args)]
pub(crate) struct Compare {
    #[command(flatten)]
    source: Source,
    /// The comparison's folder; the runs that it already holds are not repeated [default: runs/CONFIG-compare]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Print the results as JSON, and nothing else, on standard output
    #[arg(long)]
    json: bool,
}

struct Bars;

impl BenchmarkObserver for Bars {
    fn watch(
        &mut self,
        title: &str,
        place: usize,
        count: usize,
        limits: Limits,
    ) -> ControlFlow<(), Box<dyn Observer>> {
        if is_interrupted() {
            return ControlFlow::Break(());
        }
        ControlFlow::Continue(Box::new(Progress::new(limits).titled(format!("{place}/{count} {title} "))))
    }
}

impl Compare {
    pub(crate) fn execute(self, ranks: Option<Ranks>) -> Exit {
        let benchmark = Benchmark::new(&self.source.config(ranks)?)?;
        let path = self
            .out
            .clone()
            .unwrap_or_else(|| Path::new("runs").join(format!("{}-compare", self.source.name())));
        shared_folder::work_in(&path, ranks, |folder| match folder {
            Some(folder) => self.lead(&benchmark, folder),
            None => Ok(benchmark.assist(&path, &mut Bars).map(|()| ExitCode::SUCCESS)?),
        })
    }

    fn lead(&self, benchmark: &Benchmark, folder: &RunFolder) -> Exit {
        let path = folder.path();
        let Some(comparison) = benchmark.run_in(folder, &mut Bars)? else {
            print_error("interrupted; the same command goes on from here");
            return Ok(ExitCode::from(FAILED));
        };
        comparison.warnings().iter().for_each(|warning| print_error(&format!("warning: {warning}")));
        let readable =
            || format!("{}\nsaved in {}, see report.html", comparison.to_text(TABLE_WIDTH), path.display());
        print(&if self.json { comparison.to_json() } else { readable() })?;
        let has_result = comparison.rows.iter().any(|row| row.failures() < row.cells.len());
        Ok(if has_result { ExitCode::SUCCESS } else { ExitCode::from(FAILED) })
    }
}
