//! Cleaning with no trusted rows. The bilevel problem is that of `logistic`: x is the penalty's logarithm, y has a
//! model for each fold, and F is their loss on the rows that they hold out. The report then ranks the rows.

use std::sync::Arc;

use bilevel_core::{Bounds, Constants, Context, Convexity, Gradients, Hints, Minibatches, Problem, Report};
use bilevel_core::{SecondOrder, SettingError, Shards, Validated, Vector, Warnings};
use bilevel_data::Data;

use super::cross_fit::{Cleaned, CrossFit, evidence};
use super::labels::Labels;
use super::noise::Verdict;
use super::suspects::Suspects;
use crate::linear::predicted_class;
use crate::penalized::Penalized;

pub(super) struct Folded {
    plain: Penalized,
    fit: CrossFit,
    labels: Labels,
    warnings: Warnings,
}

impl Folded {
    pub(super) fn new(labels: Labels, fit: CrossFit, context: &Context) -> Result<Self, SettingError> {
        let data = labels.corrupted().map_or_else(
            || Arc::clone(&labels.data),
            |train| {
                let mut data = Data::clone(&labels.data);
                data.train = train;
                Arc::new(data)
            },
        );
        Ok(Self { plain: fit.model(data, context)?, fit, labels, warnings: context.warnings().clone() })
    }

    /// Adds the suspects to the report of a model whose rows had the factors `trust`.
    fn with_findings(
        &self,
        mut report: Report,
        (model, y): (&Penalized, &Vector),
        trust: &[f64],
        verdict: &Verdict,
    ) -> Report {
        let scores = model.risk.whole().scores(model.risk.reported_model(y));
        let name = |scores| model.encoding.classes().name(predicted_class(scores));
        let predictions = Vec::from_iter(scores.chunks(model.encoding.outputs()).map(name));
        self.labels.add_metrics(|row| verdict.is_likely_wrong(row), &mut report);
        Suspects { labels: &self.labels, verdict, weights: trust, predictions: &predictions }
            .add_to(&mut report);
        report
    }
}

impl Problem for Folded {
    fn start_x(&self) -> Vector {
        self.plain.start_x()
    }

    fn start_y(&self) -> Vector {
        self.plain.start_y()
    }

    fn gradients(&self) -> Option<&dyn Gradients> {
        self.plain.gradients()
    }

    fn second_order(&self) -> Option<&dyn SecondOrder> {
        self.plain.second_order()
    }

    fn minibatches(&self) -> Option<&dyn Minibatches> {
        self.plain.minibatches()
    }

    fn shards(&self) -> Option<&dyn Shards> {
        self.plain.shards()
    }

    fn validated(&self) -> Option<&dyn Validated> {
        self.plain.validated()
    }

    fn x_bounds(&self) -> Option<&Bounds> {
        self.plain.x_bounds()
    }

    fn convexity(&self) -> Convexity {
        self.plain.convexity()
    }

    fn constants(&self, x: &Vector) -> Constants {
        self.plain.constants(x)
    }

    fn hints(&self) -> Hints {
        // The ranking hardly changes with the penalty once that is near its best.
        let mut hints = self.plain.hints();
        hints.first_accuracy = 0.05;
        hints.early_stop = Some(0.2);
        hints
    }

    fn report(&self, x: &Vector, y: &Vector) -> Report {
        let (plain, rows) = (self.plain.report(x, y), self.labels.given.len());
        let cleaned = self.fit.clean(&self.plain, [x, y], rows).inspect_err(|obstacle| {
            self.warnings.add(format!(
                "the model could not be fitted again without the suspect rows, so it is that of all labels: {obstacle}"
            ));
        });
        let Ok(Cleaned { model, y, trust, verdict }) = cleaned else {
            let verdict = evidence(&self.plain, y, rows).verdict();
            return self.with_findings(plain, (&self.plain, y), &vec![1.0; rows], &verdict);
        };
        // The validation metrics stay those of F, which counts every row in full.
        let (mut report, is_of_test) =
            (model.report(x, &y), |(name, _): &(String, f64)| name.starts_with("test_"));
        report.metrics.retain(is_of_test);
        report.metrics.splice(0..0, plain.metrics.into_iter().filter(|metric| !is_of_test(metric)));
        self.with_findings(report, (&model, &y), &trust, &verdict)
    }
}
