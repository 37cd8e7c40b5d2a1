//! The minimax concave penalty.

use bilevel_core::setting::{NonNegative, Positive};
use bilevel_core::{Info, Plugin, Prox, ProxSettings, SettingError, register};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::separable::{Penalty, cheaper, shrink, sum_of};

/// The minimax concave penalty: its slope falls from `weight` at 0 to nothing at `flat_beyond * weight`.
#[derive(Clone, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Mcp {
    /// The slope at 0 (lambda in the paper).
    weight: NonNegative,
    /// Where the penalty turns flat, in units of `weight` (gamma in the paper).
    #[serde(default = "Mcp::usual_flat_beyond")]
    flat_beyond: Positive,
}

impl Plugin for Mcp {
    const INFO: Info = Info::new("mcp", "Zhang (2010)").example("weight = 0.5");
}
register!(prox, Mcp);

impl ProxSettings for Mcp {
    fn build(&self, _size: usize) -> Result<Box<dyn Prox>, SettingError> {
        Ok(sum_of(self.clone()))
    }
}

impl Mcp {
    fn usual_flat_beyond() -> Positive {
        Positive::new(3.0)
    }
}

impl Penalty for Mcp {
    fn value(&self, _: usize, size: f64) -> f64 {
        let (weight, b) = (self.weight.get(), self.flat_beyond.get());
        let size = size.min(b * weight);
        weight * size - size * size / (2.0 * b)
    }

    fn resize(&self, _: usize, step: f64, size: f64) -> f64 {
        let (weight, b) = (self.weight.get(), self.flat_beyond.get());
        if step >= b {
            // The cost is concave up to the flat piece, so its minimiser is 0 or lies in that piece.
            cheaper(self, step, size, 0.0, size.max(b * weight))
        } else {
            size.min(shrink(size, step * weight) / (1.0 - step / b))
        }
    }

    fn is_convex(&self) -> bool {
        false
    }

    fn weak_convexity(&self) -> f64 {
        1.0 / self.flat_beyond.get()
    }
}
