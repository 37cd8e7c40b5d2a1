//! The penalties that are worth trying, and the one to start from.

use bilevel_core::setting::Numbers;
use bilevel_core::structure::{Block, Loss, SparseModels, WeightedRows};
use bilevel_core::{Bounds, SettingError, Vector, VectorExt, Warnings};

use super::empty_model;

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
        models: &dyn SparseModels,
        has_intercept: bool,
        given: &RangeSettings<'_>,
        refuse_column: impl Fn(usize) -> SettingError,
        warnings: &Warnings,
    ) -> Result<Self, SettingError> {
        let DefaultRange { mut min, start: usual_start, mut max, silencing } =
            DefaultRange::new(models, has_intercept, refuse_column)?;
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
        models: &dyn SparseModels,
        has_intercept: bool,
        refuse_column: impl Fn(usize) -> SettingError,
    ) -> Result<Self, SettingError> {
        let (loss, penalty) = (models.loss(), models.penalty());
        let blocks = || penalty.blocks.iter().filter_map(|block| Some((block, block.owner?)));
        let owners = blocks().map(|(_, owner)| owner + 1).max().unwrap_or(0);
        let all_rows = &*models.training(models.count() - 1);
        let width = all_rows.matrix.columns();
        let squares = spreads(all_rows, has_intercept).repeat(models.model_size() / width);
        let judged = all_rows.targets.iter().zip(&all_rows.shares).filter(|(_, share)| **share > 0.0);
        if !is_usable(judged.fold(0.0, |largest, (target, _)| target.abs().max(largest))) {
            return Err(SettingError::new(
                "the target has values too large or too small to work with; rescale it",
            ));
        }
        let norm = |block: &Block| squares[block.columns.clone()].iter().sum::<f64>().sqrt();
        if let Some(block) = penalty.blocks.iter().find(|block| !is_usable(norm(block))) {
            let culprit = block.columns.clone().find(|&place| !is_usable(squares[place].sqrt()));
            return Err(refuse_column(culprit.unwrap_or(block.columns.start)));
        }

        let (mut silencing, mut pulls) = (vec![0.0_f64; owners], vec![0.0; squares.len()]);
        let (mut strongest, mut possible) = (0.0_f64, 0.0_f64);
        for model in 0..models.count() {
            let (rows, factors) = (models.training(model), models.factors(model));
            let slopes = empty_model::slopes(loss, penalty, &rows, has_intercept);
            rows.transposed_product(&slopes, &mut pulls);
            possible = possible.max(slopes.iter().map(|slope| slope.abs()).sum());
            for (index, block) in penalty.blocks.iter().enumerate() {
                let Some(owner) = block.owner.filter(|_| norm(block) > 0.0) else { continue };
                let weight = block.weight * factors.map_or(1.0, |factors| factors[index]);
                silencing[owner] = silencing[owner].max(block.norm(&pulls) / weight);
                strongest = strongest.max(block.norm(&pulls) / norm(block));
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
        let mut per_column: Vec<f64> =
            blocks().map(|(block, _)| norm(block) / (block.columns.len() as f64).sqrt()).collect();
        per_column.retain(|&spread| spread > 0.0);
        per_column.sort_by(f64::total_cmp);
        // A column in small units enters the model only at a penalty that is small in proportion.
        let least = LEAST * top.min(strongest * per_column[0]);
        let free = penalty.blocks.iter().filter(|block| block.owner.is_none() && block.columns.start < width);
        let has_unpenalized = free.count() > usize::from(has_intercept);
        let is_exact = !has_unpenalized || (loss == Loss::Squared && !penalty.blocks[0].is_nonnegative);
        if !is_exact {
            silencing.iter_mut().for_each(|silencing| *silencing *= GREATEST_OWN);
        }
        let greatest = if owners > 1 || !is_exact { GREATEST_OWN * top } else { top };
        let mut columns = [least, START * top, greatest].map(|penalty| (penalty * &sizes).to_vec());
        if penalty.ridge == Some(owners) {
            let curvature = typical_curvature(loss, all_rows);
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

/// Each column's weighted sum of squares. Columns are centred without the weights, so that is made up for here.
fn spreads(rows: &WeightedRows, has_intercept: bool) -> Vec<f64> {
    let (matrix, shares) = (&rows.matrix, &rows.shares);
    let mut squares = matrix.weighted_squares(shares);
    if has_intercept && shares.iter().any(|&share| share != shares[0]) {
        let (total, even) = (shares.iter().sum::<f64>(), vec![1.0 / matrix.rows() as f64; matrix.rows()]);
        for (column, square) in squares.iter_mut().enumerate() {
            let is_centred =
                matrix.dot(column, &even).powi(2) <= ROUNDING * matrix.weighted_square(column, &even);
            let left = *square - matrix.dot(column, shares).powi(2) / total;
            if is_centred && square.is_finite() {
                *square = if left > ROUNDING * *square { left } else { 0.0 };
            }
        }
    }
    squares
}

/// Whether products of columns and targets of this size neither overflow nor vanish when they are squared.
fn is_usable(size: f64) -> bool {
    size == 0.0 || (1e-60..1e60).contains(&size)
}

/// A norm has no curvature, but acts like a squared loss divided by the size of the residuals.
fn typical_curvature(loss: Loss, rows: &WeightedRows) -> f64 {
    if loss == Loss::Poisson {
        rows.targets.iter().zip(&rows.shares).map(|(target, share)| target * share).sum()
    } else if loss.is_smooth() {
        loss.greatest_curvature()
    } else {
        1.0 / loss.value(rows, &vec![0.0; rows.shares.len()])
    }
}
