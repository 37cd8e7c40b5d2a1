//! Factors on the losses of each class's rows.

use std::collections::BTreeMap;

use bilevel_core::SettingError;
use bilevel_core::setting::{Positive, unknown};
use bilevel_data::Samples;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::classes::Classes;

const KEY: &str = "class_weights";

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
#[serde(untagged, expecting = "must be \"balanced\", or a table of label = weight with weights above 0")]
#[schemars(inline)]
pub(crate) enum ClassWeights {
    /// By a rule.
    Rule(Rule),
    /// The weight of each label. One that is left out has 1.
    Each(BTreeMap<String, Positive>),
}

#[derive(Clone, Copy, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[schemars(inline)]
pub(crate) enum Rule {
    /// Every class has the same total weight in the training rows.
    Balanced,
}

impl ClassWeights {
    /// The factor of each class.
    pub(super) fn of(&self, classes: &Classes, train: &Samples) -> Result<Vec<f64>, SettingError> {
        let Self::Each(given) = self else { return Ok(balanced(classes, train)) };
        let (listed, mut factors) = (classes.listed(), vec![1.0; classes.count()]);
        for (label, weight) in given {
            // A file's 1.0 is the class 1.
            let is_number = |name: &str| name.parse::<f64>().is_ok_and(|own| label.parse() == Ok(own));
            let place = listed.iter().position(|class| class.name == *label);
            let Some(place) = place.or_else(|| listed.iter().position(|class| is_number(&class.name))) else {
                let names = Vec::from_iter(listed.iter().map(|class| class.name.as_str()));
                return Err(SettingError::at(KEY, unknown("class", label, &names)));
            };
            factors[place] = weight.get();
        }
        Ok(factors)
    }
}

/// Factors that leave the sum of the rows' weights as it was.
fn balanced(classes: &Classes, train: &Samples) -> Vec<f64> {
    let mut totals = vec![0.0; classes.count()];
    for (row, class) in classes.indices(train).into_iter().enumerate() {
        totals[class as usize] += train.weights.as_ref().map_or(1.0, |weights| weights[row]);
    }
    let even = totals.iter().sum::<f64>() / totals.iter().filter(|&&total| total > 0.0).count() as f64;
    totals.into_iter().map(|total| if total > 0.0 { even / total } else { 1.0 }).collect()
}
