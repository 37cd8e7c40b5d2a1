//! The folder of a comparison, in which the ranks of a job work apart.

use std::fs;
use std::path::Path;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use bilevel::{Ranks, RunFolder};

use crate::exit::Exit;
use crate::job::is_helper;
use crate::signals;

/// The file by which a rank asks the others to stop. They exchange no messages while they work.
const STOP: &str = "stop-requested";
const GLANCE: Duration = Duration::from_millis(100);

/// Does some work in a comparison's folder, which rank 0 claims and is given. A signal to any rank interrupts them all.
pub(crate) fn work_in(
    path: &Path,
    ranks: Option<Ranks>,
    work: impl FnOnce(Option<&RunFolder>) -> Exit,
) -> Exit {
    signals::listen();
    if is_helper(ranks) {
        return passing_on_signals(path, ranks, || work(None));
    }
    let new = Vec::from_iter(path.ancestors().take_while(|folder| !folder.exists()));
    let folder = RunFolder::for_comparison(path)?;
    let stop = path.join(STOP);
    drop(fs::remove_file(&stop));
    let exit = passing_on_signals(path, ranks, || work(Some(&folder)));
    drop(fs::remove_file(&stop));
    // Only an empty folder can be removed, which is what a refusal leaves.
    drop(new.into_iter().try_for_each(fs::remove_dir));
    exit
}

fn passing_on_signals(folder: &Path, ranks: Option<Ranks>, work: impl FnOnce() -> Exit) -> Exit {
    let Some(ranks) = ranks else { return work() };
    let (stop, (working, ended)) = (folder.join(STOP), mpsc::channel::<()>());
    let pass_on = move || {
        while ended.recv_timeout(GLANCE) == Err(RecvTimeoutError::Timeout) {
            if stop.exists() {
                return signals::interrupt();
            }
            // The folder must not be found with this file alone, which would make it no comparison's.
            if signals::is_interrupted() && fs::create_dir_all(folder.join("cells")).is_ok() {
                return drop(fs::write(&stop, ""));
            }
        }
    };
    ranks.wait_for_all();
    let code = std::thread::scope(|scope| {
        let _working = working;
        scope.spawn(pass_on);
        work()
    })?;
    ranks.wait_for_all();
    Ok(code)
}
