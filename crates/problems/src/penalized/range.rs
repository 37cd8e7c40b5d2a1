//! The sizes of a penalised model's columns, and the penalties that are worth trying.

use bilevel_core::setting::Numbers;
use bilevel_core::{Bounds, SettingError, Vector, VectorExt, Warnings};
use bilevel_data::{Data, Validation};
use bilevel_linalg::Storage;

use crate::linear::{Columns, Encoding, Penalties, Precision, out_of_range, target_moments};

/// Penalties as multiples of a feature's variance: where the search starts, and the range beyond which the model
/// no longer changes.
const START: f64 = 0.1;
const LEAST: f64 = 1e-10;
const GREATEST_SHARED: f64 = 1e6;
/// A thousandth of a coefficient is as good as none, and a larger penalty would slow gradient steps on all the others.
const GREATEST_OWN: f64 = 1e3;
/// A column whose spread is below this share of its mean is constant but for rounding.
const CONSTANT: f64 = 1e-12;
/// A size that is this many times a column's true spread says nothing about the penalties that suit it.
const MISLEADING: f64 = 100.0;

pub(super) fn median(numbers: &Vector) -> f64 {
    *numbers.to_vec().select_nth_unstable_by(numbers.len() / 2, f64::total_cmp).1
}

/// Whether the columns can all be centred without filling the matrix, if it had `empty` more.
pub(super) fn is_dense(data: &Data, empty: usize) -> bool {
    let features = &data.train.features;
    Storage::by_density(features.nonzeros(), features.rows() * (features.columns() + empty)) == Storage::Dense
}

/// The sizes of some columns, and then those of `empty` ones.
pub(super) fn with_empty(sizes: &Vector, empty: usize) -> Vector {
    sizes.iter().copied().chain(std::iter::repeat_n(1.0, empty)).collect()
}

/// Brings the columns to unit size, centred where that costs nothing, and returns the sizes that they had.
///
/// Penalties are converted to match, so the model is the same as on the data itself. Only its conditioning changes,
/// which keeps a column in dollars beside one in millimetres from stalling a gradient method. A column
/// that is over `reach` deviations from 0 is centred in any case.
pub(super) fn standardise(
    encoding: &mut Encoding,
    (data, empty): (&Data, usize),
    (intercept, per_feature, reach): (bool, bool, f64),
    warnings: &Warnings,
) -> Result<Vector, SettingError> {
    let features = &data.train.features;
    let ((means, variances), is_dense) = (features.column_moments(), is_dense(data, empty));
    if intercept {
        encoding.centre(if is_dense { means.clone() } else { Vector::zeros(means.len()) }, &data.train, 0.0);
    }
    let mut sizes = (variances + (&means - &encoding.offsets).pow2()).sqrt();
    sizes.zip_mut_with(&means, |size, &mean| {
        if *size <= CONSTANT * mean.abs() {
            *size = mean.abs().max(1.0);
        }
    });

    // Those sizes count a sparse column's offset, and rows of no weight. Checkpoints hold y in their units, so a
    // column leaves them only where they cost too many digits.
    let (columns, mut spreads) = (Columns::new(data, warnings), sizes.clone());
    for (column, (size, spread)) in sizes.iter_mut().zip(&mut spreads).enumerate() {
        let (mean, deviation) = (columns.means[column], columns.deviations[column]);
        let (own, [misleading, ruinous]) = match if intercept { deviation } else { deviation.hypot(mean) } {
            0.0 => (1.0, [Precision::F64.reach(); 2]),
            own => (own, [MISLEADING, reach]),
        };
        if data.train.weights.is_some() && deviation > 0.0 {
            // What the rows would give if they were repeated.
            *spread = if intercept && is_dense { deviation } else { deviation.hypot(mean) };
        }
        if encoding.centring.applies(size.max(*spread) > misleading * own) {
            *spread = own;
        }
        if encoding.centring.applies(*size > ruinous * own) {
            (*size, encoding.offsets[column]) = (own, if intercept { mean } else { 0.0 });
        }
        if !(1e-145..1e145).contains(spread) {
            return Err(out_of_range(data, column));
        }
    }
    encoding.silenced = columns.noise(data, &encoding.offsets, warnings);
    // A shared penalty would dwarf a far smaller column that was blown up to unit size, and stall every step.
    let least = if per_feature { 0.0 } else { START.sqrt() * median(&with_empty(&sizes, empty)) };
    encoding.scales = sizes.mapv(|size| size.max(least));
    Ok(spreads)
}

/// Refuses a quantity whose errors cannot be worked with, and warns of one that leaves nothing to tune.
pub(super) fn check_target(
    data: &Data,
    intercept: bool,
    precision: Precision,
    warnings: &Warnings,
) -> Result<(), SettingError> {
    let (mean, deviation) = target_moments(&data.train);
    let size = if intercept { deviation } else { deviation.hypot(mean) };
    // The search squares the slopes of a squared error.
    let (largest, or_else) = if precision == Precision::F32 {
        (1e25, ", or set `problem.precision = \"f64\"`")
    } else {
        (1e75, "")
    };
    if size == 0.0 && (mean == 0.0 || mean.abs() > 1.0 / largest) {
        warnings.add("the target is constant, so every penalty gives the same model; check `data.target`");
    } else if !(1.0 / largest..largest).contains(&size) {
        return Err(SettingError::new(format!(
            "the target has values too large or too small to work with; rescale it{or_else}"
        )));
    }
    Ok(())
}

/// Refuses targets that the Poisson loss cannot take.
pub(crate) fn check_counts(data: &Data) -> Result<(), SettingError> {
    let held_out = if let Validation::HoldOut(samples) = &data.validation { Some(samples) } else { None };
    let mut targets =
        [Some(&data.train), held_out, data.test.as_ref()].into_iter().flatten().flat_map(|own| &own.targets);
    let fault = match targets.find(|&&target| target < 0.0) {
        Some(target) => format!("one is {target}"),
        None if target_moments(&data.train).0 == 0.0 => "all training rows have 0".to_owned(),
        None => return Ok(()),
    };
    let message = format!(
        "`poisson` needs counts or rates as targets, but {fault}; check `data.target`, or use another loss"
    );
    Err(SettingError::at("loss", message))
}

/// The first x and its bounds, for columns of these variances.
pub(super) fn start_and_bounds(
    variances: &Vector,
    &Penalties { per_feature, classes, .. }: &Penalties,
    start: Option<&Numbers>,
    warnings: &Warnings,
) -> Result<(Vector, Bounds), SettingError> {
    let typical = |shared: f64| -> Vector {
        let of_features = if per_feature { variances.to_vec() } else { vec![shared] };
        of_features.into_iter().flat_map(|variance| std::iter::repeat_n(variance, classes)).collect()
    };
    let least = typical(variances.fold(f64::INFINITY, |least, &variance| least.min(variance)));
    let (middle, greatest) = (typical(median(variances)), typical(variances.max_norm()));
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
