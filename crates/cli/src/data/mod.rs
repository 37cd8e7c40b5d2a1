//! `bilevel data`.

mod convert;
mod fetch;
mod show;
mod source;

use crate::exit::Exit;

#[derive(clap::Subcommand)]
pub(crate) enum Data {
    /// Show how a file or a named set is understood: format, shape, columns, target and each guess
    Show(show::Show),
    /// Download a named set and check it, or with no name, list the named sets
    Fetch(fetch::Fetch),
    /// Write a file or a named set as HDF5
    Convert(convert::Convert),
}

impl Data {
    pub(crate) fn execute(self) -> Exit {
        match self {
            Self::Show(show) => show.execute(),
            Self::Fetch(fetch) => fetch.execute(),
            Self::Convert(convert) => convert.execute(),
        }
    }
}
