//! Whether a checkpoint belongs to this config and this data.

use bilevel_core::SettingError;
use bilevel_data::{Data, Validation};
use bilevel_report::StoredCheckpoint;
use toml::{Table, Value};

use crate::plan::Plan;

/// What may differ between a run and its resumption. Files may move, since their contents are compared.
const MAY_CHANGE: [&str; 6] =
    ["stop", "output.checkpoint_seconds", "data.file", "data.train", "data.validation", "data.test"];

impl Plan {
    pub(crate) fn check_resumable(&self, stored: &StoredCheckpoint, data: u32) -> Result<(), SettingError> {
        let table = |text: &str| text.parse::<Table>().map_err(|error| SettingError::new(error.to_string()));
        let advice = "a resumed run may change only [stop], so undo this or start a new run";
        // Read again, so that a setting newer than the checkpoint has its default on both sides.
        let then = crate::config::Sections::read(&table(&stored.config)?)?.with_plugin_defaults()?;
        let then = Value::try_from(then).map_err(|error| SettingError::new(error.to_string()))?;
        if let Some((key, then)) = first_change("", Some(&then), Some(&table(&self.config_text()?)?.into())) {
            return Err(SettingError::at(
                key,
                format!("was {then} when the checkpoint was written; {advice}"),
            ));
        }
        if data != stored.data {
            return Err(SettingError::at(
                "data",
                format!("has changed since the checkpoint was written; {advice}"),
            ));
        }
        match (self.sections.stop.limits().iterations, stored.run.iterations()) {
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
        let held_out = match &data.validation {
            Validation::HoldOut(samples) => Some(samples),
            Validation::Folds(_) => None,
        };
        // A sum over rows, so that it does not matter which process holds them.
        let (mut of_features, mut of_targets, mut bytes) = (0_u32, crc32fast::Hasher::new(), Vec::new());
        let parts = [Some(&data.train), held_out, data.test.as_ref()].into_iter().flatten();
        let rows = parts.flat_map(|samples| (0..samples.targets.len()).map(move |row| (samples, row)));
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
        let mut of_all = [f64::from(of_features)];
        self.processes().sum(&mut of_all);
        of_targets.finalize().wrapping_add(of_all[0] as u64 as u32)
    }
}

/// The first key under `path` that differs and may not, with its earlier value.
fn first_change(path: &str, then: Option<&Value>, now: Option<&Value>) -> Option<(String, String)> {
    match (then, now) {
        _ if then == now || MAY_CHANGE.contains(&path) => None,
        (Some(Value::Table(then)), Some(Value::Table(now))) => {
            then.keys().chain(now.keys()).find_map(|key| {
                first_change(format!("{path}.{key}").trim_start_matches('.'), then.get(key), now.get(key))
            })
        }
        _ => Some((path.to_owned(), then.map_or("left out".to_owned(), Value::to_string))),
    }
}
