//! What a report needs to know of a run's data and search, beyond its result.

/// A count of 0 is one that is not known.
#[doc(hidden)]
#[derive(Clone, Debug, Default)]
pub struct Subject {
    /// The name of the column to predict.
    pub target: Option<String>,
    /// There are no folds where a validation set takes their place.
    pub folds: usize,
    pub validation_rows: usize,
    pub test_rows: usize,
    /// The standard deviation of each feature, in the file's units.
    pub spreads: Vec<f64>,
    /// What follows `validation_` in the names of the loss that is tuned, and of the curve's metric.
    pub loss: &'static str,
    pub curve_metric: &'static str,
    /// The penalties that were chosen, as the curve gives them.
    pub chosen: Vec<f64>,
    /// The place in y of each coefficient that the path has.
    pub path_places: Vec<usize>,
    pub takes_one_standard_error: bool,
    /// Whether each step solved a linear model at some penalties, so that convergence is of little interest.
    pub is_search: bool,
    /// The metrics at a start that the user gave.
    pub start_metrics: Vec<(String, f64)>,
}
