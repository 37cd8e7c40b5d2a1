//! The smoothly clipped absolute deviation.

use bilevel_core::setting::{NonNegative, Positive};
use bilevel_core::{Info, Plugin, Prox, ProxSettings, SettingError, register};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::separable::{Penalty, cheaper, shrink, sum_of};

/// The smoothly clipped absolute deviation: like `l1` up to `weight`, and flat beyond `flat_beyond * weight`.
#[derive(Clone, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Scad {
    /// The slope at 0 (lambda in the paper).
    weight: NonNegative,
    /// Where the penalty turns flat, in units of `weight` (a in the paper); above 2.
    #[serde(default = "Scad::usual_flat_beyond")]
    flat_beyond: Positive,
}

impl Plugin for Scad {
    const INFO: Info = Info::new("scad", "Fan and Li (2001)").example("weight = 0.5");
}
register!(prox, Scad);

impl ProxSettings for Scad {
    fn build(&self, _size: usize) -> Result<Box<dyn Prox>, SettingError> {
        if self.flat_beyond.get() <= 2.0 {
            return Err(SettingError::at(
                "flat_beyond",
                format!("must be above 2, but is {}", self.flat_beyond.get()),
            ));
        }
        Ok(sum_of(self.clone()))
    }
}

impl Scad {
    fn usual_flat_beyond() -> Positive {
        Positive::new(3.7)
    }
}

impl Penalty for Scad {
    fn value(&self, _: usize, size: f64) -> f64 {
        let (weight, a) = (self.weight.get(), self.flat_beyond.get());
        let size = size.min(a * weight);
        weight * size - shrink(size, weight).powi(2) / (2.0 * (a - 1.0))
    }

    fn resize(&self, _: usize, step: f64, size: f64) -> f64 {
        let (weight, a) = (self.weight.get(), self.flat_beyond.get());
        let shrunk = shrink(size, step * weight);
        if step >= a - 1.0 {
            // The cost is concave over the middle piece, so its minimiser lies in one of the others.
            cheaper(self, step, size, shrunk.min(weight), size.max(a * weight))
        } else if shrunk <= weight {
            shrunk
        } else {
            size.min(((a - 1.0) * size - step * a * weight) / (a - 1.0 - step))
        }
    }

    fn is_convex(&self) -> bool {
        false
    }

    fn weak_convexity(&self) -> f64 {
        1.0 / (self.flat_beyond.get() - 1.0)
    }
}
