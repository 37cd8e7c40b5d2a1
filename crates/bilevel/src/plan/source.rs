//! Where a run's problem comes from: the registry, by the config's `[problem]`, or the caller.

use std::path::Path;
use std::sync::Arc;

use bilevel_core::{Configured, Feature, Features, Info, ProblemSettings, SettingError};
use toml::Table;

/// Until it is built, a problem that the caller brings may offer anything.
const CUSTOM: Info = Info::new("custom", "").offers(
    Features::REGULAR.with(Feature::SearchableLower).with(Feature::Shards).union(Features::CONSTRAINED),
);

/// The kinds that only a build with the feature `neural` has.
const NEURAL: [&str; 2] = ["few-shot", "architecture-search"];

pub(crate) struct ProblemSource {
    pub(crate) info: Info,
    pub(crate) settings: Arc<dyn ProblemSettings>,
    /// A registered problem's table, with every default filled in and every path absolute.
    pub(crate) table: Option<Table>,
}

impl ProblemSource {
    pub(crate) fn new(
        table: Option<Table>,
        own: Option<Arc<dyn ProblemSettings>>,
        folder: &Path,
    ) -> Result<Self, SettingError> {
        match (own, table) {
            (Some(_), Some(_)) => {
                Err(SettingError::at("problem", "the program gives the problem; remove this table"))
            }
            (Some(settings), None) => Ok(Self { info: CUSTOM, settings, table: None }),
            (None, table) => {
                let kind = table.as_ref().and_then(|table| table.get("kind")?.as_str());
                if !cfg!(feature = "neural") && kind.is_some_and(|kind| NEURAL.contains(&kind)) {
                    return Err(SettingError::at(
                        "problem.kind",
                        "this build has no neural problems; build again with `--features neural`",
                    ));
                }
                let configured = Configured::<dyn ProblemSettings>::from_table(table.unwrap_or_default());
                let Configured { mut info, mut settings, mut table, .. } =
                    configured.map_err(|error| error.within("problem"))?;
                info.reads_data = settings.reads_data(info.reads_data);
                table.extend(settings.anchor(folder));
                Ok(Self { info, settings: settings.into(), table: Some(table) })
            }
        }
    }
}
