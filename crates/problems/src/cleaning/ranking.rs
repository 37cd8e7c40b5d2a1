//! Where there are trusted rows: which classifier scores the doubtful ones.
//!
//! The rows' weights would rank them poorly. They say which rows help on the trusted ones, and some right labels do not.

use std::sync::OnceLock;

use bilevel_core::Warnings;
use bilevel_data::Validation;
use ndarray::Array2;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::cross_fit::CrossFit;
use super::labels::Labels;
use super::noise::{Evidence, Verdict};

/// The multiplications in one product with the data, from which folds would take seconds.
const LARGE: f64 = 5e6;
/// With so many rows to a column, and to a coefficient, a model cannot learn wrong labels by heart.
const ROWS_TO_A_COLUMN: usize = 10;
const ROWS_TO_A_COEFFICIENT: usize = 2;

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub(super) enum Judge {
    /// Logistic regressions on five folds of the training and validation rows together, with a tuned penalty. They
    /// take a few times as long as the run.
    Folds,
    /// The cleaned model itself, which costs next to nothing, but has seen the labels that it judges.
    Model,
}

impl Judge {
    pub(super) fn suiting(labels: &Labels) -> Self {
        let (features, classes) = (&labels.data.train.features, labels.encoding.classes().count());
        let is_tall =
            features.rows() >= features.columns() * ROWS_TO_A_COLUMN.max(ROWS_TO_A_COEFFICIENT * classes);
        // The weights overfit few trusted rows, and the model with them.
        let is_guided = matches!(&labels.data.validation, Validation::HoldOut(trusted) if trusted.targets.len() >= features.rows());
        if is_tall && is_guided && features.nonzeros() as f64 * classes as f64 >= LARGE {
            Self::Model
        } else {
            Self::Folds
        }
    }
}

pub(super) struct Ranking {
    judge: Judge,
    fit: CrossFit,
    /// The folds' verdict does not depend on x or y, so every report shares it.
    of_folds: OnceLock<Option<Verdict>>,
    warnings: Warnings,
}

impl Ranking {
    pub(super) fn new(judge: Judge, fit: CrossFit, warnings: &Warnings) -> Self {
        Self { judge, fit, of_folds: OnceLock::new(), warnings: warnings.clone() }
    }

    /// The verdict, given the cleaned model's `scores` of one row after another.
    pub(super) fn verdict(&self, labels: &Labels, scores: Vec<f64>) -> Verdict {
        if self.of_folds.get().is_none() {
            // Not `get_or_init`: a thread that waits for the fits' tasks may pick up another start's report.
            _ = self.of_folds.set(self.by_folds(labels));
        }
        self.of_folds.get().cloned().flatten().unwrap_or_else(|| by_model(labels, scores))
    }

    fn by_folds(&self, labels: &Labels) -> Option<Verdict> {
        let (Judge::Folds, Validation::HoldOut(trusted)) = (self.judge, &labels.data.validation) else {
            return None;
        };
        let corrupted = labels.corrupted();
        let verdict =
            self.fit.verdict(&labels.data, corrupted.as_ref().unwrap_or(&labels.data.train), trusted);
        let warn = |obstacle: &_| {
            self.warnings.add(format!(
                "the rows are scored by the cleaned model, since the folds could not be fitted: {obstacle}"
            ));
        };
        verdict.inspect_err(warn).ok()
    }
}

fn by_model(labels: &Labels, scores: Vec<f64>) -> Verdict {
    let (rows, classes) = (labels.given.len(), labels.encoding.classes());
    let evidence = Evidence {
        scores: Array2::from_shape_vec((rows, classes.count()), scores)
            .expect("a score for each row and class"),
        given: labels.given.iter().map(|&class| class as usize).collect(),
        weights: labels.data.train.weights.clone(),
        is_unjudged: vec![false; rows],
        doubtful: rows,
        class_names: classes.listed().into_iter().map(|class| class.name).collect(),
    };
    evidence.verdict()
}
