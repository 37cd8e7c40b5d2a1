//! Whether a model can fit in memory.

use bilevel_core::SettingError;
use bilevel_data::{Data, Validation, check_memory};

/// About the fewest vectors of y's size that a method and its report keep.
const COPIES: f64 = 16.0;

/// Refuses models of so many `weights`, one for each fold, that each keep `per_row` numbers for every training row.
pub(crate) fn check_room(data: &Data, weights: f64, per_row: usize) -> Result<(), SettingError> {
    let (models, folds, fix) = match &data.validation {
        Validation::Folds(folds) => (
            folds.len() + 1,
            format!(" in each of {} folds", folds.len()),
            "use fewer folds, columns or classes",
        ),
        Validation::HoldOut(_) => (1, String::new(), "use fewer columns or classes"),
    };
    let rows = data.train.targets.len();
    let numbers = models as f64 * (COPIES * weights + rows as f64 * per_row as f64);
    check_memory(8.0 * numbers, format_args!("fitting {weights} coefficients to {rows} rows{folds}"), fix)
        .map_err(|error| SettingError::new(error.to_string()))
}
