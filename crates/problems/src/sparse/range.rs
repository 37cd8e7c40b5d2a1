//! The penalties that are worth trying, and the one to start from.

use bilevel_core::setting::Numbers;
use bilevel_core::structure::{Loss, Structure, WeightedRows};
use bilevel_core::{Bounds, SettingError, Vector, VectorExt, Warnings};

/// Factors on the penalty that just sets every coefficient to 0.
const START: f64 = 0.1;
const LEAST: f64 = 1e-5;
/// While other features are in the model, one of its own may need more than that to stay out.
const GREATEST_OWN: f64 = 5.0;
/// Factors on the curvature that the data gives a coefficient.
const RIDGE_START: f64 = 1e-4;
const RIDGE_LEAST: f64 = 1e-7;
const RIDGE_GREATEST: f64 = 1e2;
/// The share of the least penalty that stands in for a penalty of 0.
const ZERO: f64 = 1e-6;
/// A correlation below this share of the largest possible is rounding error.
const ROUNDING: f64 = 1e-13;

/// What the config says of the penalties.
pub(super) struct RangeSettings<'a> {
    pub(super) start: &'a Option<Numbers>,
    pub(super) min: &'a Option<Numbers>,
    pub(super) max: &'a Option<Numbers>,
}

/// Both are logarithms.
pub(super) struct Range {
    pub(super) start: Vector,
    pub(super) bounds: Bounds,
}

impl Range {
    pub(super) fn new(
        structure: &Structure,
        given: &RangeSettings<'_>,
        refuse_column: impl Fn(usize) -> SettingError,
        warnings: &Warnings,
    ) -> Result<Self, SettingError> {
        let DefaultRange { mut min, start: usual_start, mut max, silencing } =
            DefaultRange::new(structure, refuse_column)?;
        let zero = ZERO * &min;
        let read = |numbers: &Option<Numbers>, key: &str| {
            numbers.as_ref().map(|numbers| penalties(numbers, key, &zero, warnings)).transpose()
        };
        let mut start = read(given.start, "start")?.unwrap_or_else(|| usual_start.clone());
        if silencing.iter().zip(&start).all(|(silencing, start)| start >= silencing) {
            let largest = silencing.iter().fold(0.0, |largest, &own| own.max(largest));
            warnings.add(format!(
                "`problem.start` sets every coefficient to 0, as any penalty from {largest:.4e} up does; the \
                 gradient is 0 there, so the search starts from {:.4e} instead",
                usual_start[0]
            ));
            (0..silencing.len()).for_each(|owner| start[owner] = usual_start[owner]);
        }

        // The usual range gives way to a start, and both give way to a bound that is given.
        min.zip_mut_with(&start, |min, &start| *min = min.min(start));
        max.zip_mut_with(&start, |max, &start| *max = max.max(start));
        match (read(given.min, "min")?, read(given.max, "max")?) {
            (Some(low), Some(high)) if low.iter().zip(&high).any(|(low, high)| low > high) => {
                return Err(SettingError::at("min", "is above `max`; swap or widen them"));
            }
            (low, high) => {
                high.iter().for_each(|high| min.zip_mut_with(high, |min, &high| *min = min.min(high)));
                low.iter().for_each(|low| max.zip_mut_with(low, |max, &low| *max = max.max(low)));
                (min, max) = (low.unwrap_or(min), high.unwrap_or(max));
            }
        }
        let (bounds, mut inside) = (Bounds::new(min.ln(), max.ln())?, start.ln());
        bounds.project(&mut inside);
        if given.start.is_some() && inside != start.ln() {
            warnings.add("`problem.start` lies outside `min` and `max`, and was moved to their edge");
        }
        Ok(Self { start: inside, bounds })
    }
}

fn penalties(
    numbers: &Numbers,
    key: &str,
    zero: &Vector,
    warnings: &Warnings,
) -> Result<Vector, SettingError> {
    let mut penalties = numbers.to_vector(zero.len(), key)?;
    for (penalty, &zero) in penalties.iter_mut().zip(zero) {
        if *penalty < 0.0 {
            return Err(SettingError::at(key, format!("penalties cannot be negative, but one is {penalty}")));
        }
        if *penalty == 0.0 {
            *penalty = zero;
            warnings.add(format!(
                "penalties are searched on a log scale, so a 0 in `problem.{key}` is taken as one too small to matter"
            ));
        }
    }
    Ok(penalties)
}

/// The penalties that the data suggests.
struct DefaultRange {
    min: Vector,
    start: Vector,
    max: Vector,
    /// For each entry of x but the ridge's, the least penalty that keeps its blocks at 0 in every fold.
    silencing: Vec<f64>,
}

impl DefaultRange {
    fn new(
        structure: &Structure,
        refuse_column: impl Fn(usize) -> SettingError,
    ) -> Result<Self, SettingError> {
        let Structure { loss, penalty, folds, .. } = structure;
        let blocks = || penalty.blocks.iter().filter_map(|block| Some((block, block.owner?)));
        let owners = blocks().map(|(_, owner)| owner + 1).max().unwrap_or(0);
        let has_intercept = blocks().count() < penalty.blocks.len();
        let all_rows = &folds[folds.len() - 1].train;
        let squares = all_rows.matrix.weighted_squares(&all_rows.shares);
        let spreads: Vec<f64> =
            blocks().map(|(block, _)| squares[block.columns.clone()].iter().sum::<f64>().sqrt()).collect();
        let judged = all_rows.targets.iter().zip(&all_rows.shares).filter(|(_, share)| **share > 0.0);
        if !is_usable(judged.fold(0.0, |largest, (target, _)| target.abs().max(largest))) {
            return Err(SettingError::new(
                "the target has values too large or too small to work with; rescale it",
            ));
        }
        if let Some(((block, _), _)) = blocks().zip(&spreads).find(|(_, spread)| !is_usable(**spread)) {
            let culprit = block.columns.clone().find(|&place| !is_usable(squares[place].sqrt()));
            return Err(refuse_column(culprit.unwrap_or(block.columns.start)));
        }

        let (mut silencing, mut pulls) = (vec![0.0_f64; owners], vec![0.0; squares.len()]);
        let (mut strongest, mut possible) = (0.0_f64, 0.0_f64);
        for rows in folds.iter().map(|fold| &fold.train) {
            let slopes = empty_model_slopes(*loss, rows, has_intercept);
            rows.matrix.transposed_product(&slopes, &mut pulls);
            possible = possible.max(slopes.iter().map(|slope| slope.abs()).sum());
            for ((block, owner), &spread) in blocks().zip(&spreads).filter(|(_, spread)| **spread > 0.0) {
                silencing[owner] = silencing[owner].max(block.norm(&pulls) / block.weight);
                strongest = strongest.max(block.norm(&pulls) / spread);
            }
        }
        if strongest <= ROUNDING * possible {
            return Err(SettingError::new(
                "the target is constant, or no feature varies with it, so every penalty gives the same model; check \
                 `data.target` and the columns",
            ));
        }

        // Groups with penalties of their own start in proportion to the roots of their sizes, as shared ones stay.
        let mut sizes = Vector::ones(owners);
        blocks().for_each(|(block, owner)| sizes[owner] = (block.columns.len() as f64).sqrt() / block.weight);
        let top = (Vector::from_vec(silencing.clone()) / &sizes).max_norm();
        let mut per_column: Vec<f64> = blocks()
            .zip(&spreads)
            .map(|((block, _), spread)| spread / (block.columns.len() as f64).sqrt())
            .collect();
        per_column.retain(|&spread| spread > 0.0);
        per_column.sort_by(f64::total_cmp);
        // A column in small units enters the model only at a penalty that is small in proportion.
        let least = LEAST * top.min(strongest * per_column[0]);
        let greatest = if owners > 1 { GREATEST_OWN * top } else { top };
        let mut columns = [least, START * top, greatest].map(|penalty| (penalty * &sizes).to_vec());
        if penalty.ridge.is_some() {
            let curvature = typical_curvature(*loss, all_rows);
            let places = [0, per_column.len() / 2, per_column.len() - 1];
            for ((column, factor), place) in
                columns.iter_mut().zip([RIDGE_LEAST, RIDGE_START, RIDGE_GREATEST]).zip(places)
            {
                column.push(factor * curvature * per_column[place].powi(2));
            }
        }
        let [min, start, max] = columns.map(Vector::from_vec);
        Ok(Self { min, start, max, silencing })
    }
}

/// Whether products of columns and targets of this size neither overflow nor vanish when they are squared.
fn is_usable(size: f64) -> bool {
    size == 0.0 || (1e-60..1e60).contains(&size)
}

/// A norm has no curvature, but acts like a squared loss divided by the size of the residuals.
fn typical_curvature(loss: Loss, rows: &WeightedRows) -> f64 {
    if loss.is_smooth() {
        loss.greatest_curvature()
    } else {
        1.0 / loss.value(rows, &vec![0.0; rows.shares.len()])
    }
}

/// A subgradient of the loss in the scores, at the best model that has no coefficients. With an intercept it adds
/// up to 0.
fn empty_model_slopes(loss: Loss, rows: &WeightedRows, has_intercept: bool) -> Vec<f64> {
    let (targets, shares) = (&rows.targets, &rows.shares);
    let used = || (0..targets.len()).filter(|&row| shares[row] > 0.0);
    let from = |level: f64, rule: &dyn Fn(f64) -> f64| -> Vec<f64> {
        targets.iter().zip(shares).map(|(target, share)| share * rule(level - target)).collect()
    };
    let first = used().next().map_or(0.0, |row| targets[row]);
    let mean = first + used().map(|row| shares[row] * (targets[row] - first)).sum::<f64>();
    let level = |with_intercept: f64, without: f64| if has_intercept { with_intercept } else { without };
    match loss {
        Loss::Logistic => from(level(mean, 0.5), &|residual| residual),
        Loss::L2 => {
            let size = loss.value(rows, &vec![level(mean, 0.0); targets.len()]).max(f64::MIN_POSITIVE);
            from(level(mean, 0.0), &|residual| residual / size)
        }
        Loss::L1 => {
            let mut sorted: Vec<usize> = used().collect();
            sorted.sort_by(|&a, &b| targets[a].total_cmp(&targets[b]));
            let mut below = 0.0;
            let middle = sorted.into_iter().find(|&row| {
                below += shares[row];
                below >= 0.5
            });
            let median = level(middle.map_or(mean, |row| targets[row]), 0.0);
            // The rows at the median take up what the others leave unbalanced.
            let total = |rule: &dyn Fn(f64) -> f64| from(median, rule).iter().sum::<f64>();
            let unbalanced = total(&|residual| if residual == 0.0 { 0.0 } else { residual.signum() });
            let tie = level(-unbalanced / total(&|residual| f64::from(residual == 0.0)), 0.0);
            from(median, &|residual| if residual == 0.0 { tie } else { residual.signum() })
        }
        Loss::Linf => {
            let by_target = |a: &usize, b: &usize| targets[*a].total_cmp(&targets[*b]);
            let (low, high) = (used().min_by(by_target).unwrap_or(0), used().max_by(by_target).unwrap_or(0));
            let at_low = level(0.5, f64::from(-targets[low] > targets[high]));
            let mut slopes = vec![0.0; targets.len()];
            if targets[low] != level(targets[high], 0.0) || targets[high] != level(targets[low], 0.0) {
                slopes[low] += at_low;
                slopes[high] -= 1.0 - at_low;
            }
            slopes
        }
        _ => from(level(mean, 0.0), &|residual| residual),
    }
}
