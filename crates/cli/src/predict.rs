//! `bilevel predict`.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use bilevel::Predictor;
use bilevel::data::write_whole;

use crate::exit::Exit;
use crate::text::{number, print, print_error};

#[derive(clap::Args)]
pub(crate) struct Predict {
    /// The folder of a run that fitted a linear model
    run: PathBuf,
    /// New rows, with the columns of the training file; the target may be missing
    file: PathBuf,
    /// Change how the file is read, such as --set data.missing=drop; may be repeated
    #[arg(long = "set", value_name = "KEY=VALUE")]
    assignments: Vec<String>,
    /// Write the CSV to this new file [default: standard output]
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    /// Write over that file if it exists
    #[arg(long, requires = "out")]
    force: bool,
}

impl Predict {
    pub(crate) fn execute(self) -> Exit {
        if let Some(path) = self.out.as_ref().filter(|path| !self.force && path.symlink_metadata().is_ok()) {
            let path = path.display();
            return Err(format!(
                "{path} exists; name another file with --out, or add --force to write over it"
            )
            .into());
        }
        let predictions = Predictor::open(&self.run)?.predict_with(&self.file, &self.assignments)?;
        predictions.warnings.iter().for_each(|warning| print_error(&format!("warning: {warning}")));
        for (name, value) in &predictions.metrics {
            print_error(&format!("{name} against the file's targets: {}", number(*value)));
        }
        match &self.out {
            None => print(&predictions.to_csv()),
            Some(path) => Ok(save(path, &predictions.to_csv()).map(|()| ExitCode::SUCCESS)?),
        }
    }
}

fn save(path: &Path, text: &str) -> Result<(), String> {
    write_whole(path, |partial| std::fs::write(partial, text))
        .map_err(|error| format!("cannot write {}: {error}; name another file with --out", path.display()))
}
