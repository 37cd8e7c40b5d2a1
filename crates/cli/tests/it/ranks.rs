//! The command under mpirun. All ranks are on this machine, and talk through shared memory.

use std::fs;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;

use ndarray::{Array1, Array2};
use serde_json::Value;

use crate::{Output, bilevel};

const IRIS: &str = "data = { name = 'iris', scale = 'standard' }\nproblem = { kind = 'logistic', per_class = true }\n\
                    stop.iterations = 30\n";

pub(crate) fn launcher(folder: &Path, ranks: usize, arguments: &[&str]) -> Command {
    let mut command = Command::new("mpirun");
    // The time limit turns a hang into a failed test.
    command.args(["--oversubscribe", "--timeout", "120", "-n", &ranks.to_string()]);
    for (key, value) in
        [("btl", "self,vader"), ("pml", "ob1"), ("oob_tcp_if_include", "lo"), ("mpi_yield_when_idle", "1")]
    {
        command.env(format!("OMPI_MCA_{key}"), value);
    }
    command.env("OMPI_ALLOW_RUN_AS_ROOT", "1").env("OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "1");
    command.arg(env!("CARGO_BIN_EXE_bilevel")).args(arguments).current_dir(folder);
    command
}

pub(crate) fn mpirun(folder: &Path, ranks: usize, arguments: &[&str]) -> Output {
    Output::of(&mut launcher(folder, ranks, arguments))
}

#[track_caller]
fn assert_agree(got: &Value, want: &Value, tolerance: f64, what: &str) {
    let numbers = |summary: &Value| -> Vec<f64> {
        let metrics = summary["metrics"].as_object().unwrap().values();
        let lists = ["x", "y"].into_iter().flat_map(|key| summary[key].as_array().unwrap());
        lists.chain(metrics).map(|number| number.as_f64().unwrap()).collect()
    };
    let (got, want) = (numbers(got), numbers(want));
    let agree = got.len() == want.len()
        && got.iter().zip(&want).all(|(a, b)| (a - b).abs() <= tolerance * (1.0 + b.abs()));
    assert!(agree, "{what}:\n{got:?}\n{want:?}");
}

#[test]
fn four_ranks_agree_with_one_process_for_each_method() {
    let folder = tempfile::tempdir().unwrap();
    let cases = [
        ("sldbo", "deal = 'label'"),
        ("dsbo", "topology = 'star'"),
        ("ma-dsbo", "topology = 'random'"),
        ("simfbo", "deal = 'label', skew = 0.5, local_steps = 2"),
        ("shrofbo", "local_steps = [1, 2, 3, 5], participation = 0.5"),
    ];
    for (kind, network) in cases {
        let text = format!(
            "{IRIS}estimator.kind = '{kind}'\nnetwork = {{ nodes = 4, {network} }}\noutput.refit = false"
        );
        fs::write(folder.path().join("c.toml"), text).unwrap();
        let arguments = ["run", "c.toml", "--json"];
        let (alone, spread) =
            (bilevel(folder.path(), &arguments).json(), mpirun(folder.path(), 4, &arguments).json());
        assert_agree(&spread, &alone, 1e-10, kind);
        // Rounding can end a measurement of the curvature a product sooner.
        let [spread, alone] =
            [spread, alone].map(|summary| summary["oracle_calls"]["total"].as_f64().unwrap());
        assert!((spread / alone - 1.0).abs() < 0.02, "{kind}: {spread} and {alone} calls");
    }
}

#[test]
fn ordinary_estimators_give_the_same_result_on_sharded_rows() {
    let folder = tempfile::tempdir().unwrap();
    let features =
        Array2::from_shape_fn((90, 5), |(i, j)| ((i * i + 7 * i * j + j) % 23) as f64 + (i % 3 * j) as f64);
    let labels = Array1::from_shape_fn(90, |i| (i % 3) as f64);
    for (name, rows) in [("all", 0..90), ("part-0", 0..20), ("part-1", 20..55), ("part-2", 55..90)] {
        let mut archive =
            ndarray_npy::NpzWriter::new(fs::File::create(folder.path().join(format!("{name}.npz"))).unwrap());
        archive.add_array("X", &features.slice(ndarray::s![rows.clone(), ..])).unwrap();
        archive.add_array("y", &labels.slice(ndarray::s![rows])).unwrap();
        archive.finish().unwrap();
    }
    let cases = [
        ("file = 'all.npz', scale = 'unit-range'", "'hyper-cleaning', corrupt = 0.2", "aid", "even"),
        ("train = 'all.npz', validation = 'all.npz'", "'hyper-cleaning'", "saba", "even"),
        ("file = 'all.npz', split = { folds = 3 }", "'ridge', per_feature = true", "moreau", "label"),
        ("file = 'all.npz', scale = 'standard'", "'ridge'", "gaussian-smoothing", "even"),
        ("file = 'part-{node}.npz', scale = 'standard'", "'logistic'", "itd", "files"),
    ];
    for (data, problem, kind, deal) in cases {
        let text = format!(
            "data = {{ {data} }}\nproblem = {{ kind = {problem} }}\nestimator.kind = '{kind}'\n\
             network = {{ nodes = 3, deal = '{deal}' }}\nstop.iterations = 4"
        );
        fs::write(folder.path().join("c.toml"), text).unwrap();
        let arguments = ["run", "c.toml", "--json"];
        assert_agree(
            &mpirun(folder.path(), 3, &arguments).json(),
            &bilevel(folder.path(), &arguments).json(),
            1e-6,
            kind,
        );
    }
}

#[test]
fn an_error_of_all_ranks_or_of_one_ends_the_job_with_its_message() {
    let folder = tempfile::tempdir().unwrap();
    let output = mpirun(folder.path(), 3, &["run", "decentralised"]);
    assert_eq!((output.code, output.stderr.matches("mpirun -n 4").count()), (2, 1), "{}", output.stderr);

    fs::write(folder.path().join("part-0.csv"), "a,t\n1,2\n2,3\n3,5\n4,4\n5,7\n").unwrap();
    let text =
        "data = { file = 'part-{node}.csv', target = 't' }\nproblem.kind = 'ridge'\nnetwork.deal = 'files'";
    fs::write(folder.path().join("c.toml"), text).unwrap();
    let output = mpirun(folder.path(), 2, &["run", "c.toml"]);
    assert!(
        output.code == 2 && output.stderr.contains("error on rank 1") && output.stderr.contains("part-1.csv"),
        "{}",
        output.stderr
    );
}

#[test]
fn the_death_of_a_rank_ends_the_job_and_resume_continues_it() {
    let folder = tempfile::tempdir().unwrap();
    let text =
        format!("{IRIS}stop.tolerance = 0\nestimator.kind = 'sldbo'\noutput.checkpoint_seconds = 0.02");
    fs::write(folder.path().join("c.toml"), text).unwrap();
    let endless = ["run", "c.toml", "--out", "run", "--set", "stop.iterations=100000000"];
    let mut job = launcher(folder.path(), 3, &endless).stderr(Stdio::piped()).spawn().unwrap();
    while !folder.path().join("run/checkpoint.bin").exists() {
        assert!(job.try_wait().unwrap().is_none(), "the job ended early");
        std::thread::sleep(Duration::from_millis(10));
    }
    assert!(
        Command::new("pkill")
            .args(["-KILL", "--newest", "--parent", &job.id().to_string()])
            .status()
            .unwrap()
            .success()
    );
    let ending = job.wait_with_output().unwrap();
    assert!(
        !ending.status.success() && String::from_utf8_lossy(&ending.stderr).contains("signal 9"),
        "{ending:?}"
    );

    let saved =
        bilevel::RunFolder::reopen(&folder.path().join("run")).unwrap().read_checkpoint().unwrap().unwrap();
    let limit = format!("stop.iterations={}", saved.run.iterations() + 20);
    let resumed =
        mpirun(folder.path(), 3, &["run", "c.toml", "--json", "--set", &limit, "--out", "run", "--resume"]);
    let whole = mpirun(folder.path(), 3, &["run", "c.toml", "--json", "--set", &limit]);
    assert_agree(&resumed.json(), &whole.json(), 0.0, "resumed");
}

#[test]
fn a_comparison_deals_its_cells_out() {
    let folder = tempfile::tempdir().unwrap();
    let text = format!(
        "{IRIS}[compare]\nseeds = 3\nmethods = {{ aid = {{}}, ring = {{ estimator.kind = 'sldbo' }} }}"
    );
    fs::write(folder.path().join("c.toml"), text).unwrap();
    assert_eq!(mpirun(folder.path(), 2, &["compare", "c.toml", "--out", "spread"]).code, 0);
    assert_eq!(bilevel(folder.path(), &["compare", "c.toml", "--out", "alone"]).code, 0);
    let cells = Vec::from_iter(fs::read_dir(folder.path().join("alone/cells")).unwrap().flatten());
    assert_eq!(cells.len(), 6);
    for cell in cells {
        let [alone, spread] = ["alone", "spread"].map(|name| {
            let path = folder.path().join(name).join("cells").join(cell.file_name()).join("summary.json");
            serde_json::from_slice(&fs::read(path).unwrap()).unwrap()
        });
        assert_agree(&spread, &alone, 0.0, "a cell");
    }
}
