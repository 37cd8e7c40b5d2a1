//! Which folder holds a cell of a comparison.

use std::fs;
use std::path::Path;

use bilevel_core::SettingError;
use toml::{Table, Value};

use crate::config::Sections;
use crate::config::compare::Variant;
use crate::plan::Plan;

/// The cell's folder, relative to `root`. It is named by all that settles the result, so that a changed setting or
/// data file is never taken as done.
pub(super) fn cell_folder(
    root: &Path,
    variant: &Variant,
    seed: u64,
    plan: &Plan,
) -> Result<String, SettingError> {
    let plain = |name: &str| -> String {
        name.chars()
            .map(|letter| if letter.is_ascii_alphanumeric() { letter } else { '-' })
            .take(40)
            .collect()
    };
    let problem = if variant.problem.is_empty() { String::new() } else { plain(&variant.problem) + "-" };
    let (start, end) =
        (format!("{problem}{}-seed{seed}-", plain(&variant.method)), format!("{:08x}", plan.data_checksum()));
    let (cells, config) = (root.join("cells"), plan.config_text()?);
    let own = format!("{start}{:08x}{end}", crc32fast::hash(config.as_bytes()));
    if cells.join(&own).is_dir() {
        return Ok(format!("cells/{own}"));
    }

    // An earlier version wrote the same settings in other words, and so gave their folder another name.
    let names = fs::read_dir(&cells)
        .into_iter()
        .flatten()
        .flatten()
        .filter_map(|entry| entry.file_name().into_string().ok());
    let measure = plan.sections.output.measure;
    let wanted = settings(&config, measure);
    let is_earlier = |name: &String| {
        let stored = fs::read_to_string(cells.join(name).join("config.toml")).unwrap_or_default();
        wanted.is_some() && settings(&stored, measure) == wanted
    };
    let earlier =
        names.filter(|name| name.starts_with(&start) && name.ends_with(&end)).filter(is_earlier).min();
    Ok(format!("cells/{}", earlier.unwrap_or(own)))
}

/// A stored config in today's words. One from before `output.measure` is taken to have it as `measure`, since it
/// changes no step.
fn settings(config: &str, measure: bool) -> Option<Value> {
    let mut table: Table = config.parse().ok()?;
    table.get_mut("output")?.as_table_mut()?.entry("measure").or_insert(measure.into());
    Value::try_from(Sections::read(&table).ok()?.with_plugin_defaults().ok()?).ok()
}
