//! The `[compare]` table, and the configs that it stands for.

use bilevel_core::setting::Count;
use bilevel_core::{
    DriverSettings, Entry, EstimatorSettings, Family, ProblemSettings, ProxSettings, SettingError,
};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use toml::{Table, Value};

/// More runs than this are taken for a slip in a grid.
const MOST_CELLS: usize = 100_000;
/// What a method may set. The data and the seed are the same for all, so that they meet the same splits.
const OWN_TABLES: [&str; 8] =
    ["problem", "estimator", "driver", "regularizer", "network", "stop", "tuning", "output"];

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct CompareSettings {
    /// How many seeds to run, counting up from `seed`, or a list of them. Left out, it is `seed` alone.
    seeds: Option<Seeds>,
    /// An upper value. The table then gives the time and the oracle calls that each method takes to reach it.
    pub(crate) target: Option<f64>,
    /// A table for each method, under its name, with what it changes in the rest of the config. In its `grid`, each
    /// key such as "driver.step" has a list of values, and every combination is run.
    #[schemars(with = "serde_json::Map<String, serde_json::Value>")]
    methods: Table,
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
#[serde(untagged, expecting = "must be a number of seeds, 1 or more, or a list of seeds")]
enum Seeds {
    Count(Count),
    List(Vec<u32>),
}

/// One method at one setting.
pub(crate) struct Variant {
    pub(crate) method: String,
    pub(crate) setting: String,
    pub(crate) table: Table,
}

impl CompareSettings {
    pub(crate) fn seeds(&self, first: u64) -> Result<Vec<u64>, SettingError> {
        let seeds: Vec<u64> = match &self.seeds {
            None => vec![first],
            Some(Seeds::Count(count)) => {
                (first..=i64::MAX as u64).take(count.get().min(MOST_CELLS + 1)).collect()
            }
            Some(Seeds::List(seeds)) => seeds.iter().map(|&seed| seed.into()).collect(),
        };
        if seeds.is_empty() || std::collections::HashSet::<&u64>::from_iter(&seeds).len() < seeds.len() {
            return Err(SettingError::at("compare.seeds", "must list at least one seed, and each only once"));
        }
        Ok(seeds)
    }

    /// The config of each method at each point of its grid.
    pub(crate) fn variants(&self, base: &Table, seeds: usize) -> Result<Vec<Variant>, SettingError> {
        let mut variants = Vec::new();
        for (name, method) in &self.methods {
            let room = (MOST_CELLS / seeds).saturating_sub(variants.len());
            variants
                .extend(expand(name, method, base, room).map_err(|error| error.within(&method_key(name)))?);
        }
        if variants.is_empty() {
            return Err(SettingError::at(
                "compare.methods",
                "is empty; add a table such as [compare.methods.aid]",
            ));
        }
        Ok(variants)
    }
}

pub(crate) fn method_key(name: &str) -> String {
    format!("compare.methods.{name}")
}

fn expand(name: &str, method: &Value, base: &Table, room: usize) -> Result<Vec<Variant>, SettingError> {
    let not_a_table = "must be a table, such as { estimator.kind = \"aid\" }";
    let mut changes = method.as_table().cloned().ok_or_else(|| SettingError::new(not_a_table))?;
    let mut axes = Vec::new();
    if let Some(grid) = changes.remove("grid") {
        collect_axes(&mut Vec::new(), &grid, &mut axes).map_err(|error| error.within("grid"))?;
    }
    let touched = changes.keys().chain(axes.iter().map(|(path, _)| &path[0]));
    if let Some(key) = touched.into_iter().find(|key| !OWN_TABLES.contains(&key.as_str())) {
        let message = match key.as_str() {
            "data" | "seed" => {
                "is the same for every method, so that they meet the same splits; set it outside".to_owned()
            }
            _ => bilevel_core::setting::unknown("key", key, &[&OWN_TABLES[..], &["grid"]].concat()),
        };
        return Err(SettingError::at(key, message));
    }
    if axes.iter().fold(1_usize, |count, (_, values)| count.saturating_mul(values.len())) > room {
        return Err(SettingError::new(format!(
            "the comparison would have over {MOST_CELLS} runs; shorten the lists"
        )));
    }

    // A new kind empties its table, so it comes before the keys that go into it.
    axes.sort_by_key(|(path, _)| path.last().is_none_or(|key| key != "kind"));
    let mut table = base.clone();
    merge(&mut table, changes);
    let mut variants = vec![Variant { method: name.to_owned(), setting: String::new(), table }];
    for (path, values) in &axes {
        let with = |variant: &Variant, value: &Value| {
            let mut table = variant.table.clone();
            let nest = |inner: Value, key: &String| Table::from_iter([(key.clone(), inner)]);
            merge(
                &mut table,
                nest(path[1..].iter().rfold(value.clone(), |inner, key| nest(inner, key).into()), &path[0]),
            );
            let comma = if variant.setting.is_empty() { "" } else { ", " };
            Variant {
                method: name.to_owned(),
                setting: format!("{}{comma}{} = {value}", variant.setting, path.join(".")),
                table,
            }
        };
        variants = variants
            .iter()
            .flat_map(|variant| values.iter().map(move |value| with(variant, value)))
            .collect();
    }
    Ok(variants)
}

/// Finds each list in a grid, whether its key is nested or written with dots in quotes.
fn collect_axes(
    path: &mut Vec<String>,
    grid: &Value,
    axes: &mut Vec<(Vec<String>, Vec<Value>)>,
) -> Result<(), SettingError> {
    match grid {
        Value::Array(values) if !values.is_empty() && !path.is_empty() => {
            axes.push((path.clone(), values.clone()))
        }
        Value::Table(table) => {
            for (key, inner) in table {
                let depth = path.len();
                path.extend(key.split('.').map(String::from));
                collect_axes(path, inner, axes)?;
                path.truncate(depth);
            }
        }
        _ => {
            return Err(SettingError::at(
                path.join("."),
                "needs a list of values for each key, as in grid.driver.step = [0.1, 1]",
            ));
        }
    }
    Ok(())
}

/// Whether two values of a table's `kind` mean the same.
fn is_same_kind(table: &str, one: &Value, other: &Value) -> bool {
    fn kind<F: Family + ?Sized>(table: &str, name: &Value) -> Option<&'static str> {
        Some(Entry::<F>::find(name.as_str().filter(|_| table == F::NOUN)?).ok()?.info().kind)
    }
    let families = [
        kind::<dyn ProblemSettings>,
        kind::<dyn EstimatorSettings>,
        kind::<dyn DriverSettings>,
        kind::<dyn ProxSettings>,
    ];
    one == other
        || families.iter().any(|kind| kind(table, one).is_some_and(|own| kind(table, other) == Some(own)))
}

/// Lays changes over a config. A table that names another kind replaces the old one, whose keys would not fit it.
fn merge(table: &mut Table, changes: Table) {
    for (key, change) in changes {
        match (table.get_mut(&key), change) {
            (Some(Value::Table(old)), Value::Table(new))
                if old.get("kind").zip(new.get("kind")).is_none_or(|(a, b)| is_same_kind(&key, a, b)) =>
            {
                merge(old, new);
            }
            (_, change) => drop(table.insert(key, change)),
        }
    }
}
