//! What a user may ask of a figure.

use bilevel_core::SettingError;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::trace::Cost;

/// The least and the greatest width or height.
const SIDES: std::ops::RangeInclusive<u32> = 200..=4000;

/// One figure of a comparison.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct FigureSettings {
    /// `gap`, which is Phi less the best of the same seed; `phi`; `gradient_norm`; a metric such as `test_loss` or
    /// `solution_distance`; or `profile`, for a performance profile. Left out, it is `gap`.
    pub(crate) quantity: Option<String>,
    /// What it is drawn against. Left out, it is `seconds`.
    pub(crate) cost: Option<Cost>,
    /// The scale of the cost. Left out, it is `log`.
    pub(crate) x_scale: Option<Scale>,
    /// The scale of the quantity. Left out, it is `log` for a gap, a norm or a distance.
    pub(crate) y_scale: Option<Scale>,
    /// The ends of the x axis. One that is `-inf` or `inf` follows the curves.
    pub(crate) x_limits: Option<[f64; 2]>,
    /// The ends of the y axis, likewise.
    pub(crate) y_limits: Option<[f64; 2]>,
    /// The text under the x axis.
    pub(crate) x_label: Option<String>,
    /// The text beside the y axis.
    pub(crate) y_label: Option<String>,
    /// The width and the height in pixels, of which 96 make an inch, with the legend.
    pub(crate) size: Option<[u32; 2]>,
    /// What is shaded around the median of the seeds. Left out, it is `quartiles` for a gap, a norm or a distance of
    /// up to six methods, and otherwise `none`.
    pub(crate) band: Option<Band>,
    /// The methods to draw. Left out, it is all of them.
    pub(crate) methods: Option<Vec<String>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Scale {
    Linear,
    // Unless a value is negative. Zeros are left out.
    Log,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Band {
    Quartiles,
    Range,
    None,
}

impl FigureSettings {
    pub(crate) fn of(quantity: &str, cost: Cost) -> Self {
        Self { quantity: Some(quantity.to_owned()), cost: Some(cost), ..Self::default() }
    }

    pub(crate) fn quantity(&self) -> &str {
        self.quantity.as_deref().unwrap_or("gap")
    }

    pub(crate) fn cost(&self) -> Cost {
        self.cost.unwrap_or(Cost::Seconds)
    }

    pub(crate) fn shows(&self, method: &str) -> bool {
        self.methods.as_ref().is_none_or(|methods| methods.iter().any(|own| own == method))
    }

    /// Whether it is a performance profile, which needs a target.
    pub fn is_profile(&self) -> bool {
        self.quantity() == "profile"
    }

    /// Refuses what cannot be drawn for these methods.
    pub fn check(&self, methods: &[&str]) -> Result<(), SettingError> {
        for (axis, limits, scale) in [("x", self.x_limits, self.x_scale), ("y", self.y_limits, self.y_scale)]
        {
            let (Some([low, high]), key) = (limits, format!("{axis}_limits")) else { continue };
            if low.partial_cmp(&high).is_none_or(|order| order.is_ge()) {
                return Err(SettingError::at(key, "must be a lower end and then a higher one"));
            }
            if scale == Some(Scale::Log) && [low, high].iter().any(|end| end.is_finite() && *end <= 0.0) {
                let message = format!(
                    "must be above 0 on a logarithmic axis; raise it, or set {axis}_scale = \"linear\""
                );
                return Err(SettingError::at(key, message));
            }
        }
        if self.size.is_some_and(|size| !size.iter().all(|side| SIDES.contains(side))) {
            let message =
                format!("must be a width and a height of {} to {} pixels", SIDES.start(), SIDES.end());
            return Err(SettingError::at("size", message));
        }
        if self.methods.as_ref().is_some_and(Vec::is_empty) {
            return Err(SettingError::at("methods", "is empty; name a method, or leave it out"));
        }
        match self.methods.iter().flatten().find(|name| !methods.contains(&name.as_str())) {
            Some(name) => {
                Err(SettingError::at("methods", bilevel_core::setting::unknown("method", name, methods)))
            }
            None => Ok(()),
        }
    }
}
