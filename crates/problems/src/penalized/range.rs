//! The sizes of a penalised model's columns, and the penalties that are worth trying.

use bilevel_core::setting::Numbers;
use bilevel_core::{Bounds, SettingError, Vector, VectorExt, Warnings};
use bilevel_data::Samples;
use bilevel_linalg::Storage;

use crate::linear::{Encoding, Penalties};

/// Penalties as multiples of a feature's variance: where the search starts, and the range beyond which the model
/// no longer changes.
const START: f64 = 0.1;
const LEAST: f64 = 1e-10;
const GREATEST_SHARED: f64 = 1e6;
/// A thousandth of a coefficient is as good as none, and a larger penalty would slow gradient steps on all the others.
const GREATEST_OWN: f64 = 1e3;
/// A column whose spread is below this share of its mean is constant but for rounding.
const CONSTANT: f64 = 1e-12;

fn median(numbers: &Vector) -> f64 {
    let mut sorted = numbers.to_vec();
    sorted.sort_by(f64::total_cmp);
    sorted[sorted.len() / 2]
}

/// Brings the columns to unit size, centred where that costs nothing, and returns the sizes that they had.
///
/// Penalties are converted to match, so the model is the same as on the data itself. Only its conditioning changes,
/// which keeps a column in dollars beside one in millimetres from stalling a gradient method.
pub(super) fn standardise(
    encoding: &mut Encoding,
    train: &Samples,
    intercept: bool,
    per_feature: bool,
) -> Vector {
    let features = &train.features;
    let (means, variances) = features.column_moments();
    let is_dense =
        Storage::by_density(features.nonzeros(), features.rows() * features.columns()) == Storage::Dense;
    if intercept {
        encoding.centre(
            if is_dense { means.clone() } else { Vector::zeros(means.len()) },
            &train.targets,
            0.0,
        );
    }
    let mut spreads = (variances + (&means - &encoding.offsets).pow2()).sqrt();
    spreads.zip_mut_with(&means, |spread, &mean| {
        if *spread <= CONSTANT * mean.abs() {
            *spread = mean.abs().max(1.0);
        }
    });
    // A shared penalty would dwarf a far smaller column that was blown up to unit size, and stall every step.
    let least = if per_feature { 0.0 } else { START.sqrt() * median(&spreads) };
    encoding.scales = spreads.mapv(|spread| spread.max(least));
    spreads
}

/// The first x and its bounds, for columns of these sizes.
pub(super) fn start_and_bounds(
    spreads: &Vector,
    &Penalties { per_feature, classes, .. }: &Penalties,
    start: Option<&Numbers>,
    warnings: &Warnings,
) -> Result<(Vector, Bounds), SettingError> {
    let variances = spreads.pow2();
    if !variances.iter().all(|variance| (1e-290..1e290).contains(variance)) {
        return Err(SettingError::new(
            "a column's values are too large or too small to square; rescale that column",
        ));
    }
    let typical = |shared: f64| -> Vector {
        let of_features = if per_feature { variances.to_vec() } else { vec![shared] };
        of_features.into_iter().flat_map(|variance| std::iter::repeat_n(variance, classes)).collect()
    };
    let least = typical(variances.fold(f64::INFINITY, |least, &variance| least.min(variance)));
    let (middle, greatest) = (typical(median(&variances)), typical(variances.max_norm()));
    let greatest = if per_feature { GREATEST_OWN } else { GREATEST_SHARED } * greatest;
    let bounds = Bounds::new((LEAST * least).ln(), greatest.ln())?;

    let start = start.map_or_else(|| Ok(START * &middle), |start| start.to_vector(middle.len(), "start"))?;
    if let Some(penalty) = start.iter().find(|&&penalty| penalty <= 0.0) {
        let message =
            format!("penalties are searched on a log scale, so they must be above 0, but one is {penalty}");
        return Err(SettingError::at("start", message));
    }
    let mut inside = start.ln();
    bounds.project(&mut inside);
    if inside != start.ln() {
        warnings.add(
            "`problem.start` lies beyond the penalties that make any difference, and was moved to their edge",
        );
    }
    Ok((inside, bounds))
}
