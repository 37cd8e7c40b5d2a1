//! What the settings of every family have in common. Each imports all of it.

pub(crate) use bilevel_core::setting::{Count, Fraction, NonNegative, Numbers, Positive};
pub(crate) use bilevel_core::{Alias, Checked, Context, Convexity, Estimator, EstimatorSettings, Feature};
pub(crate) use bilevel_core::{Features, Info, Oracles, Plugin, Problem, Quality, SettingError, register};
pub(crate) use schemars::JsonSchema;
pub(crate) use serde::{Deserialize, Serialize};
pub(crate) use smart_default::SmartDefault;

pub(crate) type Built<'p> = Checked<Box<dyn Estimator + 'p>>;

pub(crate) const NO_TOLERANCE: &str = "a fixed number of steps has none; remove one or the other";

/// What a method that differentiates the optimality condition, or the steps towards it, cannot do without.
pub(crate) const TWICE_DIFFERENTIABLE: Features =
    Features::of(&[Feature::Gradients, Feature::SecondOrder, Feature::SmoothLower]);

/// What a method offers whose y is steered by the upper objective too.
pub(crate) const CHOOSING: Features = Features::of(&[Feature::Direction, Feature::Penalized]);
