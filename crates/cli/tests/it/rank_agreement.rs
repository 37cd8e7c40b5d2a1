//! Ranks that are given different work, or of which some are stopped.

use std::fs;
use std::path::Path;
use std::process::Command;

use crate::ranks::{launcher, mpirun};
use crate::signals::{Running, beginnings, kill, runs_in, steps_saved, summary, wait_until};
use crate::{Output, bilevel};

const RING: &str = "data = { name = 'iris', scale = 'standard' }\nproblem.kind = 'logistic'\nnetwork.nodes = 3\n\
                    estimator.kind = 'sldbo'\nstop = { tolerance = 0, iterations = 1000000000 }\n";

/// Two ranks, each with arguments of its own after the shared ones.
fn pair(folder: &Path, shared: &[&str], [first, second]: [&[&str]; 2]) -> Command {
    let next = [":", "-n", "1", env!("CARGO_BIN_EXE_bilevel")];
    launcher(folder, 1, &[shared, first, &next, shared, second].concat())
}

#[test]
fn ranks_that_differ_are_refused_by_key_before_any_file_is_written() {
    let folder = tempfile::tempdir().unwrap();
    for (name, odd) in [("rows.csv", 1), ("copy.csv", 1), ("other.csv", 2)] {
        let rows = (0..40)
            .map(|i| format!("{},{},{}\n", if i == 9 { odd } else { i % 7 }, i * i % 11, i % 7 + i % 3));
        fs::write(folder.path().join(name), format!("a,b,t\n{}", String::from_iter(rows))).unwrap();
    }
    let text =
        "problem.kind = 'ridge'\ndata = { file = 'rows.csv', target = 't' }\ncompare.methods.usual = {}";
    fs::write(folder.path().join("c.toml"), text).unwrap();
    let with = |command, change| {
        Output::of(&mut pair(folder.path(), &[command, "c.toml", "--out", "out"], [&[], &["--set", change]]))
    };
    let cases = [
        ("run", "seed=1", "seed: is 0 on rank 0, but 1 on rank 1"),
        ("run", "data.scale=standard", "data.scale: is left out on rank 0"),
        ("run", "stop.iterations=2", "stop.iterations: is left out on rank 0, but 2"),
        ("run", "data.file=other.csv", "data.file: names files that differ on ranks 0 and 1"),
        ("compare", "compare.seeds=2", "compare.seeds: is left out on rank 0"),
    ];
    for (command, change, cause) in cases {
        let output = with(command, change);
        assert!(output.code == 2 && output.stderr.contains(cause), "{change}: {}", output.stderr);
        assert!(!folder.path().join("out").exists());
    }
    assert_eq!(with("run", "data.file=copy.csv").code, 0);
}

#[test]
fn ranks_that_stay_out_make_a_sweep() {
    let folder = tempfile::tempdir().unwrap();
    let own: [&[&str]; 2] = [&["--out", "0"], &["--out", "1", "--set", "seed=1"]];
    assert_eq!(
        Output::of(pair(folder.path(), &["run", "quickstart"], own).env("BILEVEL_MPI", "off")).code,
        0
    );
    for seed in ["0", "1"] {
        let alone =
            bilevel(folder.path(), &["run", "quickstart", "--json", "--set", &format!("seed={seed}")]);
        assert_eq!(summary(&folder.path().join(seed))["x"], alone.json()["x"]);
    }
}

/// Signals the rank that the launcher started last.
fn signal_last_rank(job: &Running, signal: &str) {
    let found =
        Command::new("pgrep").args(["--newest", "--parent", &job.0.id().to_string()]).output().unwrap();
    kill(signal, String::from_utf8(found.stdout).unwrap().trim());
}

#[test]
fn a_signal_to_one_rank_or_to_the_launcher_saves_the_run_of_all() {
    let folder = tempfile::tempdir().unwrap();
    let out = folder.path().join("out");
    fs::write(folder.path().join("c.toml"), RING).unwrap();
    fs::create_dir(&out).unwrap();
    let (resume, mut steps) = (["run", "c.toml", "--out", "out", "--resume", "--json"], 0);
    for is_to_launcher in [false, true] {
        let before = beginnings(&out);
        let mut job = Running::of(&mut launcher(folder.path(), 3, &resume));
        wait_until(|| beginnings(&out) != before);
        if is_to_launcher {
            kill("INT", &job.0.id().to_string());
            job.wait();
        } else {
            signal_last_rank(&job, "TERM");
            assert!(job.wait().success() && summary(&out)["status"] == "interrupted");
        }
        let earlier = std::mem::replace(&mut steps, steps_saved(&out)[0]);
        assert!(!is_to_launcher || steps > earlier);
    }
    let limit = ["--set", &format!("stop.iterations={}", steps + 5)];
    let resumed = mpirun(folder.path(), 3, &[&resume[..], &limit].concat()).json();
    let whole = mpirun(folder.path(), 3, &[&["run", "c.toml", "--json"][..], &limit].concat()).json();
    assert_eq!((&resumed["x"], &resumed["y"]), (&whole["x"], &whole["y"]));

    let alone = bilevel(folder.path(), &[&resume[..], &limit].concat());
    assert!(alone.code == 2 && alone.stderr.contains("needs 3 ranks"), "{}", alone.stderr);
}

#[test]
fn a_signal_to_one_rank_stops_a_whole_comparison() {
    let folder = tempfile::tempdir().unwrap();
    let out = folder.path().join("out");
    fs::write(folder.path().join("c.toml"), format!("{RING}compare = {{ seeds = 4, methods.ring = {{}} }}"))
        .unwrap();
    let mut job = Running::of(&mut launcher(folder.path(), 2, &["compare", "c.toml", "--out", "out"]));
    wait_until(|| beginnings(&out).len() == 2);
    signal_last_rank(&job, "HUP");
    assert_eq!(job.wait().code(), Some(1));
    let cells = runs_in(&out);
    assert!(cells.len() == 2 && !out.join("stop-requested").exists());
    cells.iter().for_each(|cell| assert_eq!(summary(cell)["iterations"], steps_saved(cell)[0]));
}
