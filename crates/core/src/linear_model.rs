//! A fitted linear model, as it is kept for predicting new rows.

use serde::{Deserialize, Serialize};

/// How a model's scores become a prediction.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Link {
    /// The one score is the prediction.
    Identity,
    /// Each score is the log-odds of a class against the rest. A single one is that of the second class.
    Logistic,
    /// The scores are the logarithms of the classes' probabilities, but for a constant.
    Softmax,
    /// The largest score picks the class, or the sign of a single one does. There are no probabilities.
    Margin,
    /// The one score is the logarithm of the prediction.
    Log,
}

impl Link {
    /// The quantity that a score predicts, or `None` for a classifier.
    pub fn quantity(self, score: f64) -> Option<f64> {
        match self {
            Self::Identity => Some(score),
            Self::Log => Some(score.exp()),
            Self::Logistic | Self::Softmax | Self::Margin => None,
        }
    }
}

/// One class of a classifier.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Class {
    /// Its label, as the file writes it.
    pub name: String,
    /// The number that stands for it among the data's targets.
    pub target: f64,
}

impl Class {
    /// Gathers the parts.
    pub fn new(name: impl Into<String>, target: f64) -> Self {
        Self { name: name.into(), target }
    }
}

/// Scores that are linear in the features as a problem receives them, after the data's transforms.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LinearModel {
    /// What the scores mean.
    pub link: Link,
    /// The classes, of which a regression has none.
    pub classes: Vec<Class>,
    /// The intercept of each score.
    pub intercepts: Vec<f64>,
    /// For each score, a coefficient for each feature.
    pub coefficients: Vec<Vec<f64>>,
}

impl LinearModel {
    /// The model of a table with a row of `outputs` weights for each feature, and then perhaps a row of intercepts.
    pub fn new(link: Link, classes: Vec<Class>, weights: &[f64], features: usize, outputs: usize) -> Self {
        let (table, intercepts) = weights.split_at(features * outputs);
        let of_output = |output: usize| table.iter().skip(output).step_by(outputs).copied().collect();
        let intercepts = if intercepts.is_empty() { vec![0.0; outputs] } else { intercepts.to_vec() };
        Self { link, classes, intercepts, coefficients: (0..outputs).map(of_output).collect() }
    }
}
