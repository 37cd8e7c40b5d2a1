//! What our own estimators read of a sparse problem, which is more than a [`Structure`] can hold.

use std::borrow::Cow;

use super::loss::Loss;
use super::penalty::Penalty;
use super::rows::WeightedRows;
use super::whole::Structure;
use crate::{Level, SettingError};

/// The products that a squared loss depends on, where W holds the rows' shares.
#[doc(hidden)]
#[derive(Clone, Debug)]
pub struct Gram {
    /// The columns of A.
    pub size: usize,
    /// `[A b]' W [A b]`, row after row.
    pub products: Vec<f64>,
}

impl Gram {
    /// A column's products with the others, and last with b. The row after the columns' is that of b.
    pub fn row(&self, column: usize) -> &[f64] {
        &self.products[column * (self.size + 1)..][..=self.size]
    }

    /// The squared loss at y, unless a close fit or large coefficients would leave it under ten digits.
    pub fn value(&self, y: &[f64]) -> Option<f64> {
        let factors = Vec::from_iter(y.iter().copied().chain([-1.0]).enumerate().filter(|own| own.1 != 0.0));
        let (mut square, mut terms) = (0.0, 0.0);
        for &(column, factor) in &factors {
            let row = self.row(column);
            square += factor * factors.iter().map(|&(other, factor)| factor * row[other]).sum::<f64>();
            terms += factor.abs() * row[column].sqrt();
        }
        (square > 1e-6 * terms * terms).then_some(square / 2.0)
    }
}

/// The models of a sparse problem, one at a time, so that their rows need not all exist at once.
#[doc(hidden)]
pub trait SparseModels: Sync {
    /// The training loss.
    fn loss(&self) -> Loss;

    /// The penalty on each model, before its [`factors`](Self::factors).
    fn penalty(&self) -> &Penalty;

    /// The number of models.
    fn count(&self) -> usize;

    /// The rows that a model is fitted to.
    fn training(&self, model: usize) -> Cow<'_, WeightedRows>;

    /// The rows that judge it. The models that have any come first.
    fn validation(&self, model: usize) -> Option<&WeightedRows>;

    /// The rows of all models at once, if there is room for them.
    fn whole(&self) -> Result<&Structure, SettingError>;

    /// A model's own factor on the norm of each block.
    fn factors(&self, _model: usize) -> Option<&[f64]> {
        None
    }

    /// Whether each model's training rows have a [`gram`](Self::gram).
    fn has_grams(&self) -> bool {
        false
    }

    /// The Gram matrix of a model's rows, where working with it is quicker than with them.
    fn gram(&self, _level: Level, _model: usize) -> Option<Cow<'_, Gram>> {
        None
    }

    /// The entries of y that one model takes.
    fn model_size(&self) -> usize {
        self.penalty().blocks.last().map_or(0, |block| block.columns.end)
    }

    /// The number of a model's rows that have a share in one objective.
    fn rows(&self, level: Level, model: usize) -> usize {
        match level {
            Level::Upper => self.validation(model).map_or(0, WeightedRows::used),
            Level::Lower => self.training(model).used(),
        }
    }
}

impl SparseModels for Structure {
    fn loss(&self) -> Loss {
        self.loss
    }

    fn penalty(&self) -> &Penalty {
        &self.penalty
    }

    fn count(&self) -> usize {
        self.folds.len()
    }

    fn training(&self, model: usize) -> Cow<'_, WeightedRows> {
        Cow::Borrowed(&self.folds[model].train)
    }

    fn validation(&self, model: usize) -> Option<&WeightedRows> {
        self.folds[model].validation.as_ref()
    }

    fn whole(&self) -> Result<&Structure, SettingError> {
        Ok(self)
    }
}
