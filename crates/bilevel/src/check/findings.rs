//! What a check finds.

use serde::Serialize;

use super::derivatives::DerivativeCheck;

/// What [`Experiment::check`](crate::Experiment::check) found.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Check {
    /// Each derivative against finite differences, near the start point.
    pub derivatives: Vec<DerivativeCheck>,
    /// The constants at the start point.
    pub constants: Vec<Constant>,
    /// Each estimator that fits, held at the start point.
    pub estimators: Vec<EstimatorCheck>,
    /// Why there is no true hypergradient to compare with, where the attempt to get it failed. After an
    /// oracle's own error, this is all that the check holds.
    pub failure: Option<String>,
}

/// One constant of the problem.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Constant {
    /// Its symbol and meaning.
    pub name: &'static str,
    /// Its estimate at the start point, by the Lanczos process.
    pub measured: Option<f64>,
    /// The problem's own bound, which holds for every y.
    pub bound: Option<f64>,
}

impl Check {
    /// Whether every derivative is right and the lower problem could be solved.
    pub fn passed(&self) -> bool {
        self.failure.is_none() && self.derivatives.iter().all(|derivative| derivative.passed)
    }
}

/// One estimator's error at the start point.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct EstimatorCheck {
    /// Its kind. The config's own has the config's settings, and the others their defaults.
    pub kind: &'static str,
    /// How often it was called, with x held still.
    pub calls: usize,
    /// The distance of its last direction, or of the mean of random ones, from the hypergradient. It is relative to
    /// that unless it is 0.
    pub error: Option<f64>,
    /// Why it gave none.
    pub failure: Option<String>,
}
