//! Configs that are built into the library.

use bilevel_core::setting;

use crate::Error;

/// A named config.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Preset {
    /// The name that `bilevel run` and `bilevel init` take.
    pub name: &'static str,
    /// Its TOML, whose first line is a comment that says what it does.
    pub text: &'static str,
}

macro_rules! presets {
    ($($name:literal,)*) => {
        &[$(Preset { name: $name, text: include_str!(concat!("../presets/", $name, ".toml")) }),*]
    };
}

impl Preset {
    /// Every preset.
    pub const ALL: &[Self] = presets! {
        "quickstart",
        "per-feature",
        "mnist-cleaning",
        "mnist-network",
        "methods",
        "bodyfat",
        "tolls",
        "freight",
        "decentralised",
        "few-shot",
        "architecture-search",
    };

    /// The preset of a name. The error suggests the nearest one.
    pub fn find(name: &str) -> Result<Self, Error> {
        let names = || Vec::from_iter(Self::ALL.iter().map(|preset| preset.name));
        let found = Self::ALL.iter().find(|preset| preset.name == name).copied();
        found.ok_or_else(|| Error::new(setting::unknown("preset", name, &names())))
    }

    /// What it does.
    pub fn summary(&self) -> &'static str {
        self.text.lines().next().unwrap_or_default().trim_start_matches("# ")
    }
}
