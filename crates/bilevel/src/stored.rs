//! A run that keeps checkpoints in its folder, and can go on from the last one.

use std::ops::ControlFlow;

use bilevel_core::{Observer, Record, Vector};
use bilevel_report::{Finished, RunFolder, StoredCheckpoint, WriteError};

use crate::session::checkpointing::Saver;
use crate::session::resumable::Origin;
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
        self.store(folder, None, Origin::of(&self.plan)?, observer)
    }

    /// Goes on, bit for bit, from the folder's checkpoint. The method and the data must be those that wrote it.
    /// Where the config names no kind of estimator or of driver, the checkpoint's is taken, except with arrays or MPI.
    pub fn resume_in(&self, folder: &RunFolder, observer: &mut dyn Observer) -> Result<Stored, Error> {
        let origin = Origin::of(&self.plan)?;
        let stored = folder.read_checkpoint()?;
        match stored.as_ref().and_then(|stored| self.as_begun(stored, origin.data)) {
            Some(begun) => begun.resume_from(folder, stored, Origin::of(&begun.plan)?, observer),
            None => self.resume_from(folder, stored, origin, observer),
        }
    }

    fn resume_from(
        &self,
        folder: &RunFolder,
        stored: Option<StoredCheckpoint>,
        origin: Origin,
        observer: &mut dyn Observer,
    ) -> Result<Stored, Error> {
        match &stored {
            Some(stored) => self.work(|plan| {
                plan.check_resumable(stored, &origin)
                    .map_err(|error| Error::from(error).of_kind(ErrorKind::Resume))
            })?,
            None => {
                self.plan.context.warnings().add("the folder has no checkpoint yet, so the run began afresh")
            }
        }
        self.store(folder, stored, origin, observer)
    }

    /// Under MPI, what every other rank does while rank 0 calls [`run_in`](Self::run_in) or
    /// [`resume_in`](Self::resume_in). They need no folder, since rank 0's checkpoint holds the state of all.
    pub fn assist(&self) -> Result<Finished, Error> {
        self.assist_observed(&mut |_: &Record, _: &Vector, _: &Vector| ControlFlow::Continue(()))
    }

    /// As [`assist`](Self::assist), showing each step to an observer. If it ends the run, that ends on every rank.
    pub fn assist_observed(&self, observer: &mut dyn Observer) -> Result<Finished, Error> {
        // Every rank must join in the sum that rank 0 takes.
        Origin::of(&self.plan)?;
        let stored = self.plan.share(None)?;
        let plan = self.work(|plan| plan.in_units_of(stored.as_ref()))?;
        let saver = Saver::new(&plan, None, stored);
        self.work(|_| starts::run(&plan, observer, Some(&saver)))
    }

    fn store(
        &self,
        folder: &RunFolder,
        resume_from: Option<StoredCheckpoint>,
        mut origin: Origin,
        observer: &mut dyn Observer,
    ) -> Result<Stored, Error> {
        let stored = self.plan.share(resume_from)?;
        let plan = self.work(|plan| plan.in_units_of(stored.as_ref()))?;
        origin.is_centred = plan.is_centred;
        let saver = Saver::new(&plan, Some((folder, origin)), stored);
        let finished = self.work(|_| starts::run(&plan, observer, Some(&saver)))?;
        let written = saver.finish().and_then(|()| folder.write(&finished));
        Ok(Stored { finished, written })
    }
}
