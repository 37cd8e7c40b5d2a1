//! A model whose penalties are judged on validation rows, as a validation curve needs it.

use bilevel_linalg::Vector;
use serde::{Deserialize, Serialize};

/// A problem whose x holds the logarithms of penalties in the user's units, and whose y holds a model for each fold.
pub trait Validated: Sync {
    /// What follows `validation_` in the name of the metric that [`Metric::Loss`] gives: `mse` or `loss`.
    fn loss_name(&self) -> &'static str;

    /// How each fold's model does on its validation rows, or `None` if the problem has no such metric.
    fn scores(&self, metric: Metric, y: &Vector) -> Option<Scores>;

    /// The mean of those models' coefficients, laid out as the y of a [`Report`](crate::Report).
    fn coefficients(&self, y: &Vector) -> Vec<f64>;
}

/// What trials are compared by.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Metric {
    /// The validation loss, which for a squared loss is given as the mean squared error.
    #[default]
    Loss,
    /// The share of rows whose class is predicted.
    Accuracy,
    /// The area under the ROC curve, which for more than two classes is the mean over each against the rest.
    Auc,
}

/// A metric on each fold.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Scores {
    /// Its value on each. A validation set is one fold.
    pub folds: Vec<f64>,
    /// Their mean.
    pub mean: f64,
    /// The standard error of that mean, where it can be estimated.
    pub standard_error: Option<f64>,
}

impl Scores {
    /// The scores of folds, whose spread gives the standard error.
    pub fn of_folds(folds: Vec<f64>) -> Self {
        // Not from shares, which would leave a mean of ones just short of 1.
        let mean = folds.iter().sum::<f64>() / folds.len() as f64;
        Self { standard_error: Self::of_rows(&vec![1.0; folds.len()], &folds).standard_error, folds, mean }
    }

    /// The score of one validation set: the weighted mean over its rows, whose spread gives the standard error.
    pub fn of_rows(weights: &[f64], values: &[f64]) -> Self {
        let total: f64 = weights.iter().sum();
        let rows = || weights.iter().map(|weight| weight / total).zip(values).filter(|row| row.0 > 0.0);
        let mean: f64 = rows().map(|(share, value)| share * value).sum();
        let spread = rows().fold(0.0_f64, |norm, (share, value)| norm.hypot(share * (value - mean)));
        let count = rows().count() as f64;
        let standard_error = Some(spread * (count / (count - 1.0)).sqrt()).filter(|error| error.is_finite());
        Self { folds: vec![mean], mean, standard_error }
    }
}
