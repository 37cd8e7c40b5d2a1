//! An experiment as an earlier version began it: with that version's default method, and its scaling.

use bilevel_data::Data;
use bilevel_report::StoredCheckpoint;
use toml::Table;

use crate::plan::UnweightedColumns;
use crate::{Config, Experiment};

impl Experiment {
    /// The experiment that wrote a checkpoint, where that differs from this one only by what no setting names.
    /// `data` is this one's checksum.
    pub(crate) fn as_begun(&self, stored: &StoredCheckpoint, data: u32) -> Option<Self> {
        let method = self.with_kinds_of(&stored.config);
        let has_weights = self.plan.context.input::<Data>().is_some_and(|data| data.train.weights.is_some());
        if has_weights && data != stored.data {
            let mut config = method.clone().unwrap_or_else(|| Config::clone(&self.config));
            config.inputs.push(std::sync::Arc::new(UnweightedColumns));
            if let Some(begun) = self.rebuilt(&config).filter(|own| own.plan.data_checksum() == stored.data) {
                begun.plan.context.warnings().add(
                    "the version that began this run scaled and filled the columns without the rows' weights; it \
                     goes on that way, and a new run counts them",
                );
                return Some(begun);
            }
        }
        self.rebuilt(&method?)
    }

    /// Its config with a stored one's kinds of estimator and driver where it names none, if those are not today's choice.
    pub(crate) fn with_kinds_of(&self, stored: &str) -> Option<Config> {
        let (stored, sections) = (stored.parse::<Table>().ok()?, &self.plan.sections);
        let (mut kinds, mut differs) = (Table::new(), false);
        for (name, chosen) in [("estimator", &sections.estimator), ("driver", &sections.driver)] {
            if self.config.table.get(name).is_none_or(|table| table.get("kind").is_none()) {
                let kind = stored.get(name)?.get("kind")?;
                differs |= chosen.get("kind") != Some(kind);
                kinds.insert(name.to_owned(), Table::from_iter([("kind".to_owned(), kind.clone())]).into());
            }
        }
        differs.then(|| {
            let mut config = Config::clone(&self.config);
            config.merge(kinds);
            config
        })
    }

    /// The same problem under another config, if that can run. Arrays are not kept, and one rank cannot load alone.
    pub(crate) fn rebuilt(&self, config: &Config) -> Option<Self> {
        if self.has_arrays || config.ranks.is_some() {
            return None;
        }
        Self::build(config, self.plan.own_problem(), None).ok()
    }
}
