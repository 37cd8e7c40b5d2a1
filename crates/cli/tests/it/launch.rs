//! What the variables of a launcher mean, set by hand for one process.

use std::process::Command;

use crate::Output;

fn run_with(variables: &[(&str, &str)]) -> Output {
    let folder = tempfile::tempdir().unwrap();
    let mut command = Command::new(env!("CARGO_BIN_EXE_bilevel"));
    command.args(["run", "quickstart", "--set", "stop.iterations=1"]).current_dir(&folder);
    // Open MPI then starts nothing beside this process.
    command.envs([
        ("OMPI_MCA_ess_singleton_isolated", "1"),
        ("OMPI_MCA_btl", "self"),
        ("OMPI_MCA_pml", "ob1"),
    ]);
    Output::of(command.env("OMPI_MCA_oob_tcp_if_include", "lo").envs(variables.iter().copied()))
}

#[test]
fn several_tasks_of_slurm_without_mpi_are_warned_of() {
    let (tasks, off) = (("SLURM_STEP_NUM_TASKS", "4"), ("BILEVEL_MPI", "off"));
    let cases: [(&[_], bool); 5] = [
        (&[tasks], true),
        (&[tasks, off], false),
        (&[("SLURM_NTASKS", "4")], false),
        (&[tasks, ("OMPI_COMM_WORLD_SIZE", "1")], false),
        (&[tasks, ("PMI_SIZE", "4"), off], false),
    ];
    for (variables, is_warned) in cases {
        let output = run_with(variables);
        assert_eq!((output.code, output.stderr.contains("srun --mpi=pmix")), (0, is_warned), "{variables:?}");
    }
}

#[test]
fn a_launcher_that_is_not_ours_is_refused_in_our_words() {
    let cause = if cfg!(feature = "mpi") { "not the launcher's" } else { "this build has no MPI" };
    let cases: [(&[_], &str); 3] = [
        (&[("PMI_SIZE", "2")], cause),
        (&[("SLURM_STEP_NUM_TASKS", "2"), ("BILEVEL_MPI", "on")], cause),
        (&[("BILEVEL_MPI", "maybe")], "`on` or `off`"),
    ];
    for (variables, cause) in cases {
        let Output { code, stderr, .. } = run_with(variables);
        assert!(code == 2 && stderr.contains(cause) && !stderr.contains("MPI_ABORT"), "{code}: {stderr}");
    }
}
