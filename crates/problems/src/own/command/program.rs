//! A running program. Each of its pipes has a thread, so that nothing it does or leaves undone can block a run.

use std::io::{BufRead, BufReader, Read, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender, SyncSender};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use super::group::Group;

/// The most bytes of one reply. A longer line is cut here, and then is no list.
const LONGEST_REPLY: u64 = 64 << 20;
/// How much of the end of its standard error is kept, and how much of a bad reply is quoted.
const LAST_BYTES: usize = 2000;
const QUOTED_CHARACTERS: usize = 120;
/// The time that a program gets to end by itself once its input is closed.
const GRACE: Duration = Duration::from_secs(2);
/// How often a silent program is looked at. One that has died may have left its pipes open in a child.
const GLANCE: Duration = Duration::from_millis(100);

pub(super) struct Program {
    words: Vec<String>,
    folder: PathBuf,
    child: Child,
    group: Group,
    is_restarted: bool,
    timeout: Duration,
    /// Dropping it closes the program's input.
    requests: Option<Sender<String>>,
    replies: Receiver<String>,
    last_words: Arc<Mutex<Vec<u8>>>,
    listener: JoinHandle<()>,
    /// Why it was stopped. Every later request gets the same answer.
    fault: Option<String>,
}

impl Program {
    pub(super) fn start(words: &[String], folder: &Path, timeout: Duration) -> Result<Self, String> {
        let (name, arguments) =
            words.split_first().ok_or("is empty; write it as [\"python3\", \"model.py\"]")?;
        let is_path = Path::new(name).components().count() > 1;
        let mut command = Command::new(if is_path { folder.join(name) } else { name.into() });
        command.args(arguments).current_dir(folder);
        let group = Group::around(&mut command);
        let started = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn();
        let mut child = started.map_err(|error| {
            format!("cannot start `{name}`: {error}; name a program on the PATH or by a path such as ./model, and make each argument an item of its own")
        })?;
        let (Some(mut input), Some(output), Some(errors)) =
            (child.stdin.take(), child.stdout.take(), child.stderr.take())
        else {
            unreachable!("all three are piped")
        };
        let ((requests, pending), (answered, replies)) = (mpsc::channel::<String>(), mpsc::sync_channel(1));
        let last_words = Arc::<Mutex<Vec<u8>>>::default();
        let kept = Arc::clone(&last_words);
        thread::spawn(move || pending.iter().try_for_each(|line| input.write_all(line.as_bytes())));
        thread::spawn(move || pass_lines(output, &answered));
        let listener = thread::spawn(move || keep_end(errors, &kept));
        Ok(Self {
            words: words.to_vec(),
            folder: folder.to_owned(),
            child,
            group,
            is_restarted: false,
            timeout,
            requests: Some(requests),
            replies,
            last_words,
            listener,
            fault: None,
        })
    }

    /// Sends a line and shows the reply to `read`. Any fault stops the program, and comes with its last words.
    pub(super) fn ask(
        &mut self,
        request: String,
        read: impl FnOnce(&str) -> Result<(), String>,
    ) -> Result<(), String> {
        if self.fault.is_none() {
            let mut reply = self.exchange(request.clone());
            if reply.is_err() && self.restart_if_signalled() {
                reply = self.exchange(request);
            }
            let fault = reply
                .and_then(|line| read(&line).map_err(|why| format!("replied {}, but {why}", quoted(&line))));
            self.fault = fault.err().map(|fault| self.obituary(&fault));
        }
        self.fault.clone().map_or(Ok(()), Err)
    }

    /// A signal to every process of a job asks the run to stop, and the run can be saved only at the end of a step.
    /// So the program is started once more, to finish that step.
    fn restart_if_signalled(&mut self) -> bool {
        if self.is_restarted || !self.group.was_signalled() {
            return false;
        }
        let Ok(again) = Self::start(&self.words, &self.folder, self.timeout) else { return false };
        *self = again;
        self.is_restarted = true;
        true
    }

    fn exchange(&mut self, request: String) -> Result<String, String> {
        // Taken as the next reply, a spare line would pair every later value with the wrong point.
        if let Ok(line) = self.replies.try_recv() {
            return Err(format!(
                "printed {} unasked; print one line for each request, and anything else to standard error",
                quoted(&line)
            ));
        }
        // If the program has gone, the missing reply will say how.
        drop(self.requests.as_ref().map(|requests| requests.send(request)));
        let (began, mut has_ended) = (Instant::now(), false);
        loop {
            match self.replies.recv_timeout(GLANCE.min(self.timeout)) {
                Ok(line) => return Ok(line),
                Err(RecvTimeoutError::Timeout) if !has_ended && began.elapsed() >= self.timeout => {
                    return Err(format!(
                        "did not reply within {:?}; flush its output after each line, or raise `timeout`",
                        self.timeout
                    ));
                }
                Err(RecvTimeoutError::Timeout) if !has_ended => {
                    has_ended = matches!(self.child.try_wait(), Ok(Some(_)))
                }
                Err(_) => break,
            }
        }
        Err(match self.stop() {
            Some(status) => format!("ended before it replied ({status})"),
            None => "closed its output before it replied".to_owned(),
        })
    }

    /// Closes its input, and kills it if that does not end it. Returns its status if it ended by itself.
    fn stop(&mut self) -> Option<ExitStatus> {
        self.requests = None;
        let mut status = None;
        wait_until(|| {
            status = self.child.try_wait().ok().flatten();
            status.is_some()
        });
        if status.is_none() {
            self.group.kill();
        }
        drop(self.child.kill().and_then(|()| self.child.wait()));
        status
    }

    fn obituary(&mut self, fault: &str) -> String {
        self.stop();
        wait_until(|| self.listener.is_finished());
        let bytes = self.last_words.lock().unwrap_or_else(PoisonError::into_inner);
        let words = String::from_utf8_lossy(&bytes)
            .replace(|letter: char| letter.is_control() && letter != '\n', " ");
        let program = format!("the program {} {fault}", quoted(&self.words.join(" ")));
        match words.trim() {
            "" => format!("{program}. It wrote nothing to standard error"),
            words => format!("{program}. Its last words:\n    {}", words.replace('\n', "\n    ")),
        }
    }
}

impl Drop for Program {
    fn drop(&mut self) {
        self.stop();
    }
}

fn wait_until(mut is_done: impl FnMut() -> bool) {
    let began = Instant::now();
    while !is_done() && began.elapsed() < GRACE {
        thread::sleep(Duration::from_millis(2));
    }
}

fn quoted(line: &str) -> String {
    let mut letters = line.trim().chars().map(|letter| if letter.is_control() { ' ' } else { letter });
    let head: String = letters.by_ref().take(QUOTED_CHARACTERS).collect();
    format!("`{head}{}`", if letters.next().is_some() { "..." } else { "" })
}

fn pass_lines(output: impl Read, lines: &SyncSender<String>) {
    let (mut output, mut line) = (BufReader::new(output), Vec::new());
    while output.by_ref().take(LONGEST_REPLY).read_until(b'\n', &mut line).is_ok_and(|length| length > 0)
        && lines.send(String::from_utf8_lossy(&line).into_owned()).is_ok()
    {
        line.clear();
    }
}

fn keep_end(mut errors: impl Read, kept: &Mutex<Vec<u8>>) {
    let mut chunk = [0; 8192];
    while let Ok(length @ 1..) = errors.read(&mut chunk) {
        let mut kept = kept.lock().unwrap_or_else(PoisonError::into_inner);
        kept.extend_from_slice(&chunk[..length]);
        let excess = kept.len().saturating_sub(LAST_BYTES);
        kept.drain(..excess);
    }
}
