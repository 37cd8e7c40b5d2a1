//! From settings to the samples that a problem receives.

use std::path::Path;

use crate::deal::{Deal, Dealing};
use crate::error::DataError;
use crate::node_files;
use crate::samples::Data;
use crate::settings::DataSettings;
use crate::unscaled::Unscaled;

/// Reads, splits and transforms the data that `settings` describe.
///
/// `seed` decides the shuffle. Named sets are looked for in `data_dir` first.
pub fn load(settings: &DataSettings, seed: u64, data_dir: Option<&Path>) -> Result<Data, DataError> {
    load_dealt(settings, seed, data_dir, &Dealing::undivided())
}

/// As [`load`], with the rows dealt out to nodes. In a pool of several processes, each keeps the features of its own
/// rows, and the targets of all.
pub fn load_dealt(
    settings: &DataSettings,
    seed: u64,
    data_dir: Option<&Path>,
    dealing: &Dealing,
) -> Result<Data, DataError> {
    let read = if dealing.deal == Deal::Files { node_files::read } else { Unscaled::read };
    read(settings, seed, data_dir, dealing)?.finish(settings, dealing)
}
