//! Where the training columns lie and how far they spread, with each row counted by its weight.

use std::ops::Range;

use bilevel_core::setting::unknown;
use bilevel_core::{SettingError, Vector, Warnings};
use bilevel_data::Data;

use super::encoding::Encoding;

/// A column whose deviation is below this share of its mean varies only in its last bits.
const ROUNDING: f64 = 32.0 * f64::EPSILON;
/// The sizes at which such small differences are those of exact whole numbers, as microseconds since 1970 are.
const COUNTS: Range<f64> = 1e12..2.0 / f64::EPSILON;
/// The square of anything smaller is lost.
const UNSQUARABLE: f64 = 1e-155;
/// The most columns that a message lists.
const MOST_NAMED: usize = 5;
/// The most names that an error lists.
const MOST_LISTED: usize = 30;

pub(crate) struct Columns {
    pub(crate) means: Vector,
    /// It is 0 for a column that is constant, or would be but for rounding.
    pub(crate) deviations: Vector,
    /// The columns that vary only by rounding.
    rounded: Vec<usize>,
}

impl Columns {
    pub(crate) fn new(data: &Data, warnings: &Warnings) -> Self {
        let weights = data.train.weights.as_ref();
        let (means, mut deviations) =
            data.train.features.weighted_moments(|row| weights.map_or(1.0, |weights| weights[row]));
        // Scaling hides how far from 0 the file's values were.
        let is_rounded = |&j: &usize| {
            let (offset, scale) = (data.scaling.offsets[j], data.scaling.scales[j]);
            let size = (means[j] * scale + offset).abs();
            deviations[j] > 0.0 && deviations[j] * scale < ROUNDING * size && !COUNTS.contains(&size)
        };
        let rounded = Vec::from_iter((0..means.len()).filter(is_rounded));
        rounded.iter().for_each(|&j| deviations[j] = 0.0);
        let is_lost = |&j: &usize| deviations[j] == 0.0 && means[j] != 0.0 && means[j].abs() < UNSQUARABLE;
        if let lost @ [_, ..] = &Vec::from_iter((0..means.len()).filter(is_lost))[..] {
            let names = names(data, lost);
            warnings.add(format!(
                "the values of {names} are too small to square, and so count as 0; rescale them"
            ));
        }
        Self { means, deviations, rounded }
    }

    /// A column's deviation, or 1 if it has none.
    pub(crate) fn spread(&self, column: usize) -> f64 {
        if self.deviations[column] > 0.0 { self.deviations[column] } else { 1.0 }
    }

    /// Sets each offset that is over `reach` spreads from its column's mean to that mean.
    pub(crate) fn centre_far(&self, encoding: &mut Encoding, reach: f64) {
        for (column, (offset, &mean)) in encoding.offsets.iter_mut().zip(&self.means).enumerate() {
            if encoding.centring.applies((mean - *offset).abs() > reach * self.spread(column)) {
                *offset = mean;
            }
        }
    }

    /// The columns of which centring leaves only rounding errors. A model must not be fitted to those.
    pub(crate) fn noise(&self, data: &Data, offsets: &Vector, warnings: &Warnings) -> Vec<usize> {
        let is_centred = |&&j: &&usize| offsets[j] != 0.0 || data.scaling.offsets[j] != 0.0;
        let noise = Vec::from_iter(self.rounded.iter().filter(is_centred).copied());
        if !noise.is_empty() {
            let names = names(data, &noise);
            warnings.add(format!("the values of {names} differ only by rounding, and so count as constant"));
        }
        noise
    }
}

/// The refusal of a column whose products with others would overflow or vanish.
pub(crate) fn out_of_range(data: &Data, column: usize) -> SettingError {
    let name = names(data, &[column]);
    SettingError::new(format!(
        "the values of {name} are too large or too small to work with; rescale that column"
    ))
}

/// The feature of this name, or the levels of this categorical column.
pub(crate) fn features_named(name: &str, names: &[String]) -> Result<Vec<usize>, String> {
    let matches =
        |&j: &usize| names[j] == name || names[j].split_once('=').is_some_and(|(column, _)| column == name);
    let found = Vec::from_iter((0..names.len()).filter(matches));
    match found.as_slice() {
        [] if names.len() <= MOST_LISTED => {
            Err(unknown("feature", name, &Vec::from_iter(names.iter().map(String::as_str))))
        }
        [] => Err(format!("unknown feature `{name}`; they have names such as `{}`", names[0])),
        _ => Ok(found),
    }
}

/// Whether each feature is among those that `unpenalized` names.
pub(crate) fn unpenalized(given: &[String], names: &[String]) -> Result<Vec<bool>, SettingError> {
    let (mut is_free, refusal) = (vec![false; names.len()], |why| SettingError::at("unpenalized", why));
    for name in given {
        features_named(name, names).map_err(refusal)?.into_iter().for_each(|feature| is_free[feature] = true);
    }
    if !is_free.contains(&false) {
        return Err(refusal("names every column, which leaves no penalty to tune".to_owned()));
    }
    Ok(is_free)
}

pub(crate) fn names(data: &Data, columns: &[usize]) -> String {
    let quoted =
        Vec::from_iter(columns.iter().take(MOST_NAMED).map(|&j| format!("`{}`", data.feature_names[j])));
    match columns.len() {
        1 => format!("the column {}", quoted[0]),
        ..=MOST_NAMED => format!("the columns {}", quoted.join(", ")),
        count => format!("the columns {} and {} more", quoted.join(", "), count - MOST_NAMED),
    }
}
