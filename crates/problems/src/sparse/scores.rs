//! How each fold's model does, for a validation curve.

use bilevel_core::structure::{Loss, WeightedRows, logistic};
use bilevel_core::{Level, Link, Metric, Scores, Validated, Vector};

use super::model::Sparse;
use crate::linear::{mean_of, predicted_class};

impl Sparse {
    /// A metric on each row, given the rows and the models of one fold's outputs.
    fn of_each_row(&self, metric: Metric, fold: &[(&WeightedRows, &[f64])]) -> Vec<f64> {
        let scores = Vec::from_iter(fold.iter().map(|(rows, model)| rows.scores(model)));
        let is_logistic = self.structure.loss == Loss::Logistic;
        let loss = |(score, target): (f64, f64)| {
            if is_logistic { logistic::value(score, target) } else { (score - target).powi(2) }
        };
        let of_row = |row: usize| {
            let pairs = scores.iter().zip(fold).map(|(scores, (rows, _))| (scores[row], rows.targets[row]));
            if fold[0].0.shares[row] == 0.0 {
                0.0
            } else if metric == Metric::Accuracy {
                let (scores, targets): (Vec<_>, Vec<_>) = pairs.unzip();
                f64::from(predicted_class(&scores) == predicted_class(&targets))
            } else {
                pairs.map(loss).sum()
            }
        };
        (0..scores[0].len()).map(of_row).collect()
    }
}

impl Validated for Sparse {
    fn loss_name(&self) -> &'static str {
        if self.layout.encoding.classes.is_some() { "loss" } else { "mse" }
    }

    fn scores(&self, metric: Metric, y: &Vector) -> Option<Scores> {
        if metric != Metric::Loss && (metric != Metric::Accuracy || self.layout.encoding.classes.is_none()) {
            return None;
        }
        let judged = Vec::from_iter(self.level(Level::Upper).1.zip(self.structure.models(y)));
        let folds = Vec::from_iter(judged.chunks(self.layout.encoding.outputs()));
        if let [fold] = folds[..] {
            return Some(Scores::of_rows(&fold[0].0.shares, &self.of_each_row(metric, fold)));
        }
        let mean = |fold: &&[(&WeightedRows, &[f64])]| {
            let (shares, values) = (&fold[0].0.shares, self.of_each_row(metric, fold));
            shares.iter().zip(values).map(|(share, value)| share * value).sum::<f64>()
                / shares.iter().sum::<f64>()
        };
        Some(Scores::of_folds(folds.iter().map(mean).collect()))
    }

    fn coefficients(&self, y: &Vector) -> Vec<f64> {
        let (encoding, judged) = (&self.layout.encoding, self.level(Level::Upper).1.count());
        let models = Vec::from_iter(self.structure.models(y).take(judged));
        let tables = Vec::from_iter(models.chunks(encoding.outputs()).map(|fold| self.layout.table(fold)));
        let mean = mean_of(&Vec::from_iter(tables.iter().map(Vec::as_slice)));
        encoding.report(&self.data, Vec::new(), mean, Link::Identity, encoding.outputs()).y
    }
}
