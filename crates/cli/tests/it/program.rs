//! Problems that a program serves, and programs that misbehave.
#![cfg(unix)]

use std::fs;
use std::path::Path;

use crate::{Output, bilevel};

/// `F = (x - 1)^2 + (y - 2)^2` and `f = (y - x)^2`. It does what `$1` says in place of its 30th reply.
const SERVER: &str = r#"
echo started >> starts.log
count=0
while read -r request; do
    count=$((count + 1))
    if [ $count = 30 ]; then echo "out of memory" >&2; eval "$1"; fi
    echo "$request" | awk -F '[][]' -v RS='{' '/level/ {
        printf "%s%.17g", count++ ? "," : "[", /upper/ ? ($2 - 1)^2 + ($4 - 2)^2 : ($4 - $2)^2
    } END { print "]" }'
done
"#;

/// Runs the server from a config in a folder of its own.
fn serve(folder: &Path, mischief: &str, changes: &[&str]) -> Output {
    let config = format!(
        "stop.iterations = 40\n[problem]\nkind = 'command'\ncommand = ['sh', 'server.sh', '{mischief}']\nx.x = 0\ny.y = 0"
    );
    fs::create_dir(folder.join("model")).unwrap();
    fs::write(folder.join("model/server.sh"), SERVER).unwrap();
    fs::write(folder.join("model/run.toml"), config).unwrap();
    bilevel(folder, &[&["run", "model/run.toml", "--json", "--out", "out"], changes].concat())
}

#[test]
fn the_program_starts_once_beside_its_config_and_the_saved_config_reruns() {
    let folder = tempfile::tempdir().unwrap();
    let first = serve(folder.path(), "true", &[]);
    assert_eq!((first.code, first.json()["estimator"].as_str()), (0, Some("gaussian-smoothing")));
    assert_eq!(fs::read_to_string(folder.path().join("model/starts.log")).unwrap(), "started\n");
    assert_eq!(bilevel(folder.path(), &["run", "out/config.toml", "--json"]).json()["x"], first.json()["x"]);
}

#[test]
fn a_crash_a_hang_or_a_bad_reply_ends_the_run_with_last_words_and_the_best_point() {
    let cases = [
        ("exit 3", "ended before it replied (exit status: 3)"),
        ("kill -9 $$", "signal: 9"),
        ("read -r never", "did not reply within 3s"),
        ("echo progress 50%", "replied `progress 50%`, but it must be a list of numbers"),
        ("echo \"[1]\"", "it has 1 numbers for"),
    ];
    for (mischief, cause) in cases {
        let folder = tempfile::tempdir().unwrap();
        let timeout = if mischief.contains("never") { "problem.timeout=3" } else { "problem.timeout=60" };
        let output = serve(folder.path(), mischief, &["--set", timeout]);
        let summary = output.json();
        let failure = summary["failure"].as_str().unwrap();
        assert_eq!((output.code, summary["status"].as_str()), (1, Some("failed")), "{mischief}");
        assert!(failure.contains(cause) && failure.ends_with("out of memory"), "{failure}");
        assert!(
            summary["x"][0].as_f64() > Some(0.0) && summary["upper_value"].as_f64().unwrap() < 5.0,
            "{summary}"
        );
    }
}

#[test]
fn work_after_the_last_step_is_named_if_it_overruns_the_time_limit() {
    // Only the final value is asked for with the seeds 0 to 31.
    let server =
        SERVER.replace("    count=$(", "    case $request in *'\"seed\":31}'*) sleep 1; esac\n    count=$(");
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("server.sh"), server).unwrap();
    let config =
        "stop.iterations = 2\n[problem]\nkind = 'command'\ncommand = ['sh', 'server.sh']\nx.x = 0\ny.y = 0";
    fs::write(folder.path().join("c.toml"), config).unwrap();
    for (limit, is_named) in [("stop.seconds=0.01", true), ("stop.seconds=1000", false)] {
        let output = bilevel(folder.path(), &["run", "c.toml", "--set", limit]);
        assert_eq!(output.stderr.contains("s more went to evaluating"), is_named, "{}", output.stderr);
    }
}

#[test]
fn no_shell_reads_the_command() {
    let folder = tempfile::tempdir().unwrap();
    let output = serve(folder.path(), "true", &["--set", "problem.command=['sh server.sh > log']"]);
    assert!(output.code == 2 && output.stderr.contains("each argument an item"), "{}", output.stderr);
    assert!(!folder.path().join("model/log").exists());
}

#[test]
#[ignore = "needs python3"]
fn the_python_example_of_the_guide_finds_the_best_price() {
    let (root, folder) = (Path::new(env!("CARGO_MANIFEST_DIR")).join("../.."), tempfile::tempdir().unwrap());
    let read = |path: &str| fs::read_to_string(root.join(path)).unwrap();
    let guide = read("docs/programs.md");
    assert!(
        guide.contains(&read("examples/command/model.py"))
            && guide.contains(&read("examples/command/pricing.toml"))
    );
    let config = root.join("examples/command/pricing.toml");
    let summary = bilevel(folder.path(), &["run", config.to_str().unwrap(), "--json"]).json();
    assert!((summary["x"][0].as_f64().unwrap() - 6.0).abs() < 0.1, "{summary}");
}
