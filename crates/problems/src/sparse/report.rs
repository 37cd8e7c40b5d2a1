//! A sparse model in the user's units: its metrics, its coefficients and what predicts new rows.

use bilevel_core::structure::WeightedRows;
use bilevel_core::{Column, Level, Link, Report, Table, Vector};

use super::model::Sparse;
use crate::linear::{accuracy, add_split_metrics, predicted_class};

impl Sparse {
    pub(super) fn describe(&self, x: &Vector, y: &Vector) -> Report {
        let (encoding, features) = (&self.layout.encoding, self.layout.order.len());
        let (models, outputs) = (Vec::from_iter(self.structure.models(y)), encoding.outputs());
        let reported = &models[models.len() - outputs..];
        let link = if encoding.classes.is_some() { Link::Logistic } else { Link::Identity };
        let mut report =
            encoding.report(&self.data, x.exp().to_vec(), self.layout.table(reported), link, outputs);
        self.add_metrics(&mut report, "validation", &Vec::from_iter(self.level(Level::Upper).1), &models);
        if let Some(test) = &self.layout.test {
            self.add_metrics(&mut report, "test", &Vec::from_iter(test), reported);
        }
        let nonzeros = report.y[..features * outputs].iter().filter(|&&weight| weight != 0.0).count();
        report.add_metric("nonzero_coefficients", nonzeros as f64);
        if let Some(truth) = &self.truth {
            let error: f64 =
                truth.iter().zip(&report.y).map(|(true_one, own)| (own - true_one).powi(2)).sum();
            let size: f64 = truth.iter().map(|true_one| true_one * true_one).sum();
            report.add_metric("coefficient_error", (error / size).sqrt());
        }
        report.tables.push(self.coefficients(x, &report.y));
        report
    }

    fn add_metrics(&self, report: &mut Report, split: &str, rows: &[&WeightedRows], models: &[&[f64]]) {
        let scores: Vec<Vec<f64>> = rows.iter().zip(models).map(|(rows, model)| rows.scores(model)).collect();
        let of_validation = self.structure.loss.for_validation();
        let loss = rows.iter().zip(&scores).map(|(rows, scores)| of_validation.value(rows, scores)).sum();
        let of_fold = |(rows, scores): (&[&WeightedRows], &[Vec<f64>])| {
            accuracy(&rows[0].shares, |row| {
                // A row's targets are scores that predict its own class.
                let targets = Vec::from_iter(rows.iter().map(|rows| rows.targets[row]));
                predicted_class(&Vec::from_iter(scores.iter().map(|scores| scores[row])))
                    == predicted_class(&targets)
            })
        };
        let outputs = self.layout.encoding.outputs();
        let accuracies = rows.chunks(outputs).zip(scores.chunks(outputs)).map(of_fold);
        add_split_metrics(
            report,
            split,
            loss,
            self.layout.encoding.classes.is_some().then(|| accuracies.collect()),
        );
    }

    fn coefficients(&self, x: &Vector, weights: &[f64]) -> Table {
        let (outputs, penalty) = (self.layout.encoding.outputs(), &self.structure.penalty);
        let rows = weights.len() / outputs;
        let (mut groups, mut l1, mut l2) = (vec![f64::NAN; rows], vec![0.0; rows], vec![0.0; rows]);
        for (group, (block, strength)) in penalty.blocks.iter().zip(penalty.strengths(x)).enumerate() {
            for &feature in self.layout.order.get(block.columns.clone()).unwrap_or_default() {
                (groups[feature], l1[feature], l2[feature]) = (group as f64, strength.l1, strength.l2);
            }
        }
        let truth = self.truth.as_ref().map(|truth| truth.iter().copied().chain([0.0]).take(rows).collect());
        let extras = [
            ("penalty", Some(l1)),
            ("ridge_penalty", self.shape.has_ridge.then_some(l2)),
            ("group", self.shape.is_grouped.then_some(groups)),
            ("true_coefficient", truth),
        ];
        let mut table = self.layout.encoding.coefficient_table(&self.data.feature_names, weights);
        for (heading, numbers) in extras {
            table.columns.extend(numbers.map(|numbers| (heading.to_owned(), Column::Numbers(numbers))));
        }
        table
    }
}
