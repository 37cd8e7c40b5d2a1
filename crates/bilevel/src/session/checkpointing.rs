//! Where a run's checkpoints come from, and where they go.

use std::ops::ControlFlow;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use bilevel_core::{Checkpoint, Checkpoints};
use bilevel_report::{RunFolder, StoredCheckpoint, WriteError};

use super::resumable::Origin;
use crate::plan::Plan;
use crate::{Error, ErrorKind};

/// Keeps the latest checkpoint of each start, and writes them to a run folder as one file.
pub(crate) struct Saver<'a> {
    /// `None` on a rank that only helps to gather the checkpoints that rank 0 keeps.
    target: Option<(&'a RunFolder, Origin)>,
    interval: Duration,
    is_resumed: bool,
    is_single: bool,
    /// When the run began, had it never been stopped.
    pub(super) began: Instant,
    /// The starts up to the last one that an earlier run has saved.
    pub(super) earlier_starts: usize,
    kept: Mutex<Kept>,
}

struct Kept {
    stored: Option<StoredCheckpoint>,
    has_begun: bool,
    is_ahead_of_file: bool,
    last_write: Instant,
    written: Result<(), WriteError>,
}

impl<'a> Saver<'a> {
    pub(crate) fn new(
        plan: &Plan,
        target: Option<(&'a RunFolder, Origin)>,
        stored: Option<StoredCheckpoint>,
    ) -> Self {
        let seconds = plan.sections.output.checkpoint_seconds.get();
        let interval = Duration::try_from_secs_f64(seconds).ok().filter(|_| target.is_some());
        let earlier = stored.as_ref().and_then(|stored| Duration::try_from_secs_f64(stored.seconds).ok());
        let (now, saved) = (Instant::now(), stored.iter().flat_map(StoredCheckpoint::starts));
        Self {
            target,
            interval: interval.unwrap_or(Duration::MAX),
            is_resumed: stored.is_some(),
            is_single: plan.sections.starts.get() == 1,
            began: earlier.and_then(|earlier| now.checked_sub(earlier)).unwrap_or(now),
            earlier_starts: saved.map(|(start, _)| start.saturating_add(1)).max().unwrap_or(0),
            kept: Mutex::new(Kept {
                stored,
                has_begun: false,
                is_ahead_of_file: false,
                last_write: now,
                written: Ok(()),
            }),
        }
    }

    fn kept(&self) -> MutexGuard<'_, Kept> {
        self.kept.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The checkpoint from which a start goes on.
    pub(super) fn resume_from(&self, start: usize) -> Option<Checkpoint> {
        let stored = &mut self.kept().stored;
        if self.is_single {
            return stored.take().map(|stored| stored.run);
        }
        stored.as_ref()?.starts().find(|&(own, _)| own == start).map(|(_, checkpoint)| checkpoint.clone())
    }

    /// Where the checkpoints of a start go. The folder is first changed here, when the run can no longer be refused.
    pub(super) fn begin(&self, start: usize) -> Result<StartSaver<'_>, WriteError> {
        let mut kept = self.kept();
        if let Some((folder, origin)) = self.target.as_ref().filter(|_| !kept.has_begun) {
            folder.begin(&origin.config, self.is_resumed)?;
            kept.has_begun = true;
        }
        Ok(StartSaver { saver: self, start, last: Instant::now(), is_urgent: self.is_single })
    }

    pub(super) fn has_failed(&self) -> bool {
        self.kept().written.is_err()
    }

    /// Writes what the file lacks, and says whether every checkpoint was written.
    pub(crate) fn finish(self) -> Result<(), WriteError> {
        self.write(&mut self.kept());
        self.kept.into_inner().unwrap_or_else(PoisonError::into_inner).written
    }

    fn write(&self, kept: &mut Kept) {
        let (Some((folder, _)), Some(stored)) = (&self.target, &mut kept.stored) else { return };
        if kept.is_ahead_of_file && kept.written.is_ok() {
            stored.seconds = self.began.elapsed().as_secs_f64();
            kept.written = folder.write_checkpoint(stored);
        }
        (kept.is_ahead_of_file, kept.last_write) = (false, Instant::now());
        if self.is_single {
            kept.stored = None;
        }
    }
}

/// Takes the checkpoints of one start.
pub(super) struct StartSaver<'a> {
    saver: &'a Saver<'a>,
    start: usize,
    last: Instant,
    /// Whether its last checkpoint is written at once. A write for each of many short starts would outweigh them.
    pub(super) is_urgent: bool,
}

impl Checkpoints for StartSaver<'_> {
    fn is_due(&self) -> bool {
        self.last.elapsed() >= self.saver.interval
    }

    fn save(&mut self, checkpoint: Checkpoint) -> ControlFlow<()> {
        let Some((_, origin)) = &self.saver.target else { return ControlFlow::Continue(()) };
        let mut kept = self.saver.kept();
        match &mut kept.stored {
            Some(stored) => stored.set_start(self.start, checkpoint),
            None => kept.stored = Some(origin.stamp(self.start, checkpoint)),
        }
        kept.is_ahead_of_file = true;
        if self.is_urgent || self.is_due() || kept.last_write.elapsed() >= self.saver.interval {
            self.saver.write(&mut kept);
        }
        self.last = Instant::now();
        if kept.written.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    }
}

impl Plan {
    /// Hands rank 0's checkpoint, if it has one, to every rank.
    pub(crate) fn share(&self, own: Option<StoredCheckpoint>) -> Result<Option<StoredCheckpoint>, Error> {
        let (processes, mut bytes) = (self.processes(), Vec::new());
        if processes.size() == 1 {
            return Ok(own);
        }
        own.map(|own| own.write(&mut bytes))
            .transpose()
            .map_err(|error| Error::new(error.to_string()).of_kind(ErrorKind::Resume))?;
        let bytes = processes.gather_bytes(&bytes).swap_remove(0);
        let shared = (!bytes.is_empty()).then(|| StoredCheckpoint::parse(&bytes)).transpose();
        shared
            .map_err(|reason| Error::new(format!("rank 0's checkpoint {reason}")).of_kind(ErrorKind::Resume))
    }
}
