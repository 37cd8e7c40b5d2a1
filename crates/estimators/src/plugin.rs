//! What the settings of every family have in common.

use bilevel_core::{Estimator, Feature, Features, SettingError};

pub(crate) type Built<'p> = Result<Box<dyn Estimator + 'p>, SettingError>;

/// What a method that differentiates the optimality condition, or the steps towards it, cannot do without.
pub(crate) const TWICE_DIFFERENTIABLE: Features =
    Features::of(&[Feature::Gradients, Feature::SecondOrder, Feature::SmoothLower]);

/// What a method offers whose y is steered by the upper objective too.
pub(crate) const CHOOSING: Features = Features::of(&[Feature::Direction, Feature::Penalized]);
