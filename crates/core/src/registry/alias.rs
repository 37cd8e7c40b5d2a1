//! Another name for a plugin, with the settings that the name implies.

use std::fmt;

use serde::ser::Error as _;
use serde::{Serialize, Serializer};
use toml::{Table, Value};

use crate::setting::SettingError;

/// The name that a paper gives a method. It is accepted wherever a kind is, and stored as the plugin's own kind
/// with the settings written out.
///
/// ```
/// use bilevel_core::{Alias, Info};
///
/// const INFO: Info = Info::new("aid", "Chen, Kailkhura and Zhou (2023)").aliases(&[
///     Alias::new("bio-aid", "inner_solver = 'gradient'").defaults("inner_steps = 10").driver("prox-gradient"),
/// ]);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Alias {
    /// The value of `kind` that selects it.
    pub name: &'static str,
    /// TOML for the settings that define it. A config that contradicts one is refused.
    #[serde(serialize_with = "as_table")]
    pub settings: &'static str,
    /// TOML for the settings that a config may override.
    #[serde(serialize_with = "as_table")]
    pub defaults: &'static str,
    /// For an estimator: the driver of a config that names none.
    pub driver: Option<&'static str>,
}

impl Alias {
    /// A name for the plugin with the given settings, which may be none.
    pub const fn new(name: &'static str, settings: &'static str) -> Self {
        Self { name, settings, defaults: "", driver: None }
    }

    /// Sets the settings that a config may override.
    pub const fn defaults(self, defaults: &'static str) -> Self {
        Self { defaults, ..self }
    }

    /// Sets the driver of a config that names none.
    pub const fn driver(self, driver: &'static str) -> Self {
        Self { driver: Some(driver), ..self }
    }

    /// Whether it is only a name, and implies nothing.
    pub fn is_synonym(&self) -> bool {
        *self == Self::new(self.name, "")
    }

    /// Adds what it implies to the settings that a config gives the plugin `kind`.
    pub(super) fn apply(&self, kind: &str, mut given: Table) -> Result<Table, SettingError> {
        for (key, implied) in self.parse(self.settings)? {
            if let Some(other) = given.get(&key).filter(|other| !is_same(other, &implied)) {
                let message = format!(
                    "is {other}, but `{}` is `{kind}` with {key} = {implied}; remove the key, or set `kind = \"{kind}\"`",
                    self.name
                );
                return Err(SettingError::at(key, message));
            }
            given.insert(key, implied);
        }
        for (key, default) in self.parse(self.defaults)? {
            given.entry(key).or_insert(default);
        }
        Ok(given)
    }

    fn parse(&self, text: &str) -> Result<Table, SettingError> {
        text.parse().map_err(|error: toml::de::Error| {
            let (name, reason) = (self.name, error.message());
            SettingError::at("kind", format!("the plugin declares `{name}` with invalid TOML: {reason}"))
        })
    }
}

/// The name with what it implies: `bio-aid (with inner_solver = "gradient"; by default inner_steps = 10)`.
impl fmt::Display for Alias {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let pairs = |text: &str| {
            let table = self.parse(text).unwrap_or_default();
            Vec::from_iter(table.iter().map(|(key, value)| format!("{key} = {value}")))
        };
        let mut defaults = pairs(self.defaults);
        defaults.extend(self.driver.map(|driver| format!("driver.kind = \"{driver}\"")));
        let parts = [("with", pairs(self.settings)), ("by default", defaults)];
        let parts = parts.iter().filter(|(_, pairs)| !pairs.is_empty());
        match Vec::from_iter(parts.map(|(word, pairs)| format!("{word} {}", pairs.join(", ")))).as_slice() {
            [] => formatter.write_str(self.name),
            parts => write!(formatter, "{} ({})", self.name, parts.join("; ")),
        }
    }
}

/// TOML tells 0 from 0.0, and a setting does not.
fn is_same(one: &Value, other: &Value) -> bool {
    match (one, other) {
        (Value::Integer(whole), Value::Float(number)) | (Value::Float(number), Value::Integer(whole)) => {
            *whole as f64 == *number
        }
        _ => one == other,
    }
}

fn as_table<S: Serializer>(text: &&'static str, serializer: S) -> Result<S::Ok, S::Error> {
    text.parse::<Table>().map_err(S::Error::custom)?.serialize(serializer)
}
