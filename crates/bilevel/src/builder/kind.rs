//! Which table a part may be put in, and the part for a plugin that has no type here.

use bilevel_core::Plugin;
use toml::{Table, Value};

use crate::error::Error;

/// What may be the `[problem]`: one of [`problems`](crate::problems), or a [`Kind`].
pub trait IsProblem: Into<Table> {}

/// What may be the `[estimator]`: one of [`estimators`](crate::estimators), or a [`Kind`].
pub trait IsEstimator: Into<Table> {}

/// What may be the `[driver]`: one of [`drivers`](crate::drivers), or a [`Kind`].
pub trait IsDriver: Into<Table> {}

/// What may be the `[regularizer]`: one of [`regularizers`](crate::regularizers), or a [`Kind`].
pub trait IsRegularizer: Into<Table> {}

/// Any registered plugin, such as one of your own.
///
/// ```
/// use bilevel::{Experiment, builder::Kind};
///
/// let experiment = Experiment::builder().problem(Kind::new("quadratic").set("x_size", 5)).build()?;
/// assert_eq!(experiment.problem().start_x().len(), 5);
/// # Ok::<(), bilevel::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
#[must_use]
pub struct Kind(Table);

impl Kind {
    /// The plugin of this `kind`, with every key left out.
    pub fn new(kind: &str) -> Self {
        Self(Table::new()).set("kind", kind)
    }

    /// The plugin that has these settings.
    pub fn of<P: Plugin>(settings: &P) -> Result<Self, Error> {
        let kind = P::INFO.kind;
        let keys = Table::try_from(settings).map_err(|error| {
            Error::new(format!(
                "the settings of `{kind}` are no TOML table ({error}); give them named fields"
            ))
        })?;
        Ok(keys.into_iter().fold(Self::new(kind), |own, (key, value)| own.set(&key, value)))
    }

    /// Sets one key.
    pub fn set(mut self, key: &str, value: impl Into<Value>) -> Self {
        self.0.insert(key.to_owned(), value.into());
        self
    }
}

impl From<Kind> for Table {
    fn from(kind: Kind) -> Self {
        kind.0
    }
}

impl IsProblem for Kind {}
impl IsEstimator for Kind {}
impl IsDriver for Kind {}
impl IsRegularizer for Kind {}
