//! Whether a checkpoint belongs to this config and this data.

use bilevel_core::{Checkpoint, SettingError};
use bilevel_data::{Data, Samples, Validation};
use bilevel_report::StoredCheckpoint;
use toml::{Table, Value};

use crate::difference::{DATA_FILES, Difference, first_difference};
use crate::plan::Plan;

/// What may differ between a run and its resumption, beside where the data files are.
const MAY_CHANGE: [&str; 3] = ["stop", "output.measure", "output.checkpoint_seconds"];

/// What a run's checkpoints may be resumed on.
pub(crate) struct Origin {
    pub(super) config: String,
    pub(crate) data: u32,
    shape: Vec<usize>,
    processes: usize,
    pub(crate) is_centred: bool,
}

impl Origin {
    /// Every rank must call it, since the checksum is a sum over them.
    pub(crate) fn of(plan: &Plan) -> Result<Self, SettingError> {
        let shape = plan.context.input::<Data>().map(|data| {
            let rows = splits(&data).map(|samples| samples.targets.len());
            [data.train.features.columns()].into_iter().chain(rows).collect()
        });
        let (data, processes) = (plan.data_checksum(), plan.processes().size());
        let (config, shape) = (plan.config_text()?, shape.unwrap_or_default());
        Ok(Self { config, data, shape, processes, is_centred: plan.is_centred })
    }

    pub(super) fn stamp(&self, start: usize, run: Checkpoint) -> StoredCheckpoint {
        let mut stored = StoredCheckpoint::new(self.config.clone(), self.data, run);
        (stored.start, stored.shape, stored.processes) =
            (start, Some(self.shape.clone()), Some(self.processes));
        stored.is_centred = self.is_centred;
        stored
    }
}

fn splits(data: &Data) -> impl Iterator<Item = &Samples> {
    let held_out = match &data.validation {
        Validation::HoldOut(samples) => Some(samples),
        Validation::Folds(_) => None,
    };
    [Some(&data.train), held_out, data.test.as_ref()].into_iter().flatten()
}

/// Why a run cannot go on in another number of processes, and what to do.
fn other_processes(then: usize, now: usize) -> SettingError {
    let (then, how) = match then {
        1 => ("one process".to_owned(), "without mpirun".to_owned()),
        ranks => (format!("{ranks} ranks"), format!("with `mpirun -n {ranks}`")),
    };
    SettingError::new(format!(
        "the run needs {then}, which wrote its checkpoint, and not {now}: the rows are not the same to the last \
         bit; resume it {how}"
    ))
}

impl Plan {
    pub(crate) fn check_resumable(
        &self,
        stored: &StoredCheckpoint,
        now: &Origin,
    ) -> Result<(), SettingError> {
        let table = |text: &str| text.parse::<Table>().map_err(|error| SettingError::new(error.to_string()));
        let advice = "a resumed run may change only [stop], so undo this or start a new run";
        // Read again, so that a setting newer than the checkpoint has its default on both sides.
        let then = crate::config::Sections::read(&table(&stored.config)?)?.with_plugin_defaults()?;
        let then = Value::try_from(then).map_err(|error| SettingError::new(error.to_string()))?;
        let may_change = |key: &str| MAY_CHANGE.contains(&key) || DATA_FILES.contains(&key);
        if let Some(Difference { key, values: [then, _] }) =
            first_difference([&then, &table(&now.config)?.into()], &may_change)
        {
            return Err(SettingError::at(
                key,
                format!("was {then} when the checkpoint was written; {advice}"),
            ));
        }
        let is_reshaped = stored.shape.as_ref().is_some_and(|shape| *shape != now.shape);
        if is_reshaped || now.data != stored.data {
            // Columns are scaled by sums over the processes, whose rounding depends on how many there are.
            let doubt = match stored.processes {
                Some(then) if then != now.processes && !is_reshaped => {
                    return Err(other_processes(then, now.processes));
                }
                _ if now.processes > 1
                    && self.sections.data.as_ref().is_some_and(|data| data.weights.is_some()) =>
                {
                    ", or release 0.1.0 wrote it, which scaled the columns without the weights"
                }
                None if self.sections.network.is_some() => ", or the number of MPI ranks has",
                _ => "",
            };
            let message = format!("has changed since the checkpoint was written{doubt}; {advice}");
            return Err(SettingError::at("data", message));
        }
        let done = stored.starts().map(|(_, run)| run.iterations()).max().unwrap_or(0);
        match (self.sections.stop.limits().iterations, done) {
            (Some(limit), done) if limit < done => Err(SettingError::at(
                "stop.iterations",
                format!("is {limit}, but the run has taken {done} steps; raise it"),
            )),
            _ => Ok(()),
        }
    }

    /// A checksum of every split's features, targets and weights, or 0 for a run without data.
    pub(crate) fn data_checksum(&self) -> u32 {
        let Some(data) = self.context.input::<Data>() else { return 0 };
        // A sum over rows, so that it does not matter which process holds them.
        let (mut of_features, mut of_targets, mut bytes) = (0_u32, crc32fast::Hasher::new(), Vec::new());
        let rows =
            splits(&data).flat_map(|samples| (0..samples.targets.len()).map(move |row| (samples, row)));
        for (place, (samples, row)) in rows.enumerate() {
            of_targets.update(&samples.targets[row].to_le_bytes());
            of_targets.update(&samples.weights.as_ref().map_or(1.0, |weights| weights[row]).to_le_bytes());
            bytes.clear();
            samples.features.row(row).for_each_nonzero(|column, value| {
                bytes.extend_from_slice(&(column as u64).to_le_bytes());
                bytes.extend_from_slice(&value.to_le_bytes());
            });
            if !bytes.is_empty() {
                bytes.extend_from_slice(&(place as u64).to_le_bytes());
                of_features = of_features.wrapping_add(crc32fast::hash(&bytes));
            }
        }
        for rows in data.folds_beyond_seed() {
            rows.iter().chain([&rows.len()]).for_each(|&row| of_targets.update(&(row as u64).to_le_bytes()));
        }
        let mut of_all = [f64::from(of_features)];
        self.processes().sum(&mut of_all);
        of_targets.finalize().wrapping_add(of_all[0] as u64 as u32)
    }
}
