//! Whether the ranks of a job have one config and one data set. MPI itself compares nothing.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::Path;

use bilevel_core::SettingError;
use bilevel_data::{Data, Validation};
use bilevel_network::Ranks;
use toml::{Table, Value};

use crate::config::Sections;
use crate::difference::{DATA_FILES, Difference, first_difference};
use crate::{Config, Error, ErrorKind};

const SEPARATE_RUNS: &str = "set BILEVEL_MPI=off to make each a run of its own";
/// A longer file is compared at this many blocks, evenly spaced, since a rank may need only a few of its rows.
const BLOCKS: u64 = 1024;
const BLOCK_BYTES: u64 = 64 << 10;

/// Refuses ranks whose settings or data files differ. It must come before any other message between them.
pub(crate) fn check_config(config: &Config) -> Result<(), Error> {
    let Some(ranks) = config.ranks else { return Ok(()) };
    let fault = |error: &dyn ToString| SettingError::new(error.to_string());
    let mut own = Table::try_from(Sections::read(&config.table)?).map_err(|error| fault(&error))?;
    own.extend(config.table.get("compare").map(|compare| ("compare".to_owned(), compare.clone())));
    let path = |key: &str| config.table.get("data")?.get(key.strip_prefix("data.")?)?.as_str();
    if let Some(Value::Table(data)) = own.get_mut("data") {
        for key in DATA_FILES.into_iter().filter(|key| path(key).is_some()) {
            data.insert(key.trim_start_matches("data.").to_owned(), "given".into());
        }
    }

    let read = |text: &str| text.parse::<Table>().map(Value::from).map_err(|error| fault(&error));
    let texts = of_each(ranks, &toml::to_string(&own).map_err(|error| fault(&error))?);
    for (rank, text) in texts.iter().enumerate().filter(|(_, text)| **text != texts[0]) {
        if let Some(Difference { key, values: [first, other] }) =
            first_difference([&read(&texts[0])?, &read(text)?], &|_| false)
        {
            let message = format!(
                "is {first} on rank 0, but {other} on rank {rank}; the ranks share one run, so give them one config, \
                 or {SEPARATE_RUNS}"
            );
            return Err(SettingError::at(key, message).into());
        }
    }

    for key in DATA_FILES {
        let Some(path) = path(key) else { continue };
        // Loading has the words for a file that cannot be read. A path with `{node}` in it is none either.
        let digest = file_digest(&config.folder.join(path)).unwrap_or_default();
        require_same(ranks, &digest, key, "names files that differ")?;
    }
    Ok(())
}

/// Refuses ranks that differ in what each has loaded of every row, wherever the rows came from.
pub(crate) fn check_data(config: &Config, data: &Data) -> Result<(), Error> {
    let Some(ranks) = config.ranks else { return Ok(()) };
    let held_out = if let Validation::HoldOut(samples) = &data.validation { Some(samples) } else { None };
    let mut digest = crc32fast::Hasher::new();
    for samples in [Some(&data.train), held_out, data.test.as_ref()].into_iter().flatten() {
        digest.update(&(samples.targets.len() as u64).to_le_bytes());
        let numbers = samples.targets.iter().chain(samples.weights.iter().flatten());
        numbers.for_each(|number| digest.update(&number.to_le_bytes()));
    }
    let digest = format!("{} {} {:?}", digest.finalize(), data.train.features.columns(), data.class_names);
    require_same(ranks, &digest, "data", "has rows or columns that differ")
}

fn of_each(ranks: Ranks, own: &str) -> Vec<String> {
    ranks
        .gather_bytes(own.as_bytes())
        .iter()
        .map(|bytes| String::from_utf8_lossy(bytes).into_owned())
        .collect()
}

/// Compares the digests that are not empty.
fn require_same(ranks: Ranks, digest: &str, key: &str, fault: &str) -> Result<(), Error> {
    let digests = of_each(ranks, digest);
    let mut known = digests.iter().enumerate().filter(|(_, digest)| !digest.is_empty());
    let Some((first, wanted)) = known.next() else { return Ok(()) };
    let Some((other, _)) = known.find(|(_, digest)| *digest != wanted) else { return Ok(()) };
    let message = format!(
        "{fault} on ranks {first} and {other}; give every rank the same data, or give each its own part with \
         `network.deal = \"files\"`, or {SEPARATE_RUNS}"
    );
    Err(Error::from(SettingError::at(key, message)).of_kind(ErrorKind::Data))
}

fn file_digest(path: &Path) -> io::Result<String> {
    // Reading a pipe would use it up.
    let length =
        Some(path.metadata()?).filter(|about| about.is_file()).ok_or(io::ErrorKind::InvalidInput)?.len();
    let (mut file, mut digest, mut block) = (File::open(path)?, crc32fast::Hasher::new(), Vec::new());
    let spacing = length.div_ceil(BLOCKS).max(BLOCK_BYTES);
    for index in 0..length.div_ceil(spacing) {
        block.clear();
        file.seek(SeekFrom::Start(index * spacing))?;
        file.by_ref().take(BLOCK_BYTES).read_to_end(&mut block)?;
        digest.update(&block);
    }
    Ok(format!("{length} {}", digest.finalize()))
}
