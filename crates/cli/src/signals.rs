//! Requests to stop: Ctrl-C, SIGTERM and SIGHUP.

use std::sync::Once;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

/// The shell's code for a process that Ctrl-C ended.
const KILLED: i32 = 130;
/// Two signals this close are one: `timeout` signals a process, and then its group.
const ECHO: Duration = Duration::from_millis(100);

static INTERRUPTED: AtomicBool = AtomicBool::new(false);

pub(crate) fn is_interrupted() -> bool {
    INTERRUPTED.load(Ordering::Relaxed)
}

pub(crate) fn interrupt() {
    INTERRUPTED.store(true, Ordering::Relaxed);
}

/// From now on a signal asks the run to end after its step. Until now it ended the process, which had nothing to save.
///
/// Only a further Ctrl-C ends the process at once. Launchers repeat the other signals, and follow them with SIGKILL.
pub(crate) fn listen() {
    static LISTENING: Once = Once::new();
    let mut first = None;
    LISTENING.call_once(|| {
        on_signal(move |is_ctrl_c| {
            interrupt();
            if first.get_or_insert_with(Instant::now).elapsed() > ECHO && is_ctrl_c {
                std::process::exit(KILLED);
            }
        });
    });
}

/// Where no handler can be set, a signal ends the process as it always does.
#[cfg(unix)]
fn on_signal(mut handle: impl FnMut(bool) + Send + 'static) {
    use libc::{SIGHUP, SIGINT, SIGTERM};

    // A run under `nohup` is meant to outlive its terminal.
    let wanted = [SIGINT, SIGTERM].into_iter().chain((!is_ignored(SIGHUP)).then_some(SIGHUP));
    if let Ok(mut signals) = signal_hook::iterator::Signals::new(wanted) {
        std::thread::spawn(move || signals.forever().for_each(|signal| handle(signal == SIGINT)));
    }
}

#[cfg(not(unix))]
fn on_signal(mut handle: impl FnMut(bool) + Send + 'static) {
    drop(ctrlc::set_handler(move || handle(true)));
}

#[cfg(unix)]
#[allow(unsafe_code)]
fn is_ignored(signal: libc::c_int) -> bool {
    // SAFETY: zeros are a valid `sigaction`, and with no new action the call only writes the current one there.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        libc::sigaction(signal, std::ptr::null(), &mut action) == 0 && action.sa_sigaction == libc::SIG_IGN
    }
}
