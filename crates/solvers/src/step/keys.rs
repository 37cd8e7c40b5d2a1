//! The settings that a rule derives, and the values that it has chosen for them.

use bilevel_core::stateful;
use toml::{Table, Value};

/// A setting that a [`StepRule`](crate::StepRule) derives if it is left out.
#[derive(Clone, Copy, Debug)]
pub struct StepKey {
    place: usize,
    pub(super) given: Option<f64>,
    /// A derived step, in units of 1/L.
    pub(super) share: f64,
    is_per_penalty: bool,
}

impl StepKey {
    /// The same setting of a step on `F + c f`, for a method that takes this multiple of it on `F/c + f`.
    #[must_use]
    pub fn times(self, factor: f64) -> Self {
        Self { given: self.given.map(|given| given * factor), is_per_penalty: true, ..self }
    }

    /// The same setting, for a method whose theory allows only this share of 1/L.
    #[must_use]
    pub fn derived_as(self, share: f64) -> Self {
        Self { share, ..self }
    }

    /// Its value, unless it is left out.
    pub fn given(self) -> Option<f64> {
        self.given
    }
}

/// Which of a setting's derived values would serve for the whole run.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    /// The least.
    Step,
    /// The greatest, as a whole number or not.
    Length,
    Bound,
    /// The latest.
    Other,
}

#[derive(Default)]
pub(super) struct Keys {
    names: Vec<(&'static str, Kind)>,
    /// NaN for a key that has not been derived.
    chosen: Vec<f64>,
    /// 1 for a key that is per unit of penalty.
    per_penalty: Vec<f64>,
}

impl Keys {
    pub(super) fn add(&mut self, name: &'static str, kind: Kind, given: Option<f64>) -> StepKey {
        self.names.push((name, kind));
        self.chosen.push(f64::NAN);
        self.per_penalty.push(0.0);
        StepKey { place: self.names.len() - 1, given, share: 1.0, is_per_penalty: false }
    }

    pub(super) fn choose(&mut self, key: StepKey, value: f64) {
        let chosen = &mut self.chosen[key.place];
        *chosen = match self.names[key.place].1 {
            Kind::Step => chosen.min(value),
            Kind::Length | Kind::Bound => chosen.max(value),
            Kind::Other => value,
        };
        self.per_penalty[key.place] = key.is_per_penalty.into();
    }

    /// The `[estimator]` keys that give the chosen values under a fixed `penalty`.
    pub(super) fn table(&self, penalty: f64) -> Table {
        let entries = self.names.iter().zip(&self.chosen).zip(&self.per_penalty);
        let entry = |((&(name, kind), &value), &power): ((&(&str, Kind), &f64), &f64)| {
            let size = round(value) / penalty.powf(power);
            (name.to_owned(), if kind == Kind::Length { Value::from(value as i64) } else { size.into() })
        };
        entries.filter(|((_, value), _)| value.is_finite()).map(entry).collect()
    }
}

/// Three digits, which is more than a step is known to. Two steps that must agree are rounded before any division.
pub(super) fn round(value: f64) -> f64 {
    format!("{value:.2e}").parse().unwrap_or(value)
}

stateful!(Keys => chosen: numbers("keys.chosen"), per_penalty: numbers("keys.per_penalty"));
