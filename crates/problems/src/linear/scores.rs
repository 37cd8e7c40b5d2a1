//! How each fold's model does, for a validation curve.

use bilevel_core::{Metric, Scores, Vector};

use super::loss::Loss;
use super::oracles::PenalizedRisk;

impl PenalizedRisk {
    pub(crate) fn scores(&self, metric: Metric, y: &Vector) -> Option<Scores> {
        let folds = self.folds.validation.iter().zip(self.models(y));
        let unit = if self.whole().loss == Loss::Squared { 2.0 } else { 1.0 };
        Some(match (metric, &self.folds.validation[..]) {
            (Metric::Loss, [risk]) => {
                let (own, mut losses) = (risk.selection.listed(), vec![0.0; risk.len()]);
                risk.row_losses(self.models(y).next()?, &mut losses);
                losses.iter_mut().zip(&own.shares).for_each(|(loss, share)| *loss *= unit / share);
                Scores::of_rows(&own.shares, &losses)
            }
            (Metric::Loss, _) => {
                Scores::of_folds(folds.map(|(risk, model)| unit * risk.value(model, |_| 1.0)).collect())
            }
            (Metric::Accuracy, _) => {
                Scores::of_folds(folds.map(|(risk, model)| risk.accuracy(model)).collect::<Option<_>>()?)
            }
            _ => return None,
        })
    }

    /// The mean of the models that validation rows judge.
    pub(crate) fn mean_model(&self, y: &Vector) -> Vec<f64> {
        mean_of(&Vec::from_iter(self.models(y).take(self.folds.validation.len())))
    }
}

/// The mean of each entry.
pub(crate) fn mean_of(models: &[&[f64]]) -> Vec<f64> {
    let of_entry = |entry: usize| models.iter().map(|model| model[entry]).sum::<f64>() / models.len() as f64;
    (0..models[0].len()).map(of_entry).collect()
}
