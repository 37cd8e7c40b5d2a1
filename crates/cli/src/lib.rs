//! The `bilevel` command. A crate with plugins of its own calls [`main`] to get the same command with them in it.

mod check;
mod compare;
mod data;
mod describe;
mod exit;
mod job;
mod list;
mod predict;
mod progress;
mod reference;
mod run;
mod shared_folder;
mod signals;
mod source;
mod table;
mod text;

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::process::ExitCode;

use bilevel::Preset;
use bilevel::catalog::{Catalog, Page};
use clap::builder::PossibleValuesParser;
use clap::{CommandFactory, Parser, Subcommand};
#[doc(hidden)]
pub use describe::help;
use exit::{Exit, REFUSED};
use text::{print, print_error};

/// Bilevel optimisation: choose x so that the solution y of an inner problem does well.
#[derive(Parser)]
#[command(name = "bilevel", version, after_help = "Start with: bilevel run quickstart")]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Tune a model on a table, with no config: bilevel tune houses.csv --target price
    Tune(table::Tune),
    /// Find the rows of a table whose labels are likely wrong
    Clean(table::Clean),
    /// Run a config, and write a run folder
    Run(run::Run),
    /// Predict new rows with the linear model of a run, as CSV
    Predict(predict::Predict),
    /// Run methods by settings by seeds, and write one table and one report
    Compare(compare::Compare),
    /// Check a problem's derivatives, its constants and each estimator's error at the start point
    Check(check::Check),
    /// List the problems, estimators, drivers, regularizers and presets
    List(list::List),
    /// Show the settings of a plugin, or of the table `data`, `network`, `stop`, `choice`, `output` or `compare`
    Describe(describe::Describe),
    /// Show how a data file is understood, download a named set, or write HDF5
    #[command(subcommand)]
    Data(data::Data),
    /// Print the JSON Schema of a config
    Schema,
    /// Print a preset's config, to save and edit: bilevel init quickstart > mine.toml
    Init {
        /// The preset's name
        preset: String,
    },
    /// Print the settings of every plugin and table, as Markdown
    Reference,
    /// Print completions for a shell: source <(bilevel completions bash)
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

/// Runs the command line of this process.
pub fn main() -> ExitCode {
    main_with(std::env::args_os())
}

/// As [`main`], for a process whose own arguments are an interpreter's. The first is the command's name.
#[doc(hidden)]
pub fn main_with(arguments: impl IntoIterator<Item = OsString>) -> ExitCode {
    dispatch(Arguments::parse_from(arguments).command).unwrap_or_else(|error| {
        print_error(&format!("error: {error}"));
        ExitCode::from(REFUSED)
    })
}

/// The command with the names that `describe` takes. It is not parsed this way, since we suggest names ourselves.
fn completed_command() -> clap::Command {
    let pages = Catalog::of_registry().into_pages();
    let names = PossibleValuesParser::new(BTreeSet::from_iter(pages.iter().flat_map(Page::names)));
    Arguments::command()
        .mut_subcommand("describe", |describe| describe.mut_arg("kind", |kind| kind.value_parser(names)))
}

fn dispatch(command: Command) -> Exit {
    match command {
        Command::Tune(tune) => job::with_ranks(|ranks| tune.execute(ranks)),
        Command::Clean(clean) => job::with_ranks(|ranks| clean.execute(ranks)),
        Command::Run(run) => job::with_ranks(|ranks| run.execute(ranks)),
        Command::Predict(predict) => predict.execute(),
        Command::Compare(compare) => job::with_ranks(|ranks| compare.execute(ranks)),
        Command::Check(check) => check.execute(),
        Command::List(list) => list.execute(),
        Command::Describe(describe) => describe.execute(),
        Command::Data(data) => data.execute(),
        Command::Schema => print(&serde_json::to_string_pretty(&bilevel::catalog::schema())?),
        Command::Init { preset } => print(Preset::find(&preset)?.text),
        Command::Reference => reference::execute(),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut completed_command(), "bilevel", &mut script);
            print(&String::from_utf8_lossy(&script))
        }
    }
}
