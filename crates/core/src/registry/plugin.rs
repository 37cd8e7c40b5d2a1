//! What a plugin's file declares: its settings, its description, and how it is built.

use std::path::Path;

use schemars::JsonSchema;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::alias::Alias;
use crate::{Context, Demand, Driver, Estimator, Features, Oracles, Plan, Problem, Prox, SettingError};

/// The settings of a plugin. Their doc comments are its help text, and they should deny unknown fields.
pub trait Plugin: Serialize + DeserializeOwned + JsonSchema + 'static {
    /// What the registry knows without building it.
    const INFO: Info;
}

/// A plugin's name, source, and place among the others.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Info {
    /// The value of `kind` that selects it.
    pub kind: &'static str,
    /// The names that papers give it, or give some settings of it.
    pub aliases: &'static [Alias],
    /// Its paper and equation numbers.
    pub citation: &'static str,
    /// What it offers with default settings.
    pub offers: Features,
    /// What it cannot run without.
    pub needs: Features,
    /// What its theory assumes. Without these it runs with a warning, and never reports convergence.
    pub assumes: Features,
    /// The demands of a problem that it honours. A run's estimator and its driver must both handle each one.
    pub handles: &'static [Demand],
    /// Of the plugins that fit a run which names none, the one with the highest preference above 0 is used.
    pub preference: u8,
    /// Without these, an estimator is a default only where no other fits.
    pub prefers: Features,
    /// Whether a problem reads the `[data]` table.
    pub reads_data: bool,
    /// TOML that configures a small instance of it, without the `kind`. The conformance tests start from this.
    pub example: &'static str,
}

impl Info {
    /// A plugin that needs and offers nothing yet.
    pub const fn new(kind: &'static str, citation: &'static str) -> Self {
        let none = Features::of(&[]);
        Self {
            kind,
            aliases: &[],
            citation,
            offers: none,
            needs: none,
            assumes: none,
            handles: &[],
            preference: 0,
            prefers: none,
            reads_data: false,
            example: "",
        }
    }

    /// Sets its other names.
    pub const fn aliases(self, aliases: &'static [Alias]) -> Self {
        Self { aliases, ..self }
    }

    /// Sets what it offers.
    pub const fn offers(self, offers: Features) -> Self {
        Self { offers, ..self }
    }

    /// Sets what it needs.
    pub const fn needs(self, needs: Features) -> Self {
        Self { needs, ..self }
    }

    /// Sets what its theory assumes.
    pub const fn assumes(self, assumes: Features) -> Self {
        Self { assumes, ..self }
    }

    /// Sets the demands that it honours.
    pub const fn handles(self, handles: &'static [Demand]) -> Self {
        Self { handles, ..self }
    }

    /// Lets it be a default.
    pub const fn preference(self, preference: u8) -> Self {
        Self { preference, ..self }
    }

    /// Sets where it is a good default.
    pub const fn prefers(self, prefers: Features) -> Self {
        Self { prefers, ..self }
    }

    /// Says that it reads the `[data]` table.
    pub const fn reads_data(self) -> Self {
        Self { reads_data: true, ..self }
    }

    /// Sets its example.
    pub const fn example(self, example: &'static str) -> Self {
        Self { example, ..self }
    }
}

/// The settings of a problem.
pub trait ProblemSettings: Send + Sync {
    /// Builds the problem. Its data, if it reads any, is an input of the context.
    fn build(&self, context: &Context) -> Result<Box<dyn Problem>, SettingError>;

    /// Joins any paths among the settings to the config's folder, and returns the keys that this changed.
    fn anchor(&mut self, _folder: &Path) -> toml::Table {
        toml::Table::new()
    }

    /// What these settings offer, where that differs from the `usual` of [`Info::offers`].
    fn offers(&self, usual: Features) -> Features {
        usual
    }

    /// Whether the problem would share dense training rows that are stored by column, and else copy them.
    #[doc(hidden)]
    fn reads_columns(&self) -> bool {
        false
    }

    /// Whether these settings read `[data]`, where that differs from the `usual` of [`Info::reads_data`].
    fn reads_data(&self, usual: bool) -> bool {
        usual
    }
}

/// The settings of an estimator.
pub trait EstimatorSettings: Send + Sync {
    /// Builds the estimator over a problem's oracles.
    fn build<'p>(
        &self,
        oracles: &'p Oracles<'p>,
        context: &Context,
    ) -> Result<Box<dyn Estimator + 'p>, SettingError>;

    /// What these settings offer, where that differs from the `usual` of [`Info::offers`].
    fn offers(&self, usual: Features) -> Features {
        usual
    }
}

/// The settings of a driver.
pub trait DriverSettings: Send + Sync {
    /// Builds the driver.
    fn build(&self, plan: &Plan, context: &Context) -> Result<Box<dyn Driver>, SettingError>;

    /// The most iterations of a run whose config sets no limit, where that is not for the estimator to say.
    /// `size` is that of x.
    fn usual_iterations(&self, _size: usize) -> Option<usize> {
        None
    }
}

/// The settings of a proximal operator.
pub trait ProxSettings: Send + Sync {
    /// Builds the operator for vectors of one size.
    fn build(&self, size: usize) -> Result<Box<dyn Prox>, SettingError>;
}
