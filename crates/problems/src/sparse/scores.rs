//! How each fold's model does on rows that it has not seen.

use std::sync::Arc;

use bilevel_core::structure::{Loss, SparseModels, WeightedRows};
use bilevel_core::{Level, Link, Metric, Scores, Validated, Vector, VectorExt};
use bilevel_data::Validation;
use bilevel_linalg::ColumnMatrix;

use super::model::Sparse;
use crate::linear::{self, Scoring, mean_of, predicted_class};

/// A fold's validation rows.
struct Judged<'a> {
    /// Those of its first model.
    rows: &'a WeightedRows,
    /// Their places in that matrix, in the order in which the data lists them.
    places: Option<&'a [usize]>,
    /// The coefficients of all its outputs.
    y: &'a [f64],
}

impl Judged<'_> {
    fn pick(&self, all: &[f64]) -> Vec<f64> {
        self.places.map_or_else(|| all.to_vec(), |places| places.iter().map(|&row| all[row]).collect())
    }

    fn scores(&self) -> Vec<f64> {
        scores_by_row(&self.rows.matrix, self.y, self.places)
    }
}

/// The scores of some rows, or of all, with the outputs of a row together.
pub(super) fn scores_by_row(matrix: &ColumnMatrix, y: &[f64], rows: Option<&[usize]>) -> Vec<f64> {
    let (outputs, count) = (y.len() / matrix.columns(), rows.map_or(matrix.rows(), <[usize]>::len));
    let (mut all, mut scores) = (vec![0.0; matrix.rows()], vec![0.0; count * outputs]);
    for (output, model) in y.chunks(matrix.columns()).enumerate() {
        matrix.product(model, &mut all);
        (0..count).for_each(|i| scores[i * outputs + output] = all[rows.map_or(i, |rows| rows[i])]);
    }
    scores
}

impl Sparse {
    pub(super) fn scoring(&self) -> Scoring<'_> {
        let loss = match self.models.loss() {
            Loss::Logistic => linear::Loss::Logistic,
            Loss::Softmax => linear::Loss::Softmax,
            Loss::Poisson => linear::Loss::Poisson,
            Loss::Huber => linear::Loss::Huber { threshold: self.layout.parameter },
            Loss::Quantile => linear::Loss::Quantile { level: self.layout.parameter, width: 0.0 },
            _ => linear::Loss::Squared,
        };
        Scoring::new(&self.layout.data, &self.layout.encoding, loss)
    }

    /// The entries of y that the models of one fold take.
    pub(super) fn fold_size(&self) -> usize {
        self.layout.shape.width() * self.layout.encoding.outputs()
    }

    fn judged<'a>(&'a self, y: &'a Vector) -> Vec<Judged<'a>> {
        let train = &self.layout.train;
        let of_fold = |(fold, y): (usize, &'a [f64])| {
            let rows = self.models.validation(fold * train.models())?;
            let places = match &self.layout.data.validation {
                Validation::Folds(folds) if Arc::ptr_eq(&rows.matrix, &train.matrix) => {
                    Some(&folds[fold][..])
                }
                _ => None,
            };
            Some(Judged { rows, places, y })
        };
        y.flat().chunks(self.fold_size()).enumerate().map_while(of_fold).collect()
    }

    /// The scores of each fold's validation rows in turn.
    pub(super) fn validation_scores(&self, y: &Vector) -> Vec<f64> {
        self.judged(y).iter().flat_map(Judged::scores).collect()
    }

    /// The mean of a metric over one fold's rows.
    fn of_rows(&self, metric: Metric, fold: usize, judged: &Judged<'_>) -> Scores {
        let (scoring, scores) = (self.scoring(), judged.scores());
        let unit = if self.loss_name() == "mse" { 2.0 } else { 1.0 };
        let of_row = |(scores, target): (&[f64], f64)| match metric {
            Metric::Accuracy => f64::from(predicted_class(scores) == target),
            _ => unit * scoring.loss_of(scores, target),
        };
        let targets = match &self.layout.data.validation {
            Validation::HoldOut(samples) => self.layout.encoding.targets(samples),
            Validation::Folds(folds) => {
                folds[fold].iter().map(|&row| self.layout.train.targets[row]).collect()
            }
        };
        let rows = scores.chunks(self.layout.encoding.outputs()).zip(targets);
        // The weights of classes count in the loss only.
        let weights = match (metric, &self.layout.data.validation) {
            (Metric::Loss, _) => judged.pick(&judged.rows.shares),
            (_, Validation::HoldOut(samples)) => {
                samples.weights.clone().unwrap_or_else(|| vec![1.0; rows.len()])
            }
            (_, Validation::Folds(folds)) => {
                let weights = self.layout.data.train.weights.as_ref();
                folds[fold].iter().map(|&row| weights.map_or(1.0, |weights| weights[row])).collect()
            }
        };
        Scores::of_rows(&weights, &Vec::from_iter(rows.map(of_row)))
    }
}

impl Validated for Sparse {
    fn loss_name(&self) -> &'static str {
        if self.models.loss().for_validation() == Loss::Squared { "mse" } else { "loss" }
    }

    fn scores(&self, metric: Metric, y: &Vector) -> Option<Scores> {
        if metric == Metric::Auc {
            return self.scoring().validation_auc(&self.validation_scores(y));
        }
        if metric != Metric::Loss && (metric != Metric::Accuracy || self.layout.encoding.classes.is_none()) {
            return None;
        }
        let folds = self.judged(y);
        if let [fold] = &folds[..] {
            return Some(self.of_rows(metric, 0, fold));
        }
        let mean = |(fold, judged): (usize, &Judged<'_>)| {
            let part_of_upper = self.models.gram(Level::Upper, fold).and_then(|gram| gram.value(judged.y));
            part_of_upper.map_or_else(
                || self.of_rows(metric, fold, judged).mean,
                |part| 2.0 * folds.len() as f64 * part,
            )
        };
        Some(Scores::of_folds(folds.iter().enumerate().map(mean).collect()))
    }

    fn coefficients(&self, y: &Vector) -> Vec<f64> {
        let Sparse { layout, .. } = self;
        let mean = layout.table(&mean_of(&Vec::from_iter(self.judged(y).iter().map(|fold| fold.y))));
        layout.encoding.report(&layout.data, Vec::new(), mean, Link::Identity, layout.encoding.outputs()).y
    }
}
