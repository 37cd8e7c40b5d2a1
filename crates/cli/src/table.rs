//! `bilevel tune` and `bilevel clean`.

use std::path::{Path, PathBuf};

use bilevel::{Config, Error, ErrorKind, Experiment, Ranks};

use crate::exit::Exit;
use crate::run::Output;
use crate::source::Changes;

const TUNE_HELP: &str = "\
Examples:
  bilevel tune houses.csv --target price
  bilevel tune visits.csv --target outcome --set data.split.groups=patient
  bilevel tune sales.csv --target units --model lasso --set data.split.time=date --set 'data.drop=[\"revenue\"]'";

#[derive(clap::Args)]
struct Table {
    /// The table: CSV, Excel, Parquet, Arrow, or any other format that `bilevel data show` reads
    file: PathBuf,
    /// The column to predict [default: the one called target, label, class or y]
    #[arg(long, value_name = "COLUMN")]
    target: Option<String>,
}

#[derive(clap::Args)]
#[command(after_help = TUNE_HELP)]
pub(crate) struct Tune {
    #[command(flatten)]
    table: Table,
    /// The kind of problem, such as lasso, elastic-net or sparse-logistic [default: ridge for a quantity, and
    /// logistic for classes]
    #[arg(long, value_name = "KIND")]
    model: Option<String>,
    #[command(flatten)]
    changes: Changes,
    #[command(flatten)]
    output: Output,
}

#[derive(clap::Args)]
pub(crate) struct Clean {
    #[command(flatten)]
    table: Table,
    /// A table of the same columns, whose labels are known to be right
    #[arg(long, value_name = "FILE")]
    trusted: Option<PathBuf>,
    #[command(flatten)]
    changes: Changes,
    #[command(flatten)]
    output: Output,
}

impl Tune {
    pub(crate) fn execute(self, ranks: Option<Ranks>) -> Exit {
        let mut config = self.table.config()?;
        self.model.iter().for_each(|kind| put(&mut config, "problem", "kind", kind));
        let experiment = Experiment::tune(&self.changes.apply(config, ranks)?, None).map_err(explain)?;
        self.output.run(&experiment, &self.table.name("tune"), None, ranks)
    }
}

impl Clean {
    pub(crate) fn execute(self, ranks: Option<Ranks>) -> Exit {
        let mut config = self.table.config()?;
        if let Some(trusted) = &self.trusted {
            put(&mut config, "data", "validation", text(trusted)?);
        }
        let experiment = Experiment::clean(&self.changes.apply(config, ranks)?, None).map_err(explain)?;
        self.output.run(&experiment, &self.table.name("clean"), None, ranks)
    }
}

impl Table {
    fn config(&self) -> Result<Config, Box<dyn std::error::Error>> {
        let mut config = Config::parse("")?;
        put(&mut config, "data", "file", text(&self.file)?);
        self.target.iter().for_each(|target| put(&mut config, "data", "target", target));
        Ok(config)
    }

    /// The name of its run folders.
    fn name(&self, command: &str) -> String {
        format!("{}-{command}", self.file.file_stem().unwrap_or_default().to_string_lossy())
    }
}

/// Sets a key to a text, whatever that text would mean in TOML.
fn put(config: &mut Config, table: &str, key: &str, text: &str) {
    let inner = toml::Table::from_iter([(key.to_owned(), text.into())]);
    config.merge(toml::Table::from_iter([(table.to_owned(), inner.into())]));
}

fn text(path: &Path) -> Result<&str, String> {
    path.to_str()
        .ok_or_else(|| format!("the path {path:?} is not UTF-8, so a config cannot record it; rename it"))
}

/// The error, with how to give the settings that it names to someone who has written no config.
fn explain(error: Error) -> String {
    let text = error.to_string();
    match error.key() {
        Some("data.target") => format!("{text}\n  --target names the column to predict"),
        Some("problem") => {
            format!("{text}\n  --target names the column to predict, and `tune --model` the model")
        }
        _ if error.kind() == ErrorKind::Data && text.contains('`') => {
            format!(
                "{text}\n  give such settings as --set data.KEY=VALUE, and a list as --set 'data.drop=[\"a\", \"b\"]'"
            )
        }
        _ => text,
    }
}
