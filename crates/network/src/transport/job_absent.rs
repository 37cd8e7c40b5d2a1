//! What stands in for an MPI job in a build without MPI.

use bilevel_core::SettingError;

use super::Ranks;
use super::launch::Launch;

/// This process's membership of an MPI job. Without the feature `mpi` there is none.
pub struct Job(std::convert::Infallible);

impl Job {
    /// Refuses to be one of several ranks, each of which would do the whole run.
    pub fn join() -> Result<Option<Self>, SettingError> {
        let advice = "this build has no MPI; install Open MPI (libopenmpi-dev, openmpi-bin and libclang-dev on Debian) \
                      and build again with `--features mpi`, or run it without mpirun, or set BILEVEL_MPI=off to make \
                      each process a run of its own";
        match Launch::of_process()? {
            Launch::Joined(Some(1)) | Launch::Alone | Launch::Unlinked(_) => Ok(None),
            Launch::Joined(_) => Err(SettingError::new(advice)),
        }
    }

    /// What to tell the user where [`join`](Self::join) finds no job, though the process seems to be one of several.
    pub fn launch_warning() -> Option<String> {
        Launch::warning()
    }

    /// This process's place in it.
    pub fn ranks(&self) -> Ranks {
        match self.0 {}
    }

    /// Leaves the job, once every rank has done its part.
    pub fn finish(self) {}

    /// Ends every rank at once, with this exit code.
    pub fn abort(&self, _code: u8) -> ! {
        match self.0 {}
    }
}
