//! What the environment says about how this process was started.

use std::env;

use bilevel_core::SettingError;

const SWITCH: &str = "BILEVEL_MPI";

/// Whether this process is one of several, and whether they share a run.
pub(super) enum Launch {
    /// It works alone.
    Alone,
    /// It is one of this many tasks of Slurm, which has given them no way to reach each other.
    Unlinked(usize),
    /// It is to join an MPI job, of this many ranks if the launcher says so.
    Joined(Option<usize>),
}

impl Launch {
    pub(super) fn of_process() -> Result<Self, SettingError> {
        let number = |name: &str| env::var(name).ok()?.parse::<usize>().ok();
        // Not SLURM_NTASKS, which the one process of a batch script has too.
        let tasks = number("SLURM_STEP_NUM_TASKS");
        let ranks = number("OMPI_COMM_WORLD_SIZE").or(number("PMI_SIZE")).or(number("PMIX_RANK").and(tasks));
        match (env::var_os(SWITCH).unwrap_or_default().to_string_lossy().as_ref(), ranks, tasks) {
            ("on", ..) => Ok(Self::Joined(ranks.or(tasks))),
            ("", Some(2..), _) => Ok(Self::Joined(ranks)),
            ("", None, Some(tasks @ 2..)) => Ok(Self::Unlinked(tasks)),
            ("" | "off", ..) => Ok(Self::Alone),
            (other, ..) => {
                Err(SettingError::new(format!("{SWITCH} is `{other}`; set it to `on` or `off`, or unset it")))
            }
        }
    }

    pub(super) fn warning() -> Option<String> {
        let Ok(Self::Unlinked(tasks)) = Self::of_process() else { return None };
        Some(format!(
            "Slurm has started {tasks} tasks without MPI, so each does the whole run; to share one run, use \
             `srun --mpi=pmix`, or set {SWITCH}=off to say that they are separate"
        ))
    }
}
