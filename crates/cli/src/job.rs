//! Running a command as one rank of an MPI job.

use std::process::ExitCode;
use std::time::Duration;

use bilevel::{Job, Ranks};

use crate::exit::{Exit, REFUSED};
use crate::text::print_error;

/// Most errors strike every rank. The others wait this long, so that rank 0's message is the only one.
const PATIENCE: Duration = Duration::from_secs(2);

/// Runs a command, in the MPI job if there is one. There an error of one rank ends them all.
pub(crate) fn with_ranks(command: impl FnOnce(Option<Ranks>) -> Exit) -> Exit {
    let Some(job) = Job::join()? else {
        Job::launch_warning().inspect(|warning| print_error(&format!("warning: {warning}")));
        return command(None);
    };
    let ranks = job.ranks();
    match command(Some(ranks)) {
        Ok(code) => {
            job.finish();
            // The launcher ends the whole job at the first rank that fails, perhaps before rank 0 has printed.
            Ok(if ranks.rank() == 0 { code } else { ExitCode::SUCCESS })
        }
        Err(error) if ranks.rank() == 0 => {
            print_error(&format!("error: {error}"));
            job.abort(REFUSED)
        }
        Err(error) => {
            std::thread::sleep(PATIENCE);
            print_error(&format!("error on rank {}: {error}", ranks.rank()));
            job.abort(REFUSED)
        }
    }
}

/// Whether this process only helps rank 0, which prints and writes.
pub(crate) fn is_helper(ranks: Option<Ranks>) -> bool {
    ranks.is_some_and(|ranks| ranks.rank() > 0)
}
