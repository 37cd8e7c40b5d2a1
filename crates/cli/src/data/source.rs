//! The arguments of every command that reads a data set.

use std::error::Error;
use std::path::PathBuf;

use bilevel::Config;
use bilevel::data::{DataSettings, NamedSet};

/// The arguments that say what to read, and how.
#[derive(clap::Args)]
pub(super) struct DataSource {
    /// A data file, the name of a set, or a config (.toml) with a [data] table
    pub(super) source: PathBuf,
    /// The column or array to predict
    #[arg(long, value_name = "NAME")]
    target: Option<String>,
    /// Give a key of [data], such as --set missing=drop; may be repeated
    #[arg(long = "set", value_name = "KEY=VALUE")]
    assignments: Vec<String>,
    /// Where named data sets are looked for first, each in a folder of its name
    #[arg(long, value_name = "DIR")]
    pub(super) data_dir: Option<PathBuf>,
}

impl DataSource {
    pub(super) fn settings(&self) -> Result<DataSettings, Box<dyn Error>> {
        let (source, name) = (&self.source, self.source.to_string_lossy());
        let is_config = source.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("toml"));
        let mut config = if is_config { Config::open(source)? } else { Config::parse("")? };
        for assignment in &self.assignments {
            config.set(&format!("data.{}", assignment.trim_start_matches("data.")))?;
        }
        let mut settings = config.data_settings()?;
        settings.target = self.target.clone().or(settings.target);
        let is_bare = source.components().count() == 1 && source.extension().is_none();
        // A folder with a set's name is more likely where that set is kept than one of pictures.
        if is_bare && (!source.exists() || (source.is_dir() && NamedSet::find(&name).is_ok())) {
            let set =
                NamedSet::find(&name).map_err(|error| format!("there is no file {name:?}, and {error}"))?;
            settings.name = Some(set.name.clone());
        } else if !is_config {
            settings.file = Some(source.clone());
        }
        Ok(settings)
    }
}
