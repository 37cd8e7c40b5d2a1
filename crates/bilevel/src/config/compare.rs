//! The `[compare]` table, and the configs that it stands for.

use bilevel_core::SettingError;
use bilevel_core::setting::{self, Count};
use bilevel_report::{FigureSettings, Target, Terms};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use toml::{Table, Value};

use super::merge::merge;

/// More runs than this are taken for a slip in a grid.
const MOST_CELLS: usize = 100_000;
/// What a method may set. The data and the seed are the same for all, so that they meet the same splits.
const OWN_TABLES: [&str; 8] =
    ["problem", "estimator", "driver", "regularizer", "network", "stop", "tuning", "output"];
/// What a problem may set besides.
const PROBLEM_KEYS: [&str; 4] = ["data", "starts", "target", "target_gap"];
/// The `target_gap` of a performance profile whose problem has no target.
const USUAL_GAP: f64 = 0.01;

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct CompareSettings {
    /// How many seeds to run, counting up from `seed`, or a list of them. Left out, it is `seed` alone.
    seeds: Option<Seeds>,
    /// A value of Phi. The table then gives the seconds, samples, oracle calls and steps that each method takes to
    /// reach it.
    target: Option<f64>,
    /// A target for each seed in place of `target`: the Phi that leaves this share of the way from the start to the
    /// best Phi of any run. Where a performance profile needs a target and has none, it is 0.01.
    target_gap: Option<f64>,
    /// The method from which the others' paired differences are taken. Left out, it is the first.
    baseline: Option<String>,
    /// A table for each method, under its name, with what it changes in the rest of the config. In its `grid`, each
    /// key such as "driver.step" has a list of values, and every combination is run.
    #[schemars(with = "serde_json::Map<String, serde_json::Value>")]
    methods: Table,
    /// A table for each of several problems, under its name, with what it changes in the rest of the config, and its
    /// own `target` or `target_gap` if it has one. Every method runs on every problem.
    #[serde(default)]
    #[schemars(with = "serde_json::Map<String, serde_json::Value>")]
    problems: Table,
    /// A table for each further figure, under the name of its file. Changing these repeats no run.
    #[serde(default)]
    #[schemars(with = "std::collections::BTreeMap<String, FigureSettings>")]
    figures: Table,
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
#[serde(untagged, expecting = "must be a number of seeds, 1 or more, or a list of seeds")]
enum Seeds {
    Count(Count),
    List(Vec<u32>),
}

/// One method at one setting, on one problem.
pub(crate) struct Variant {
    /// Empty, where there is only the config's own.
    pub(crate) problem: String,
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

    /// The config of each method at each point of its grid, problem by problem.
    pub(crate) fn variants(&self, base: &Table, seeds: usize) -> Result<Vec<Variant>, SettingError> {
        let mut variants = Vec::new();
        for (problem, mut changes) in self.problems()? {
            changes.retain(|key, _| key != "target" && key != "target_gap");
            let mut table = base.clone();
            merge(&mut table, changes);
            for (name, method) in &self.methods {
                let room = (MOST_CELLS / seeds).saturating_sub(variants.len());
                let (problem, table) = (problem.clone(), table.clone());
                let plain = Variant { problem, method: name.clone(), setting: String::new(), table };
                variants
                    .extend(expand(plain, method, room).map_err(|error| error.within(&method_key(name)))?);
            }
        }
        if variants.is_empty() {
            return Err(SettingError::at(
                "compare.methods",
                "is empty; add a table such as [compare.methods.aid]",
            ));
        }
        Ok(variants)
    }

    /// The name of each problem and its changes. Without any, the config's own stands for them.
    fn problems(&self) -> Result<Vec<(String, Table)>, SettingError> {
        if self.problems.is_empty() {
            return Ok(vec![Default::default()]);
        }
        let known = [&OWN_TABLES[..], &PROBLEM_KEYS].concat();
        let read =
            |(name, changes): (&String, &Value)| {
                let not_a_table = "must be a table with a name, such as ridge = { problem.kind = \"ridge\" }";
                let changes = changes.as_table().filter(|_| !name.is_empty());
                let changes = changes.ok_or_else(|| SettingError::at(problem_key(name), not_a_table))?;
                match changes.keys().find(|key| !known.contains(&key.as_str())) {
                    Some(key) => Err(SettingError::at(key, setting::unknown("key", key, &known))
                        .within(&problem_key(name))),
                    None => Ok((name.clone(), changes.clone())),
                }
            };
        self.problems.iter().map(read).collect()
    }

    /// What is asked of the report of the config with this text.
    pub(crate) fn terms(&self, config: String) -> Result<Terms, SettingError> {
        let methods = Vec::from_iter(self.methods.keys().map(String::as_str));
        let baseline = self.baseline.as_deref().or(methods.first().copied()).unwrap_or_default();
        if !methods.contains(&baseline) {
            return Err(SettingError::at("compare.baseline", setting::unknown("method", baseline, &methods)));
        }
        let figures = self.figures.iter().map(|(name, table)| {
            let figure = figure(name, table, &methods)
                .map_err(|error| error.within(&format!("compare.figures.{name}")));
            Ok((name.clone(), figure?))
        });
        let figures = figures.collect::<Result<Vec<_>, SettingError>>()?;

        let has_profile = self.problems.len() > 1 || figures.iter().any(|(_, figure)| figure.is_profile());
        let shared = Targets { target: self.target, target_gap: self.target_gap }.chosen();
        let shared = shared
            .map_err(|error| error.within("compare"))?
            .or(has_profile.then_some(Target::Gap(USUAL_GAP)));
        let problems = self.problems()?.into_iter().map(|(name, changes)| {
            let own = setting::from_table(changes).and_then(Targets::chosen);
            let own = own.map_err(|error| error.within(&problem_key(&name)))?;
            Ok((name, own.or(shared)))
        });
        let problems = problems.collect::<Result<_, SettingError>>()?;
        Ok(Terms { config, problems, baseline: baseline.to_owned(), figures })
    }
}

/// The two ways to give a target.
#[derive(Deserialize)]
struct Targets {
    target: Option<f64>,
    target_gap: Option<f64>,
}

impl Targets {
    fn chosen(self) -> Result<Option<Target>, SettingError> {
        match (self.target, self.target_gap) {
            (target, None) => Ok(target.map(Target::Value)),
            (None, Some(share)) if 0.0 < share && share < 1.0 => Ok(Some(Target::Gap(share))),
            (None, _) => {
                Err(SettingError::at("target_gap", "must be a share above 0 and below 1, such as 0.01"))
            }
            _ => Err(SettingError::at("target_gap", "cannot stand beside `target`; keep one of them")),
        }
    }
}

fn figure(name: &str, table: &Value, methods: &[&str]) -> Result<FigureSettings, SettingError> {
    let not_a_table = "must be a table under the figure's name, such as [compare.figures.main]";
    let table = table.as_table().ok_or_else(|| SettingError::new(not_a_table))?;
    if !(1..=60).contains(&name.len())
        || !name.chars().all(|own| own.is_ascii_alphanumeric() || "-_".contains(own))
    {
        return Err(SettingError::new("names a file, so it must be up to 60 letters, digits, `-` and `_`"));
    }
    let figure: FigureSettings = setting::from_table(table.clone())?;
    figure.check(methods).map(|()| figure)
}

pub(crate) fn problem_key(name: &str) -> String {
    format!("compare.problems.{name}")
}

pub(crate) fn method_key(name: &str) -> String {
    format!("compare.methods.{name}")
}

fn expand(mut plain: Variant, method: &Value, room: usize) -> Result<Vec<Variant>, SettingError> {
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
            _ => setting::unknown("key", key, &[&OWN_TABLES[..], &["grid"]].concat()),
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
    merge(&mut plain.table, changes);
    let mut variants = vec![plain];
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
                problem: variant.problem.clone(),
                method: variant.method.clone(),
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
