//! The checkpoint file: a line that names the format, a CBOR body, and the body's CRC-32.

use std::collections::BTreeMap;
use std::io::{self, Write};

use bilevel_core::Checkpoint;
use serde::{Deserialize, Serialize};

pub(crate) const FILE: &str = "checkpoint.bin";
const MAGIC: &str = "bilevel checkpoint ";
const FORMAT: &str = "1\n";

/// A checkpoint, with what it may be resumed on.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct StoredCheckpoint {
    /// The config with every default filled in, as TOML.
    pub config: String,
    /// A checksum of the data as the problem received it.
    pub data: u32,
    /// The run's state. Of several starts, it is that of the first one to be saved.
    pub run: Checkpoint,
    /// The data's columns and then the rows of each split, which the checksum can miss. Version 0.1.0 kept none.
    #[doc(hidden)]
    #[serde(default)]
    pub shape: Option<Vec<usize>>,
    /// The processes that shared the run. Version 0.1.0 did not say.
    #[doc(hidden)]
    #[serde(default)]
    pub processes: Option<usize>,
    /// Whether y is in the units of centred columns that version 0.1.0 left as they were.
    #[doc(hidden)]
    #[serde(default)]
    pub is_centred: bool,
    /// The time of all the starts together.
    #[doc(hidden)]
    #[serde(default)]
    pub seconds: f64,
    /// The start that `run` belongs to, counted from 0.
    #[doc(hidden)]
    #[serde(default)]
    pub start: usize,
    #[serde(default)]
    other_starts: BTreeMap<usize, Checkpoint>,
}

impl StoredCheckpoint {
    /// Gathers the parts.
    #[doc(hidden)]
    pub fn new(config: String, data: u32, run: Checkpoint) -> Self {
        let (shape, processes, other_starts) = (None, None, BTreeMap::new());
        Self { config, data, run, shape, processes, is_centred: false, seconds: 0.0, start: 0, other_starts }
    }

    /// Each start that has been saved, with its state.
    #[doc(hidden)]
    pub fn starts(&self) -> impl Iterator<Item = (usize, &Checkpoint)> {
        [(self.start, &self.run)]
            .into_iter()
            .chain(self.other_starts.iter().map(|(&start, run)| (start, run)))
    }

    /// Replaces the state of a start.
    #[doc(hidden)]
    pub fn set_start(&mut self, start: usize, run: Checkpoint) {
        if start == self.start {
            self.run = run;
        } else {
            self.other_starts.insert(start, run);
        }
    }

    /// Writes what a checkpoint's file holds.
    pub fn write(&self, out: &mut impl Write) -> io::Result<()> {
        let mut body = Vec::new();
        ciborium::into_writer(self, &mut body).map_err(io::Error::other)?;
        write!(out, "{MAGIC}{FORMAT}")?;
        out.write_all(&body)?;
        out.write_all(&crc32fast::hash(&body).to_le_bytes())
    }

    /// Reads that back. The error says what is wrong with the file.
    pub fn parse(bytes: &[u8]) -> Result<Self, &'static str> {
        let damaged = "is cut off or damaged";
        let versioned =
            bytes.strip_prefix(MAGIC.as_bytes()).filter(|rest| rest.len() > FORMAT.len()).ok_or(damaged)?;
        let rest = versioned
            .strip_prefix(FORMAT.as_bytes())
            .ok_or("is of a later format than this version of bilevel reads")?;
        let (body, sum) = rest.split_last_chunk().ok_or(damaged)?;
        if crc32fast::hash(body) != u32::from_le_bytes(*sum) {
            return Err(damaged);
        }
        ciborium::from_reader(body).map_err(|_| damaged)
    }
}
