//! Where a run's checkpoints come from, and where they go.

use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use bilevel_core::{Checkpoint, Checkpoints};
use bilevel_report::{RunFolder, StoredCheckpoint, WriteError};

use crate::plan::Plan;
use crate::{Error, ErrorKind};

/// Where a run begins, and where its checkpoints go.
#[derive(Default)]
pub(crate) struct Checkpointing<'a> {
    pub(crate) resume_from: Option<Checkpoint>,
    pub(crate) checkpoints: Option<&'a mut (dyn Checkpoints + Send)>,
}

/// Writes checkpoints to a run folder at intervals.
pub(crate) struct Saver<'a> {
    folder: &'a RunFolder,
    config: String,
    data: u32,
    interval: Duration,
    last: Instant,
    pub(crate) written: Result<(), WriteError>,
}

impl<'a> Saver<'a> {
    /// `config` and `data` are what the checkpoints may be resumed on.
    pub(crate) fn new(folder: &'a RunFolder, config: String, data: u32, seconds: f64) -> Self {
        let interval = Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX);
        Self { folder, config, data, interval, last: Instant::now(), written: Ok(()) }
    }
}

impl Checkpoints for Saver<'_> {
    fn is_due(&self) -> bool {
        self.last.elapsed() >= self.interval
    }

    fn save(&mut self, checkpoint: Checkpoint) -> ControlFlow<()> {
        if self.written.is_ok() {
            self.written = self.folder.write_checkpoint(&StoredCheckpoint::new(
                self.config.clone(),
                self.data,
                checkpoint,
            ));
        }
        self.last = Instant::now();
        if self.written.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    }
}

/// Makes a rank take part in gathering each checkpoint, which rank 0 keeps.
pub(crate) struct Unsaved;

impl Checkpoints for Unsaved {
    fn is_due(&self) -> bool {
        false
    }

    fn save(&mut self, _: Checkpoint) -> ControlFlow<()> {
        ControlFlow::Continue(())
    }
}

impl Plan {
    /// Hands rank 0's checkpoint, if it has one, to every rank.
    pub(crate) fn share(&self, own: Option<StoredCheckpoint>) -> Result<Option<Checkpoint>, Error> {
        let (processes, mut bytes) = (self.processes(), Vec::new());
        if processes.size() == 1 {
            return Ok(own.map(|own| own.run));
        }
        own.map(|own| own.write(&mut bytes))
            .transpose()
            .map_err(|error| Error::new(error.to_string()).of_kind(ErrorKind::Resume))?;
        let bytes = processes.gather_bytes(&bytes).swap_remove(0);
        let shared = (!bytes.is_empty()).then(|| StoredCheckpoint::parse(&bytes)).transpose();
        Ok(shared
            .map_err(|reason| Error::new(format!("rank 0's checkpoint {reason}")).of_kind(ErrorKind::Resume))?
            .map(|shared| shared.run))
    }
}
