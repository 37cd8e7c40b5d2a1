//! The typed registry. It is the only list of plugins.

mod alias;
mod plugin;

use std::panic::RefUnwindSafe;
use std::sync::{PoisonError, RwLock};

pub use alias::Alias;
pub use plugin::{DriverSettings, EstimatorSettings, Info, Plugin, ProblemSettings, ProxSettings};
use schemars::Schema;
use schemars::generate::SchemaSettings;

use crate::setting::{self, Checked, SettingError};

/// Adds a [`Plugin`] to the registry: `register!(estimator, Aid);`.
///
/// The first word is `problem`, `estimator`, `driver` or `prox`.
#[macro_export]
macro_rules! register {
    ($family:ident, $plugin:ty) => {
        $crate::inventory::submit! { $crate::Entry::$family::<$plugin>() }
    };
}

/// One of the four kinds of plugin, named by its settings trait: `dyn ProblemSettings` and so on.
pub trait Family: 'static {
    /// The word for a plugin of this family.
    const NOUN: &'static str;

    /// Every registered plugin of this family, sorted by kind.
    fn entries() -> Vec<&'static Entry<Self>>;
}

/// A registered plugin.
pub struct Entry<F: ?Sized + 'static> {
    info: Info,
    schema: &'static (dyn Fn() -> Schema + Sync + RefUnwindSafe),
    read: &'static (dyn Fn(toml::Table) -> Checked<Configured<F>> + Sync + RefUnwindSafe),
}

/// The estimators that were [added](Entry::add) while the program ran.
static ADDED: RwLock<Vec<&'static Entry<dyn EstimatorSettings>>> = RwLock::new(Vec::new());

impl Entry<dyn EstimatorSettings> {
    /// Registers an estimator of another language, in place of one that was added under its kind before. `read` gives
    /// the settings of a table, and that table with its defaults.
    #[doc(hidden)]
    pub fn add<R>(info: Info, schema: Schema, read: R) -> Checked<()>
    where
        R: Fn(toml::Table) -> Checked<(Box<dyn EstimatorSettings>, toml::Table)>,
        R: Sync + RefUnwindSafe + 'static,
    {
        let is_namesake = |entry: &Self| {
            entry.info.kind == info.kind || entry.info.aliases.iter().any(|alias| alias.name == info.kind)
        };
        if inventory::iter::<Self>.into_iter().any(is_namesake) {
            let message = format!("`{}` is the name of a built-in estimator; choose another", info.kind);
            return Err(SettingError::new(message));
        }
        let read = move |table| read(table).map(|(settings, keys)| Configured::new(info, settings, keys));
        let (schema, read) = (Box::leak(Box::new(move || schema.clone())), Box::leak(Box::new(read)));
        let mut added = ADDED.write().unwrap_or_else(PoisonError::into_inner);
        added.retain(|entry| !is_namesake(entry));
        added.push(Box::leak(Box::new(Self { info, schema, read })));
        Ok(())
    }

    /// The estimators that were [added](Self::add). Their code can change while their settings stay the same.
    #[doc(hidden)]
    pub fn added() -> Vec<&'static Self> {
        ADDED.read().unwrap_or_else(PoisonError::into_inner).clone()
    }
}

/// A plugin with its settings read and checked.
#[non_exhaustive]
pub struct Configured<F: ?Sized> {
    /// The plugin's description.
    pub info: Info,
    /// Its settings, ready to build.
    pub settings: Box<F>,
    /// Its table, with the kind and every default filled in.
    pub table: toml::Table,
    /// The other name by which it was chosen, if not by its kind.
    pub alias: Option<Alias>,
}

impl<F: Family + ?Sized> Entry<F> {
    /// The plugin of a kind, or of an alias that implies nothing. The error suggests the nearest name.
    ///
    /// [`Configured::from_table`] takes every alias.
    pub fn find(kind: &str) -> Result<&'static Self, SettingError> {
        match Self::resolve(kind)? {
            (entry, Some(alias)) if !alias.is_synonym() => {
                let own = entry.info.kind;
                Err(SettingError::at("kind", format!("{alias} is a setting of `{own}`; ask for that")))
            }
            (entry, _) => Ok(entry),
        }
    }

    fn resolve(name: &str) -> Result<(&'static Self, Option<Alias>), SettingError> {
        let entries = F::entries();
        let by_kind = entries.iter().filter(|entry| entry.info.kind == name).map(|&entry| (entry, None));
        let by_alias = entries.iter().flat_map(|&entry| {
            entry.aliases().filter(|alias| alias.name == name).map(move |alias| (entry, Some(alias)))
        });
        let mut matches = by_kind.chain(by_alias);
        let message = match (matches.next(), matches.next()) {
            (Some(found), None) => return Ok(found),
            (Some(_), Some(_)) => format!("two plugins are registered as {} `{name}`; rename one", F::NOUN),
            (None, _) => setting::unknown(F::NOUN, name, &Self::names()),
        };
        Err(SettingError::at("kind", message))
    }

    /// The kinds and aliases of this family, sorted.
    fn names() -> Vec<&'static str> {
        let of_entry =
            |entry: &'static Self| entry.aliases().map(|alias| alias.name).chain([entry.info.kind]);
        let mut names = Vec::from_iter(F::entries().into_iter().flat_map(of_entry));
        names.sort_unstable();
        names
    }

    /// The aliases that select it. One that is some plugin's kind gives way, so a new alias breaks no program.
    pub fn aliases(&self) -> impl Iterator<Item = Alias> + use<F> {
        let is_free = |alias: &Alias| F::entries().iter().all(|entry| entry.info.kind != alias.name);
        self.info.aliases.iter().copied().filter(is_free)
    }

    /// The plugin's description.
    pub fn info(&self) -> &Info {
        &self.info
    }

    /// The JSON Schema of its settings, without the `kind`.
    pub fn schema(&self) -> Schema {
        (self.schema)()
    }

    /// Reads its settings from a table that has no `kind`.
    pub fn configure(&self, table: toml::Table) -> Result<Configured<F>, SettingError> {
        (self.read)(table)
    }
}

impl<F: ?Sized> Configured<F> {
    fn new(info: Info, settings: Box<F>, keys: toml::Table) -> Self {
        let table = [("kind".to_owned(), info.kind.into())].into_iter().chain(keys).collect();
        Self { info, settings, table, alias: None }
    }
}

impl<F: Family + ?Sized> Configured<F> {
    /// The name by which it was chosen.
    pub fn name(&self) -> &'static str {
        self.alias.map_or(self.info.kind, |alias| alias.name)
    }

    /// Finds the plugin that a table's `kind` names, by its kind or an alias, and reads the other keys as its settings.
    pub fn from_table(mut table: toml::Table) -> Result<Self, SettingError> {
        let kinds = || Entry::<F>::names().join(", ");
        match table.remove("kind") {
            Some(toml::Value::String(name)) => match Entry::<F>::resolve(&name)? {
                (entry, None) => entry.configure(table),
                (entry, Some(alias)) => {
                    let configured = entry.configure(alias.apply(entry.info.kind, table)?)?;
                    Ok(Self { alias: Some(alias), ..configured })
                }
            },
            Some(other) => {
                Err(SettingError::at("kind", format!("is {other}, but must be one of: {}", kinds())))
            }
            None => match table
                .keys()
                .find(|key| strsim::damerau_levenshtein(&key.to_lowercase(), "kind") <= 1)
            {
                Some(key) => Err(SettingError::at(key, format!("unknown key `{key}`; did you mean `kind`?"))),
                None => {
                    Err(SettingError::new(format!("the key `kind` is needed; the choices are: {}", kinds())))
                }
            },
        }
    }
}

fn read<P: Plugin, F: ?Sized>(
    table: toml::Table,
    erase: fn(P) -> Box<F>,
) -> Result<Configured<F>, SettingError> {
    let settings: P = setting::from_table(table)?;
    let keys = toml::Table::try_from(&settings).map_err(|error| SettingError::new(error.to_string()))?;
    Ok(Configured::new(P::INFO, erase(settings), keys))
}

fn schema<P: Plugin>() -> Schema {
    let settings = SchemaSettings::draft2020_12().with(|settings| {
        settings.inline_subschemas = true;
        settings.meta_schema = None;
    });
    settings.into_generator().into_root_schema_for::<P>()
}

macro_rules! family {
    ($settings:ident, $constructor:ident, $noun:literal, $added:expr) => {
        inventory::collect!(Entry<dyn $settings>);

        impl Family for dyn $settings {
            const NOUN: &'static str = $noun;

            fn entries() -> Vec<&'static Entry<Self>> {
                let mut entries: Vec<_> = inventory::iter::<Entry<Self>>.into_iter().chain($added).collect();
                entries.sort_by_key(|entry| entry.info.kind);
                entries
            }
        }

        impl Entry<dyn $settings> {
            #[doc(hidden)]
            pub const fn $constructor<P: Plugin + $settings>() -> Self {
                Self {
                    info: P::INFO,
                    schema: &schema::<P>,
                    read: &|table| read::<P, dyn $settings>(table, |own| Box::new(own)),
                }
            }
        }
    };
}

family!(ProblemSettings, problem, "problem", []);
family!(EstimatorSettings, estimator, "estimator", Entry::added());
family!(DriverSettings, driver, "driver", []);
family!(ProxSettings, prox, "regularizer", []);
