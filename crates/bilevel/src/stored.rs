//! A run that keeps checkpoints in its folder, and can go on from the last one.

use std::ops::ControlFlow;

use bilevel_core::{Observer, Record, Vector};
use bilevel_report::{Finished, RunFolder, StoredCheckpoint, WriteError};

use crate::session::checkpointing::{Checkpointing, Saver, Unsaved};
use crate::session::starts;
use crate::{Error, ErrorKind, Experiment};

/// A finished run, and whether it could be written to its folder.
#[derive(Debug)]
#[non_exhaustive]
pub struct Stored {
    /// The result, which is there even if the disk is full.
    pub finished: Finished,
    /// Whether every checkpoint and file was written. A run stops at the first checkpoint that is not.
    pub written: Result<(), WriteError>,
}

impl Experiment {
    /// Runs it from the start, with checkpoints and then the result in a folder.
    pub fn run_in(&self, folder: &RunFolder, observer: &mut dyn Observer) -> Result<Stored, Error> {
        self.store(folder, None, self.plan.data_checksum(), observer)
    }

    /// Goes on, bit for bit, from the folder's checkpoint. The method and the data must be those that wrote it.
    pub fn resume_in(&self, folder: &RunFolder, observer: &mut dyn Observer) -> Result<Stored, Error> {
        if self.plan.sections.starts.get() > 1 {
            return Err(Error::new(
                "a run from several `starts` keeps no checkpoint, so it cannot be resumed; start it again",
            )
            .of_kind(ErrorKind::Resume));
        }
        let data = self.plan.data_checksum();
        let stored = folder.read_checkpoint()?;
        match &stored {
            Some(stored) => self.work(|plan| {
                plan.check_resumable(stored, data)
                    .map_err(|error| Error::from(error).of_kind(ErrorKind::Resume))
            })?,
            None => {
                self.plan.context.warnings().add("the folder has no checkpoint yet, so the run began afresh")
            }
        }
        self.store(folder, stored, data, observer)
    }

    /// Under MPI, what every other rank does while rank 0 calls [`run_in`](Self::run_in) or
    /// [`resume_in`](Self::resume_in). They need no folder, since rank 0's checkpoint holds the state of all.
    pub fn assist(&self) -> Result<Finished, Error> {
        // Every rank must join in the sum that rank 0 takes.
        self.plan.data_checksum();
        let checkpointing =
            Checkpointing { resume_from: self.plan.share(None)?, checkpoints: Some(&mut Unsaved) };
        let mut go_on = |_: &Record, _: &Vector, _: &Vector| ControlFlow::Continue(());
        self.work(|plan| starts::run(plan, &mut go_on, checkpointing))
    }

    fn store(
        &self,
        folder: &RunFolder,
        resume_from: Option<StoredCheckpoint>,
        data: u32,
        observer: &mut dyn Observer,
    ) -> Result<Stored, Error> {
        let config = self.plan.config_text()?;
        folder.begin(&config, resume_from.is_some())?;
        let mut saver = Saver::new(folder, config, data, self.plan.sections.output.checkpoint_seconds.get());
        let checkpointing =
            Checkpointing { resume_from: self.plan.share(resume_from)?, checkpoints: Some(&mut saver) };
        let finished = self.work(|plan| starts::run(plan, observer, checkpointing))?;
        let written = saver.written.and_then(|()| folder.write(&finished));
        Ok(Stored { finished, written })
    }
}
