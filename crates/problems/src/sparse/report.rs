//! A sparse model in the user's units: its metrics, its coefficients and what predicts new rows.

use bilevel_core::structure::{Loss, SparseModels};
use bilevel_core::{Column, Link, Report, Table, Vector, VectorExt};

use super::layout::Layout;
use super::model::Sparse;
use super::scores::scores_by_row;

impl Sparse {
    pub(super) fn describe(&self, x: &Vector, y: &Vector) -> Report {
        let Layout { data, encoding, loss, test, .. } = &self.layout;
        let (outputs, reported) = (encoding.outputs(), &y.flat()[y.len() - self.fold_size()..]);
        let link = match loss {
            Loss::Logistic => Link::Logistic,
            Loss::Softmax => Link::Softmax,
            Loss::Poisson => Link::Log,
            _ => Link::Identity,
        };
        let mut report = encoding.report(data, x.exp().to_vec(), self.layout.table(reported), link, outputs);
        if link == Link::Softmax {
            self.centre_classes(&mut report);
        }
        report.tables.push(self.coefficients(x, &report.y));
        let test = test.as_ref().map(|test| scores_by_row(&test.matrix, reported, None));
        self.scoring().add_to(&mut report, &self.validation_scores(y), test.as_deref());

        let coefficients = &report.y[..encoding.feature_names(data).len() * outputs];
        let nonzeros = coefficients.iter().filter(|&&weight| weight != 0.0).count();
        report.add_metric("nonzero_coefficients", nonzeros as f64);
        if let Some(truth) = &self.truth {
            let error: f64 =
                truth.iter().zip(&report.y).map(|(true_one, own)| (own - true_one).powi(2)).sum();
            let size: f64 = truth.iter().map(|true_one| true_one * true_one).sum();
            report.add_metric("coefficient_error", (error / size).sqrt());
        }
        report
    }

    /// A softmax ignores what its classes' intercepts have in common, so they are given with a mean of 0.
    fn centre_classes(&self, report: &mut Report) {
        let Layout { data, encoding, .. } = &self.layout;
        let in_y = &mut report.y[encoding.feature_names(data).len() * encoding.outputs()..];
        for intercepts in report.model.iter_mut().map(|model| &mut model.intercepts[..]).chain([in_y]) {
            let mean = intercepts.iter().sum::<f64>() / encoding.outputs() as f64;
            intercepts.iter_mut().for_each(|intercept| *intercept -= mean);
        }
    }

    fn coefficients(&self, x: &Vector, weights: &[f64]) -> Table {
        let Layout { data, encoding, shape, train, .. } = &self.layout;
        let rows = weights.len() / encoding.outputs();
        // Where each class has factors of its own, their geometric mean.
        let reported = self.models.count() - train.models()..self.models.count();
        let factor = |block: usize| {
            (reported.clone().map(|model| self.factor(model, block).ln()).sum::<f64>()
                / reported.len() as f64)
                .exp()
        };
        let [mut groups, mut l1, mut l2] = [f64::NAN, 0.0, 0.0].map(|blank| vec![blank; shape.order.len()]);
        for (index, (block, strength)) in self.blocks(x).filter(|own| own.1.0.owner.is_some()) {
            for &feature in shape.order.get(block.columns.clone()).unwrap_or_default() {
                (groups[feature], l1[feature], l2[feature]) =
                    (index as f64, factor(index) * strength.l1, strength.l2);
            }
        }
        if let Some(empty) = &encoding.empty {
            let shared = self.blocks(x).next().map(|own| own.1.1).unwrap_or_default();
            (l1, l2) = (empty.put_back(&l1, 1, shared.l1), empty.put_back(&l2, 1, shared.l2));
        }
        let extras = [
            ("penalty", Some(l1), 0.0),
            ("ridge_penalty", shape.has_ridge.then_some(l2), 0.0),
            ("group", shape.is_grouped.then_some(groups), f64::NAN),
            ("true_coefficient", self.truth.clone(), 0.0),
        ];
        let mut table = encoding.coefficient_table(encoding.feature_names(data), weights);
        for (heading, numbers, of_intercept) in extras {
            let Some(mut numbers) = numbers else { continue };
            numbers.resize(rows, of_intercept);
            table = table.with(heading, Column::Numbers(numbers));
        }
        table
    }
}
