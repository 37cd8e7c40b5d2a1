//! Steps that shrink, so that noise averages out.

use bilevel_core::setting::{NonNegative, Positive};

/// The factor `(1 + k / steps)^-power` on step k.
#[derive(Clone, Copy, Debug)]
pub struct Decay {
    steps: f64,
    power: f64,
    is_given: bool,
    /// Whether the method has `decay_steps` and `decay_power`.
    has_keys: bool,
}

impl Decay {
    /// No decay.
    pub const NONE: Self = Self::usual(1.0, 0.0);
    /// The rate that the theory of stochastic steps asks for, once y has had time to get near its solution.
    pub const NOISE: Self = Self::usual(200.0, 0.5);

    /// A decay of derived steps, which leaves given ones alone.
    pub const fn usual(steps: f64, power: f64) -> Self {
        Self { steps, power, is_given: false, has_keys: false }
    }

    /// The same with another power.
    pub const fn with_power(self, power: f64) -> Self {
        Self { power, ..self }
    }

    /// The decay that the settings ask for, with the defaults of a driver's `inverse-power` schedule. If they ask for
    /// none, it is this one where there is noise.
    pub fn or_given(self, steps: Option<Positive>, power: Option<NonNegative>, is_noisy: bool) -> Self {
        match (steps, power) {
            (None, None) if is_noisy => Self { has_keys: true, ..self },
            (None, None) => Self::NONE,
            _ => Self {
                steps: steps.map_or(1.0, Positive::get),
                power: power.map_or(self.power, NonNegative::get),
                is_given: true,
                has_keys: true,
            },
        }
    }

    /// The keys under which given steps would decay as derived ones do.
    pub(super) fn keys(self) -> impl Iterator<Item = (String, toml::Value)> {
        let keys = [("decay_steps", self.steps), ("decay_power", self.power)].into_iter();
        keys.filter(move |_| self.has_keys && !self.is_given)
            .map(|(key, value)| (key.to_owned(), value.into()))
    }

    /// The factor on step k, of a step that is given or derived.
    pub fn factor(self, k: usize, is_step_given: bool) -> f64 {
        let applies = self.power != 0.0 && (self.is_given || !is_step_given);
        if applies { (1.0 + k as f64 / self.steps).powf(-self.power) } else { 1.0 }
    }
}
