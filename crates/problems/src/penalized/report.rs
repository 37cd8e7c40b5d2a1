//! A penalised model in the user's units: its penalties, its metrics and what predicts new rows.

use bilevel_core::{Column, Report, Vector};

use super::model::Penalized;
use super::robust;
use crate::linear::{Loss, Scoring};

/// Up to this many penalties cannot overfit much.
const FEW_PENALTIES: usize = 3;
/// A validation loss that is thought to be too low by more than this share gets a warning.
const TOLERATED_OPTIMISM: f64 = 0.05;
/// Logarithms of penalties that have moved alike to within this act as one.
const ALIKE: f64 = 0.5;

impl Penalized {
    /// The report of the `model` of all rows, given the scores of the validation rows.
    pub(super) fn describe(&self, x: &Vector, model: &[f64], validation: &[f64]) -> Report {
        let (whole, tuned, outputs) = (self.risk.whole(), self.penalties(), self.encoding.outputs());
        let (mut model, all) = (model.to_vec(), tuned.at(x));
        let of_whole = tuned.of_model(&all, tuned.sets.len().saturating_sub(1));
        if robust::sharpen(whole, of_whole, self.y_bounds.is_some(), &mut model).is_err() {
            self.warnings.add(
                "the final fit could not reach the corner of the quantile loss, which stays slightly rounded",
            );
        }
        let test = self.risk.folds.test.as_ref().map(|test| test.scores(&model));
        let (penalties, features) = (self.each_penalty(x), self.encoding.feature_names(&self.data));
        let reported =
            if tuned.per_feature || !tuned.factors.is_empty() { penalties.clone() } else { x.exp().to_vec() };
        let mut report = self.encoding.report(&self.data, reported, model, whole.loss.link(), outputs);
        let mut table = self.encoding.coefficient_table(features, &report.y);
        if tuned.classes == 1 {
            // Empty columns that were left out have the one shared penalty.
            let penalties = penalties
                .into_iter()
                .cycle()
                .take(features.len())
                .chain([0.0])
                .take(report.y.len() / outputs);
            table = table.with("penalty", Column::Numbers(penalties.collect()));
        }
        report.tables.push(table);
        let mut scoring = Scoring::new(&self.data, &self.encoding, whole.loss);
        scoring.are_folds_pooled = self.risk.folds.validation.is_empty();
        scoring.add_to(&mut report, validation, test.as_deref());
        if !tuned.factors.is_empty() && x.len() == 1 {
            report.add_metric("typical_penalty", x[0].exp());
        }
        if let Loss::Huber { threshold } = whole.loss {
            report.add_metric("huber_threshold", threshold);
        }
        self.warn_of_overfitting(x, validation.len() / outputs, &report);
        report
    }

    /// Weights in the units of the user's file.
    pub(super) fn in_file_units(&self, model: Vec<f64>) -> Vec<f64> {
        let (link, outputs) = (self.risk.whole().loss.link(), self.encoding.outputs());
        self.encoding.report(&self.data, Vec::new(), model, link, outputs).y
    }

    /// The penalty of each feature, or of each feature and class, in the model of all rows.
    fn each_penalty(&self, x: &Vector) -> Vec<f64> {
        let tuned = self.penalties();
        let of = |i: usize| match i / tuned.classes {
            feature if tuned.free.binary_search(&feature).is_ok() => 0.0,
            feature => tuned.factors.last().map_or(1.0, |factors| factors[feature]) * x[i % x.len()].exp(),
        };
        (0..tuned.units.len() * tuned.classes).map(of).collect()
    }

    /// Each number that is fitted to n rows raises their mean log-likelihood by about 1/(2n) by chance (Akaike 1974).
    fn warn_of_overfitting(&self, x: &Vector, rows: usize, report: &Report) {
        let moves = x - &self.start;
        let [least, most] =
            [f64::min, f64::max].map(|pick| moves.iter().copied().reduce(pick).unwrap_or(0.0));
        let count = moves.iter().filter(|&&own| own != 0.0).count();
        let loss =
            report.metrics.iter().find(|metric| metric.0 == "validation_loss").map_or(1.0, |own| own.1);
        let chance =
            count as f64 / rows as f64 / if self.encoding.classes.is_some() { 2.0 * loss } else { 1.0 };
        if self.penalties().per_feature
            && count > FEW_PENALTIES
            && most - least > ALIKE
            && chance > TOLERATED_OPTIMISM
        {
            self.warnings.add(format!(
                "{} penalties were fitted to {rows} validation rows, so the validation figure is overfitted and new rows \
                 will do worse; judge by test rows, or set `problem.shrink = true`",
                x.len()
            ));
        }
    }
}
