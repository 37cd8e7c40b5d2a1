//! The rows of all models at once.

use bilevel_linalg::{Vector, VectorExt};

use super::loss::Loss;
use super::penalty::Penalty;
use super::rows::WeightedRows;

/// The rows of one model.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Fold {
    /// The rows that it is fitted to.
    pub train: WeightedRows,
    /// The rows that judge it. A model without any is only reported, so it can wait for the final x.
    pub validation: Option<WeightedRows>,
}

impl Fold {
    /// Gathers the parts.
    pub fn new(train: WeightedRows, validation: Option<WeightedRows>) -> Self {
        Self { train, validation }
    }
}

/// y holds one model for each fold, and x the logarithms of the penalties:
///
/// ```text
/// F = sum over folds of the validation loss,    f + g = sum over folds of loss(A y, b) + penalty(x, y)
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Structure {
    /// The training loss.
    pub loss: Loss,
    /// The penalty on each model.
    pub penalty: Penalty,
    /// The rows of each model.
    pub folds: Vec<Fold>,
}

impl Structure {
    /// Gathers the parts.
    pub fn new(loss: Loss, penalty: Penalty, folds: Vec<Fold>) -> Self {
        Self { loss, penalty, folds }
    }

    /// The entries of y that one model takes.
    pub fn model_size(&self) -> usize {
        self.penalty.blocks.last().map_or(0, |block| block.columns.end)
    }

    /// Each fold's part of y.
    pub fn models<'a>(&self, y: &'a Vector) -> std::slice::Chunks<'a, f64> {
        y.flat().chunks(self.model_size())
    }

    /// The multiply-adds of one product with each matrix that F depends on.
    pub fn entries(&self) -> usize {
        let judged = self.folds.iter().filter(|fold| fold.validation.is_some());
        judged.map(|fold| fold.train.matrix.entries()).sum()
    }
}
