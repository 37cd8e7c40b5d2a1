//! The life of an MPI job.

use bilevel_core::{SettingError, Vector, VectorExt};
use mpi::Threading;
use mpi::environment::Universe;
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator, Destination, Equivalence, Root, Source};

use super::Ranks;
use super::launch::Launch;

/// The exit code of a Rust program that panics.
const PANICKED: u8 = 101;

/// This process's membership of an MPI job.
///
/// Dropping it without [`finish`](Self::finish), as a panic does, ends every rank, so that none waits for ever.
pub struct Job {
    /// `None` once the job has finished.
    universe: Option<Universe>,
}

impl Job {
    /// Joins the job, if a launcher has started this process as one of several ranks.
    ///
    /// `BILEVEL_MPI=off` in the environment stays out, and `BILEVEL_MPI=on` joins under a launcher that we do not know.
    pub fn join() -> Result<Option<Self>, SettingError> {
        let Launch::Joined(launched) = Launch::of_process()? else { return Ok(None) };
        let (universe, threading) = mpi::initialize_with_threading(Threading::Serialized)
            .ok_or_else(|| SettingError::new("MPI has been started already; join a job only once"))?;
        let job = Self { universe: Some(universe) };
        let size = job.ranks().size;
        let fault = match launched {
            Some(launched) if launched != size => Some(format!(
                "the launcher has started {launched} processes, but MPI finds {size}, so this MPI library is not the \
                 launcher's; build with the one that mpirun belongs to, or use `srun --mpi=pmix`, or set \
                 BILEVEL_MPI=off to make each process a run of its own"
            )),
            _ if threading < Threading::Serialized => {
                Some("the MPI library has no thread support; build with one that has".to_owned())
            }
            _ => None,
        };
        if fault.is_none() && size > 1 {
            return Ok(Some(job));
        }
        // Every rank has come to the same end, so none is left waiting. Dropping the job would hide the message.
        job.finish();
        fault.map_or(Ok(None), |fault| Err(SettingError::new(fault)))
    }

    /// What to tell the user where [`join`](Self::join) finds no job, though the process seems to be one of several.
    pub fn launch_warning() -> Option<String> {
        Launch::warning()
    }

    /// This process's place in it.
    pub fn ranks(&self) -> Ranks {
        let world = SimpleCommunicator::world();
        Ranks { rank: world.rank() as usize, size: world.size() as usize, exchange, broadcast }
    }

    /// Leaves the job, once every rank has done its part.
    pub fn finish(mut self) {
        self.universe = None;
    }

    /// Ends every rank at once, with this exit code.
    pub fn abort(&self, code: u8) -> ! {
        SimpleCommunicator::world().abort(code.into())
    }
}

impl Drop for Job {
    fn drop(&mut self) {
        if self.universe.is_some() {
            self.abort(PANICKED);
        }
    }
}

fn broadcast(bytes: &mut [u8], from: usize) {
    let world = SimpleCommunicator::world();
    // MPI counts in 32 bits.
    for part in bytes.chunks_mut(i32::MAX as usize) {
        world.process_at_rank(from as i32).broadcast_into(part);
    }
}

fn exchange(message: &[f64], to: &[usize], from: &[usize]) -> Vec<Vector> {
    let world = SimpleCommunicator::world();
    let process = |&rank: &usize| world.process_at_rank(rank as i32);
    let mut received = vec![Vector::zeros(message.len()); from.len()];
    mpi::request::scope(|scope| {
        let sending: Vec<_> = to.iter().map(|rank| process(rank).immediate_send(scope, message)).collect();
        for (rank, buffer) in from.iter().zip(&mut received) {
            let status = process(rank).receive_into(buffer.flat_mut());
            // MPI refuses a message that is too long, but not one that is too short.
            let count = status.count(f64::equivalent_datatype()) as usize;
            assert_eq!(count, message.len(), "rank {rank} is out of step with rank {}", world.rank());
        }
        sending.into_iter().for_each(|request| request.wait_without_status());
    });
    received
}
