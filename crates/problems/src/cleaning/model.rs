//! Hyper-cleaning with a linear model. The derivatives are our own, from the paper's equation 9:
//!
//! ```text
//! F = mean validation loss,    f = mean of sigmoid(x_i) loss_i + ridge |coefficients|^2
//! ```

use std::sync::Arc;

use bilevel_core::structure::logistic::sigmoid;
use bilevel_core::{Constants, Convexity, Gradients, Hints, Level, Link, Problem, Report, SecondOrder};
use bilevel_core::{Minibatches, Shards, Vector, VectorExt};

use super::labels::Labels;
use super::ranking::Ranking;
use super::suspects::Suspects;
use crate::linear::{PenalizedRisk, predicted_class};

pub(super) struct Cleaning {
    pub(super) risk: PenalizedRisk,
    pub(super) labels: Arc<Labels>,
    pub(super) ranking: Arc<Ranking>,
    pub(super) ridge: f64,
    pub(super) start: Vector,
    pub(super) epsilon: f64,
}

impl Cleaning {
    pub(super) fn features(&self) -> usize {
        self.labels.data.train.features.columns()
    }

    /// Adds the model's metrics and the suspect rows.
    pub(super) fn add_findings(&self, x: &Vector, y: &Vector, report: &mut Report) {
        self.risk.add_metrics(y, report);
        let (labels, whole) = (&*self.labels, self.risk.whole());
        let (scores, weights) = (whole.scores(y.flat()), x.mapv(sigmoid).to_vec());
        let name = |scores| labels.encoding.classes().name(predicted_class(scores));
        let predictions = Vec::from_iter(scores.chunks(whole.outputs()).map(name));
        let verdict = &self.ranking.verdict(labels, scores);
        labels.add_metrics(|row| x[row] < 0.0, report);
        Suspects { labels, verdict, weights: &weights, predictions: &predictions }.add_to(report);
        let caption = "The weights of the training rows in the cleaned model.";
        report.pictures.push(labels.histogram("weight", &weights, caption));
    }
}

impl Problem for Cleaning {
    fn start_x(&self) -> Vector {
        self.start.clone()
    }

    fn start_y(&self) -> Vector {
        self.risk.zeros()
    }

    fn gradients(&self) -> Option<&dyn Gradients> {
        Some(&self.risk)
    }

    fn second_order(&self) -> Option<&dyn SecondOrder> {
        Some(&self.risk)
    }

    fn minibatches(&self) -> Option<&dyn Minibatches> {
        Some(&self.risk)
    }

    fn shards(&self) -> Option<&dyn Shards> {
        Some(self)
    }

    fn convexity(&self) -> Convexity {
        Convexity::Strong
    }

    fn constants(&self, x: &Vector) -> Constants {
        let [lower, upper] = [Level::Lower, Level::Upper].map(|level| self.risk.smoothness(level, x));
        let mut constants = Constants::new(2.0 * self.ridge, lower, upper);
        // Only the data curves an intercept, and by less and less as the scores grow.
        constants.strong_convexity.take_if(|_| self.risk.whole().columns() > self.features());
        constants
    }

    fn hints(&self) -> Hints {
        let mut hints = Hints::default();
        hints.epsilon = self.epsilon;
        hints.largest_move = Some(2.0);
        // The first few steps find the wrong labels. Later ones fit the validation rows by dropping right ones.
        hints.first_accuracy = 0.05;
        hints.early_stop = Some(0.2);
        hints
    }

    fn report(&self, x: &Vector, y: &Vector) -> Report {
        let (Labels { encoding, data, .. }, outputs) = (&*self.labels, self.risk.whole().outputs());
        let mut report = encoding.report(data, x.to_vec(), y.to_vec(), Link::Softmax, outputs);
        self.add_findings(x, y, &mut report);
        report
    }
}
