//! `bilevel data convert`.

use std::path::PathBuf;

use super::source::DataSource;
use crate::exit::Exit;
use crate::text::{print, print_error};

#[derive(clap::Args)]
pub(crate) struct Convert {
    #[command(flatten)]
    source: DataSource,
    /// The HDF5 file to write
    output: PathBuf,
    /// Write over the output if it exists
    #[arg(long)]
    force: bool,
}

impl Convert {
    pub(super) fn execute(self) -> Exit {
        let Self { source, output, force } = self;
        let extension = output.extension().unwrap_or_default().to_ascii_lowercase();
        if ["csv", "tsv", "npy", "npz", "xlsx", "toml"].iter().any(|other| extension == *other) {
            return Err(
                format!("the output is HDF5; call it {}", output.with_extension("h5").display()).into()
            );
        }
        if output.exists() && !force {
            return Err(format!("{} exists; name another file, or add --force", output.display()).into());
        }
        for warning in bilevel::data::convert(&source.settings()?, source.data_dir.as_deref(), &output)? {
            print_error(&format!("warning: {warning}"));
        }
        print(&format!("wrote {}", output.display()))
    }
}
