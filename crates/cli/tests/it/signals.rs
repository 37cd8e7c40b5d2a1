//! Runs that get signals. Each goes only to a process that its test has started, or to that one's children.

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::thread::sleep;
use std::time::{Duration, Instant, SystemTime};

use bilevel::core::Random;
use serde_json::Value;

use crate::bilevel;

const SLOW: &str = "problem.kind = 'log-cosh'\ndriver = { kind = 'adam', step = 1e-5 }\nstop.tolerance = 0\n";
const ENDLESS: &str = "stop.iterations=1000000000";
/// `F = (x - 1)^2 + (y - 2)^2` and `f = (y - x)^2`. It hangs once there is a file named hang.
const SERVER: &str = r#"
while read -r request; do
    echo $$ > pid.new && mv pid.new pid
    if [ -e hang ]; then sleep 100 & echo $! > sleeper.new && mv sleeper.new sleeper; wait; fi
    echo "$request" | awk -F '[][]' -v RS='{' '/level/ {
        printf "%s%.17g", count++ ? "," : "[", /upper/ ? ($2 - 1)^2 + ($4 - 2)^2 : ($4 - $2)^2
    } END { print "]" }'
done
"#;
const SERVED: &str = "problem = { kind = 'command', command = ['sh', 'server.sh'], x.x = 0, y.y = 0 }\n";

/// A command in a process group of its own, as a shell starts it. It does not outlive its test.
pub(crate) struct Running(pub(crate) Child);

impl Running {
    fn start(folder: &Path, arguments: &[&str]) -> Self {
        Self::of(Command::new(env!("CARGO_BIN_EXE_bilevel")).args(arguments).current_dir(folder))
    }

    pub(crate) fn of(command: &mut Command) -> Self {
        let quiet = command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::null());
        Self(quiet.process_group(0).spawn().unwrap())
    }

    /// Signals its group, as a terminal does.
    pub(crate) fn signal(&self, signal: &str) {
        kill(signal, &format!("-{}", self.0.id()));
    }

    #[track_caller]
    pub(crate) fn wait(&mut self) -> ExitStatus {
        wait_until(|| self.0.try_wait().unwrap().is_some());
        self.0.wait().unwrap()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        drop(self.0.kill().and_then(|()| self.0.wait()));
    }
}

pub(crate) fn kill(signal: &str, target: &str) {
    Command::new("sh").args(["-c", &format!("kill -s {signal} -- {target}")]).output().unwrap();
}

#[track_caller]
pub(crate) fn wait_until(mut is_done: impl FnMut() -> bool) {
    let began = Instant::now();
    while !is_done() {
        assert!(began.elapsed() < Duration::from_secs(90), "waited in vain");
        sleep(Duration::from_millis(1));
    }
}

fn folder_with(config: &str) -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("c.toml"), config).unwrap();
    fs::write(folder.path().join("server.sh"), SERVER).unwrap();
    folder
}

pub(crate) fn summary(run: &Path) -> Value {
    serde_json::from_slice(&fs::read(run.join("summary.json")).unwrap()).unwrap()
}

/// The steps of each start in a run's checkpoint.
pub(crate) fn steps_saved(run: &Path) -> Vec<usize> {
    let stored = bilevel::RunFolder::reopen(run).unwrap().read_checkpoint().unwrap().unwrap();
    stored.starts().map(|(_, start)| start.iterations()).collect()
}

/// A run's folder, or those of a comparison's cells.
pub(crate) fn runs_in(out: &Path) -> Vec<PathBuf> {
    let cells =
        fs::read_dir(out.join("cells")).map(|cells| cells.flatten().map(|cell| cell.path()).collect());
    cells.unwrap_or_else(|_| vec![out.to_owned()])
}

/// When each run there last began.
pub(crate) fn beginnings(out: &Path) -> BTreeMap<PathBuf, SystemTime> {
    let began = |run: PathBuf| Some((run.clone(), run.join("config.toml").metadata().ok()?.modified().ok()?));
    runs_in(out).into_iter().filter_map(began).collect()
}

fn results(out: &Path) -> BTreeMap<PathBuf, String> {
    let result = |run: PathBuf| {
        let (summary, starts) = (summary(&run), fs::read_to_string(run.join("starts.csv")).ok());
        let fields =
            ["status", "iterations", "x", "y", "upper_value", "oracle_calls"].map(|key| &summary[key]);
        (run.strip_prefix(out).unwrap().to_owned(), format!("{fields:?} {starts:?}"))
    };
    runs_in(out).into_iter().map(result).collect()
}

/// Checks that the run in `out` has saved its last step, and that it goes on as if it had never stopped.
#[track_caller]
fn assert_interrupted_and_saved(folder: &Path) {
    let (summary, saved) = (summary(&folder.join("out")), steps_saved(&folder.join("out")));
    assert_eq!(summary["status"], "interrupted", "{summary}");
    assert!(saved.iter().any(|&steps| summary["iterations"] == steps), "{saved:?} {summary}");
    let limit = format!("stop.iterations={}", saved.iter().max().unwrap() + 3);
    let resumed = bilevel(folder, &["run", "c.toml", "--set", &limit, "--out", "out", "--resume"]);
    assert!(resumed.code == 0 && !resumed.stderr.contains("afresh"), "{}", resumed.stderr);
    bilevel(folder, &["run", "c.toml", "--set", &limit, "--out", "whole"]);
    assert_eq!(results(&folder.join("out")), results(&folder.join("whole")));
}

fn start_endless(folder: &Path) -> Running {
    let run = Running::start(folder, &["run", "c.toml", "--set", ENDLESS, "--out", "out", "--threads", "2"]);
    wait_until(|| folder.join("out/config.toml").exists());
    run
}

#[test]
fn each_signal_leaves_a_result_and_a_checkpoint_of_the_last_step() {
    for config in [SLOW, &format!("starts = 3\n{SLOW}"), SERVED] {
        for signal in ["INT", "TERM", "HUP"] {
            let folder = folder_with(config);
            let mut run = start_endless(folder.path());
            run.signal(signal);
            assert_eq!(run.wait().code(), Some(0), "{signal} {config}");
            assert_interrupted_and_saved(folder.path());
        }
    }
}

#[test]
fn random_signals_at_random_moments_change_no_bit() {
    let compared = "[compare]\nseeds = 2\nmethods = { slow = {}, slower = { driver.step = 1e-6 } }";
    let cases = [
        ("run", format!("{SLOW}stop.iterations = 20000")),
        ("run", format!("starts = 7\n{SLOW}stop.iterations = 3000")),
        ("run", format!("{SERVED}stop.iterations = 12")),
        ("compare", format!("{SLOW}stop.iterations = 4000\n{compared}")),
    ];
    let mut random = Random::new(0, "signals");
    for (command, config) in cases {
        let folder = folder_with(&config);
        let (out, mut cut_short) = (folder.path().join("out"), 0);
        fs::create_dir(&out).unwrap();
        let mut arguments = vec![command, "c.toml", "--out", "out"];
        if command == "run" {
            // The interval may change between runs, but it names a comparison's cells.
            arguments.extend(["--resume", "--set", "output.checkpoint_seconds=0.01"]);
        }
        for _ in 0..8 {
            let mut pick =
                |choices: &[&'static str]| choices[random.uniform(0.0, choices.len() as f64) as usize];
            let (signal, threads) = (pick(&["INT", "TERM", "HUP", "KILL"]), pick(&["1", "2", "3"]));
            let before = beginnings(&out);
            let mut run = Running::start(folder.path(), &[&arguments[..], &["--threads", threads]].concat());
            let waits_for_work = random.uniform(0.0, 1.0) < 0.75;
            wait_until(|| {
                !waits_for_work || beginnings(&out) != before || run.0.try_wait().unwrap().is_some()
            });
            sleep(Duration::from_secs_f64(random.uniform(0.0, 0.03)));
            if run.0.try_wait().unwrap().is_none() {
                run.signal(signal);
                cut_short += 1;
            }
            let ending = run.wait();
            let may_die = signal == "KILL" || !waits_for_work;
            let has_stopped = ending.success() || (command == "compare" && ending.code() == Some(1));
            assert!(has_stopped || (may_die && ending.signal().is_some()), "{signal}: {ending}\n{config}");
        }
        let last = bilevel(folder.path(), &arguments);
        assert!(last.code == 0 && cut_short > 0, "{}", last.stderr);
        bilevel(folder.path(), &[command, "c.toml", "--out", "whole"]);
        assert_eq!(results(&out), results(&folder.path().join("whole")), "{config}");
    }
}

#[test]
fn a_comparison_saves_the_cell_that_it_is_in() {
    let folder = folder_with(&format!("{SLOW}[compare]\nseeds = 2\nmethods.slow = {{}}"));
    let out = folder.path().join("out");
    let mut run = Running::start(folder.path(), &["compare", "c.toml", "--set", ENDLESS, "--out", "out"]);
    wait_until(|| !beginnings(&out).is_empty());
    run.signal("TERM");
    assert_eq!(run.wait().code(), Some(1));
    let [cell] = &runs_in(&out)[..] else { panic!("another cell began") };
    assert_eq!(summary(cell)["iterations"], steps_saved(cell)[0]);
}

#[test]
fn a_run_under_nohup_outlives_its_terminal() {
    let folder = folder_with(SLOW);
    let arguments = [env!("CARGO_BIN_EXE_bilevel"), "run", "c.toml", "--set", ENDLESS, "--out", "out"];
    let mut run = Running::of(Command::new("nohup").args(arguments).current_dir(&folder));
    wait_until(|| folder.path().join("out/config.toml").exists());
    run.signal("HUP");
    sleep(Duration::from_millis(500));
    assert!(run.0.try_wait().unwrap().is_none() && !folder.path().join("out/checkpoint.bin").exists());
    run.signal("TERM");
    assert_eq!(run.wait().code(), Some(0));
}

fn read_pid(path: &Path) -> String {
    wait_until(|| path.exists());
    fs::read_to_string(path).unwrap().trim().to_owned()
}

fn about_process(pid: &str, field: &str) -> String {
    let output = Command::new("ps").args(["-o", field, "-p", pid]).output().unwrap();
    String::from_utf8(output.stdout).unwrap().trim().to_owned()
}

/// As Slurm and systemd send it.
#[test]
#[ignore = "needs ps"]
fn a_signal_to_the_program_too_loses_no_step() {
    let folder = folder_with(SERVED);
    let mut run = start_endless(folder.path());
    let group = about_process(&read_pid(&folder.path().join("pid")), "pgid=");
    assert_eq!(about_process(&group, "ppid="), run.0.id().to_string());
    kill("TERM", &format!("-{group} {}", run.0.id()));
    assert_eq!(run.wait().code(), Some(0));
    assert_interrupted_and_saved(folder.path());
}

#[test]
#[ignore = "needs ps"]
fn only_a_second_ctrl_c_ends_a_step_that_hangs_and_that_kills_the_program() {
    let folder = folder_with(SERVED);
    let mut run = start_endless(folder.path());
    fs::write(folder.path().join("hang"), "").unwrap();
    let pids = ["sleeper", "pid"].map(|name| read_pid(&folder.path().join(name)));
    for signal in ["INT", "TERM", "TERM", "HUP"] {
        run.signal(signal);
        sleep(Duration::from_millis(200));
    }
    let is_alive = |pid: &String| about_process(pid, "stat=").starts_with(|state| state != 'Z');
    assert!(run.0.try_wait().unwrap().is_none() && pids.iter().all(is_alive));
    run.signal("INT");
    assert_eq!(run.wait().code(), Some(130));
    wait_until(|| !pids.iter().any(is_alive));
}

#[test]
fn a_forced_run_that_is_killed_early_leaves_no_old_result_and_begins_afresh() {
    let folder = folder_with(SLOW);
    let out = folder.path().join("out");
    assert_eq!(bilevel(folder.path(), &["run", "quickstart", "--out", "out"]).code, 0);
    fs::write(out.join("notes.txt"), "mine").unwrap();
    let before = beginnings(&out);
    let run = Running::start(folder.path(), &["run", "c.toml", "--set", ENDLESS, "--out", "out", "--force"]);
    wait_until(|| beginnings(&out) != before);
    drop(run);
    assert_eq!(
        Vec::from_iter(crate::folders::files(&out).into_keys()),
        ["config.toml", "notes.txt", "outputs.txt"]
    );
    let resumed =
        bilevel(folder.path(), &["run", "c.toml", "--set", "stop.iterations=3", "--out", "out", "--resume"]);
    assert!(resumed.code == 0 && resumed.stderr.contains("began afresh"), "{}", resumed.stderr);
}
