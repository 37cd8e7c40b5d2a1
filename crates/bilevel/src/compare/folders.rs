//! Which folder holds a cell of a comparison.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use bilevel_core::{DriverSettings, Entry, EstimatorSettings, Family, SettingError};
use toml::{Table, Value};

use crate::Experiment;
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
    let [start, end] = affixes(variant, seed, plan);
    let (cells, config) = (root.join("cells"), plan.config_text()?);
    let own = format!("{start}{}{end}", digest(&config));
    if cells.join(&own).is_dir() {
        return Ok(format!("cells/{own}"));
    }

    // An earlier version wrote the same settings in other words, and so gave their folder another name.
    let measure = plan.sections.output.measure;
    let wanted = settings(&config, measure);
    let is_earlier = |(_, stored): &(String, String)| wanted.is_some() && settings(stored, measure) == wanted;
    let earlier = stored_cells(&cells, [&start, &end]).into_iter().find(is_earlier);
    Ok(format!("cells/{}", earlier.map_or(own, |(name, _)| name)))
}

/// The experiment and the folder of a cell that an earlier version began with its own default method.
pub(super) fn with_earlier_default(
    root: &Path,
    variant: &Variant,
    seed: u64,
    experiment: &Experiment,
) -> Option<(Experiment, String)> {
    let [start, end] = affixes(variant, seed, &experiment.plan);
    let mut configs = Vec::from_iter(
        stored_cells(&root.join("cells"), [&start, &end])
            .iter()
            .filter(|(name, stored)| may_have_earlier_default(variant, name, stored))
            .filter_map(|(_, stored)| experiment.with_kinds_of(stored)),
    );
    configs.dedup_by(|one, other| one.table == other.table);
    configs.iter().find_map(|config| {
        let earlier = experiment.rebuilt(config)?;
        let name = cell_folder(root, variant, seed, &earlier.plan).ok()?;
        root.join(&name).is_dir().then_some((earlier, name))
    })
}

/// Otherwise a cell's method was named, and leaving it out is a changed setting.
fn may_have_earlier_default(variant: &Variant, name: &str, stored: &str) -> bool {
    fn fits<F: Family + ?Sized>(tables: [&Table; 2]) -> bool {
        let [named, stored] = tables.map(|table| table.get(F::NOUN)?.get("kind")?.as_str());
        let is_default = |kind| Entry::<F>::find(kind).is_ok_and(|entry| entry.info().preference > 0);
        named.is_some() || stored.is_some_and(is_default)
    }
    let table = stored.parse::<Table>().unwrap_or_default();
    // Resuming writes the config in today's words, and leaves the folder its name.
    let is_earlier = !table.contains_key("tuning") || !name.contains(&digest(stored));
    let tables = [&variant.table, &table];
    is_earlier && fits::<dyn EstimatorSettings>(tables) && fits::<dyn DriverSettings>(tables)
}

fn digest(config: &str) -> String {
    format!("{:08x}", crc32fast::hash(config.as_bytes()))
}

/// What a cell's name has before and after the digest of its config.
fn affixes(variant: &Variant, seed: u64, plan: &Plan) -> [String; 2] {
    let plain = |name: &str| -> String {
        name.chars()
            .map(|letter| if letter.is_ascii_alphanumeric() { letter } else { '-' })
            .take(40)
            .collect()
    };
    let problem = if variant.problem.is_empty() { String::new() } else { plain(&variant.problem) + "-" };
    [format!("{problem}{}-seed{seed}-", plain(&variant.method)), format!("{:08x}", plan.data_checksum())]
}

/// The config of each cell with these affixes, by its name.
fn stored_cells(cells: &Path, [start, end]: [&str; 2]) -> BTreeMap<String, String> {
    let entries = fs::read_dir(cells).into_iter().flatten().flatten();
    entries
        .filter_map(|entry| entry.file_name().into_string().ok())
        .filter(|name| name.starts_with(start) && name.ends_with(end))
        .filter_map(|name| {
            Some((name.clone(), fs::read_to_string(cells.join(name).join("config.toml")).ok()?))
        })
        .collect()
}

/// A stored config in today's words. One from before `output.measure` is taken to have it as `measure`, since it
/// changes no step.
fn settings(config: &str, measure: bool) -> Option<Value> {
    let mut table: Table = config.parse().ok()?;
    table.get_mut("output")?.as_table_mut()?.entry("measure").or_insert(measure.into());
    Value::try_from(Sections::read(&table).ok()?.with_plugin_defaults().ok()?).ok()
}
