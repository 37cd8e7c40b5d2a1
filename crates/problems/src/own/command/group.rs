//! A process group for a program, so that a terminal's Ctrl-C reaches only the run, which can then end its step.

use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

/// How much later than the program its group's leader may get a signal that is sent to every process.
const LAG: Duration = Duration::from_millis(200);

/// The group's leader is a shell that waits for its input to close, and then kills the group. So the program and its
/// children end with this process, even if that is killed. There is no group where there is no such shell.
pub(super) struct Group(Option<Child>);

impl Group {
    /// Starts a group, and makes the command join it.
    pub(super) fn around(command: &mut Command) -> Self {
        let mut shell = Command::new("/bin/sh");
        shell.args(["-c", "read -r _; kill -s KILL 0"]);
        shell.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null());
        let leader = join(&mut shell, 0).then(|| shell.spawn().ok()).flatten();
        Self(leader.filter(|leader| join(command, leader.id())))
    }

    /// Whether something has signalled the whole group, as Slurm and systemd do to every process of a job.
    pub(super) fn was_signalled(&mut self) -> bool {
        let Some(leader) = &mut self.0 else { return false };
        let began = Instant::now();
        while began.elapsed() < LAG {
            if matches!(leader.try_wait(), Ok(Some(_))) {
                return true;
            }
            std::thread::sleep(Duration::from_millis(2));
        }
        false
    }

    /// Kills every process of the group.
    pub(super) fn kill(&mut self) {
        // Waiting closes the leader's input.
        drop(self.0.take().map(|mut leader| leader.wait()));
    }
}

impl Drop for Group {
    /// Spares what a program that has ended by itself chose to leave running.
    fn drop(&mut self) {
        drop(self.0.as_mut().map(|leader| leader.kill().and_then(|()| leader.wait())));
    }
}

/// Puts a command in the group of a leader, or in a new one for 0, if the system has groups.
#[cfg(unix)]
fn join(command: &mut Command, leader: u32) -> bool {
    std::os::unix::process::CommandExt::process_group(command, leader as i32);
    true
}

#[cfg(not(unix))]
fn join(_: &mut Command, _: u32) -> bool {
    false
}
