//! What the registry holds: each plugin's help, what fits what, and the config's JSON Schema.

use bilevel_core::{
    Alias, DriverSettings, EstimatorSettings, Family, Feature, Features, Info, ProblemSettings, ProxSettings,
};
use serde::Serialize;
use serde_json::{Value, json};

use crate::config::Sections;
use crate::plan::method::fitting;
use crate::{Error, Preset};

/// Every plugin, by family. Its JSON is what `bilevel list --json` prints.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Catalog {
    /// The problems. Each `fits` the estimators that it lists.
    pub problems: Vec<Page>,
    /// The estimators. Each `fits` the drivers that it lists.
    pub estimators: Vec<Page>,
    /// The drivers.
    pub drivers: Vec<Page>,
    /// The proximal operators.
    pub prox: Vec<Page>,
    /// The names of the presets.
    pub presets: Vec<&'static str>,
}

/// The help for one plugin, or for a table of the config.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Page {
    /// The plugin's kind.
    pub kind: &'static str,
    /// Its other names, and what each implies.
    pub aliases: Vec<Alias>,
    /// The table of the config that it is set in.
    pub table: &'static str,
    /// The first paragraph of its description.
    pub summary: String,
    /// Its paper and equations.
    pub citation: &'static str,
    /// What it offers with default settings.
    pub offers: Vec<&'static str>,
    /// What it cannot run without.
    pub needs: Vec<&'static str>,
    /// What its theory assumes.
    pub assumes: Vec<&'static str>,
    /// The demands of a problem that it honours.
    pub handles: Vec<&'static str>,
    /// The plugins of the next family that run with it, within their theory.
    pub fits: Vec<&'static str>,
    /// Whether a problem reads the `[data]` table.
    pub reads_data: bool,
    /// The JSON Schema of its settings.
    #[serde(skip)]
    pub schema: Value,
}

impl Page {
    /// Its kind, and then its other names.
    pub fn names(&self) -> impl Iterator<Item = &'static str> {
        [self.kind].into_iter().chain(self.aliases.iter().map(|alias| alias.name))
    }
}

impl Catalog {
    /// Reads the registry.
    pub fn of_registry() -> Self {
        let any_upper = Features::of(&[Feature::SmoothUpper]);
        Self {
            problems: pages::<dyn ProblemSettings>(|info| fitting::<dyn EstimatorSettings>(info.offers, &[])),
            estimators: pages::<dyn EstimatorSettings>(|info| {
                fitting::<dyn DriverSettings>(info.offers.union(any_upper), &[])
            }),
            drivers: pages::<dyn DriverSettings>(|_| Vec::new()),
            prox: pages::<dyn ProxSettings>(|_| Vec::new()),
            presets: Preset::ALL.iter().map(|preset| preset.name).collect(),
        }
    }

    /// The pages of the tables that belong to no plugin.
    pub fn tables() -> Vec<Page> {
        let schema = schema();
        let pages = ["data", "network", "stop", "tuning", "choice", "output", "compare"].map(|table| {
            let schema = schema["properties"][table].clone();
            Page { kind: table, table, summary: first_paragraph(&schema), schema, ..Page::default() }
        });
        pages.into()
    }

    /// The pages of every plugin and table.
    pub fn into_pages(self) -> Vec<Page> {
        [self.problems, self.estimators, self.drivers, self.prox, Self::tables()].concat()
    }

    /// The pages of a name: a kind or an alias, which two families may share, or a table such as `data`.
    pub fn describe(self, name: &str) -> Result<Vec<Page>, Error> {
        let all = self.into_pages();
        let known: Vec<&str> = all.iter().flat_map(Page::names).collect();
        let found: Vec<Page> = all.into_iter().filter(|page| page.names().any(|own| own == name)).collect();
        if found.is_empty() {
            Err(Error::new(bilevel_core::setting::unknown("kind", name, &known)))
        } else {
            Ok(found)
        }
    }
}

fn pages<F: Family + ?Sized>(fits: impl Fn(&Info) -> Vec<&'static str>) -> Vec<Page> {
    let names = |features: Features| features.iter().map(Feature::name).collect();
    let pages = F::entries().into_iter().map(|entry| {
        let (info, schema) = (entry.info(), entry.schema().to_value());
        Page {
            kind: info.kind,
            aliases: entry.aliases().collect(),
            table: F::NOUN,
            summary: first_paragraph(&schema),
            citation: info.citation,
            offers: names(info.offers),
            needs: names(info.needs),
            assumes: names(info.assumes),
            handles: info.handles.iter().map(|demand| demand.name()).collect(),
            fits: fits(info),
            reads_data: info.reads_data,
            schema,
        }
    });
    pages.collect()
}

fn first_paragraph(schema: &Value) -> String {
    let description = schema["description"].as_str().unwrap_or_default();
    description.split("\n\n").next().unwrap_or_default().replace('\n', " ")
}

/// The JSON Schema of a config, with every registered plugin.
pub fn schema() -> Value {
    let settings =
        schemars::generate::SchemaSettings::draft2020_12().with(|settings| settings.inline_subschemas = true);
    let mut schema = settings.into_generator().into_root_schema_for::<Sections>().to_value();
    add_family::<dyn ProblemSettings>(&mut schema);
    add_family::<dyn EstimatorSettings>(&mut schema);
    add_family::<dyn DriverSettings>(&mut schema);
    add_family::<dyn ProxSettings>(&mut schema);
    // A comparison of several problems may name each in its own table.
    schema["if"] =
        json!({ "required": ["compare"], "properties": { "compare": { "required": ["problems"] } } });
    schema["else"] = json!({ "required": ["problem"] });
    schema
}

fn add_family<F: Family + ?Sized>(config: &mut Value) {
    let entries = F::entries();
    let by_kind = entries.iter().map(|entry| {
        let info = entry.info();
        // A default may be left unnamed.
        choice(entry.schema().to_value(), info.kind, info.preference == 0)
    });
    let by_alias = entries.iter().flat_map(|entry| {
        entry.aliases().map(|alias| choice(implying(entry.schema().to_value(), alias), alias.name, true))
    });
    config["properties"][F::NOUN] = json!({ "anyOf": Value::from_iter(by_kind.chain(by_alias)) });
}

/// The schema of a table that selects a plugin by one name.
fn choice(mut schema: Value, name: &str, must_be_named: bool) -> Value {
    schema["title"] = name.into();
    schema["properties"]["kind"] = json!({ "const": name });
    if must_be_named {
        let mut required = schema["required"].as_array().cloned().unwrap_or_default();
        required.insert(0, "kind".into());
        schema["required"] = required.into();
    }
    schema
}

/// A plugin's schema, with the settings and the defaults of an alias.
fn implying(mut schema: Value, alias: Alias) -> Value {
    let implied = serde_json::to_value(alias).unwrap_or_default();
    for (part, keywords) in [("defaults", &["default"][..]), ("settings", &["default", "const"])] {
        for (key, value) in implied[part].as_object().into_iter().flatten() {
            if let Some(setting) = schema["properties"].get_mut(key).and_then(Value::as_object_mut) {
                setting.extend(keywords.iter().map(|&keyword| (keyword.to_owned(), value.clone())));
            }
            if let Some(required) = schema.get_mut("required").and_then(Value::as_array_mut) {
                required.retain(|other| other != key);
            }
        }
    }
    schema
}
