//! Types for plugins' settings that are checked as they are read, and the error for a setting that is wrong.

use std::borrow::Cow;
use std::fmt;

use bilevel_linalg::Vector;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::de::{DeserializeOwned, Error as _};
use serde::{Deserialize, Deserializer, Serialize};

/// A setting that cannot be used. The message names the cause and the fix.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub struct SettingError {
    key: String,
    message: String,
}

/// What is built from settings, unless one of them is refused.
pub type Checked<T> = Result<T, SettingError>;

impl SettingError {
    /// An error of a whole table.
    pub fn new(message: impl Into<String>) -> Self {
        Self::at("", message)
    }

    /// An error of one key, which may be a dotted path.
    pub fn at(key: impl Into<String>, message: impl Into<String>) -> Self {
        Self { key: key.into(), message: message.into() }
    }

    /// The same error, as seen from outside the table that holds its key.
    #[must_use]
    pub fn within(self, table: &str) -> Self {
        let dot = if self.key.is_empty() || table.is_empty() { "" } else { "." };
        Self { key: format!("{table}{dot}{}", self.key), ..self }
    }

    /// The dotted path of the key to blame; it may be empty.
    pub fn key(&self) -> &str {
        &self.key
    }
}

impl fmt::Display for SettingError {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let colon = if self.key.is_empty() { "" } else { ": " };
        write!(formatter, "{}{colon}{}", self.key, self.message)
    }
}

/// Reads settings from a table. An error names its key and, for a misspelling, the nearest known name.
pub fn from_table<T: DeserializeOwned>(table: toml::Table) -> Result<T, SettingError> {
    serde_path_to_error::deserialize(toml::Value::Table(table)).map_err(|error| {
        let key = error.path().to_string().trim_matches('.').to_owned();
        SettingError::at(key, reword(error.inner().message()))
    })
}

/// Puts serde's words into those of a config's author.
fn reword(message: &str) -> String {
    let names: Vec<&str> = message.split('`').skip(1).step_by(2).collect();
    match names.as_slice() {
        [name, known @ ..] if message.starts_with("unknown field") => unknown("key", name, known),
        [name, known @ ..] if message.starts_with("unknown variant") => unknown("value", name, known),
        [name] if message.starts_with("missing field") => format!("the key `{name}` is needed; add it"),
        _ => [
            ("usize", "a whole number, 0 or more"),
            ("u64", "a whole number, 0 or more"),
            ("f64", "a number"),
        ]
        .iter()
        .fold(message.trim().to_owned(), |text, (rust, plain)| {
            text.replace(&format!("expected {rust}"), &format!("expected {plain}"))
        }),
    }
}

/// The message for a name that is not among the `known` ones, with the nearest as a suggestion.
pub fn unknown(what: &str, name: &str, known: &[&str]) -> String {
    let lowered = name.to_lowercase();
    let likeness = |other: &str| {
        let edits = strsim::normalized_damerau_levenshtein(&lowered, other);
        edits.max(strsim::jaro_winkler(&lowered, other) - 0.3)
    };
    let nearest = known.iter().max_by(|a, b| likeness(a).total_cmp(&likeness(b)));
    let listed = known.join(", ");
    match nearest {
        None => format!("unknown {what} `{name}`; there are none to choose from"),
        Some(nearest) if likeness(nearest) >= 0.5 => {
            format!("unknown {what} `{name}`; did you mean `{nearest}`? The choices are: {listed}")
        }
        Some(_) => format!("unknown {what} `{name}`; the choices are: {listed}"),
    }
}

macro_rules! checked {
    ($name:ident($inner:ty), $phrase:literal, |$value:ident| $holds:expr, $schema:tt) => {
        #[doc = concat!("A setting that must be ", $phrase, ".")]
        #[derive(Clone, Copy, Debug, PartialEq, PartialOrd, Serialize)]
        #[serde(transparent)]
        pub struct $name($inner);

        impl $name {
            /// A value written in the code, such as a default.
            ///
            /// # Panics
            #[doc = concat!("If it is not ", $phrase, ".")]
            pub const fn new($value: $inner) -> Self {
                assert!($holds, concat!("must be ", $phrase));
                Self($value)
            }

            /// The value.
            pub const fn get(self) -> $inner {
                self.0
            }
        }

        impl<'de> Deserialize<'de> for $name {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                let written = toml::Value::deserialize(deserializer)?;
                match written.clone().try_into::<$inner>() {
                    Ok($value) if $holds => Ok(Self($value)),
                    _ => Err(D::Error::custom(format!("must be {}, but is {written}", $phrase))),
                }
            }
        }

        impl JsonSchema for $name {
            fn inline_schema() -> bool {
                true
            }

            fn schema_name() -> Cow<'static, str> {
                stringify!($name).into()
            }

            fn json_schema(_: &mut SchemaGenerator) -> Schema {
                json_schema!($schema)
            }
        }
    };
}

checked!(Positive(f64), "a finite number above 0", |value| value > 0.0 && value.is_finite(),
    {"type": "number", "exclusiveMinimum": 0});
checked!(NonNegative(f64), "a finite number, 0 or more", |value| value >= 0.0 && value.is_finite(),
    {"type": "number", "minimum": 0});
checked!(Fraction(f64), "a number from 0 to 1", |value| matches!(value, 0.0..=1.0),
    {"type": "number", "minimum": 0, "maximum": 1});
checked!(Count(usize), "a whole number, 1 or more", |value| value >= 1, {"type": "integer", "minimum": 1});

/// One number for every entry of a vector, or a list with one for each.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(untagged, expecting = "must be a number or a list of numbers")]
pub enum Numbers {
    /// The same number for every entry.
    One(f64),
    /// A number for each entry.
    Each(Vec<f64>),
}

impl Numbers {
    /// The vector of the given size, all finite. Errors blame `key`.
    pub fn to_vector(&self, size: usize, key: &str) -> Result<Vector, SettingError> {
        let vector = self.to_limits(size, key)?;
        match vector.iter().find(|entry| entry.is_infinite()) {
            None => Ok(vector),
            Some(entry) => Err(SettingError::at(key, format!("must be finite, but holds {entry}"))),
        }
    }

    /// As [`to_vector`](Self::to_vector), but `inf` and `-inf` are allowed.
    pub fn to_limits(&self, size: usize, key: &str) -> Result<Vector, SettingError> {
        let vector = match self {
            Self::One(number) => Vector::from_elem(size, *number),
            Self::Each(numbers) if numbers.len() == size => Vector::from_vec(numbers.clone()),
            Self::Each(numbers) => {
                let message = format!(
                    "has {} entries, but needs {size}; one number would fill them all",
                    numbers.len()
                );
                return Err(SettingError::at(key, message));
            }
        };
        if vector.iter().any(|entry| entry.is_nan()) {
            return Err(SettingError::at(key, "must hold numbers, but holds nan"));
        }
        Ok(vector)
    }
}
