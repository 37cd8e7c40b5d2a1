//! A linear model whose ridge penalties are tuned, as a problem.

use std::sync::Arc;

use bilevel_core::{Bounds, Column, Constants, Convexity, Gradients, Hints, Level, Problem, Report};
use bilevel_core::{Metric, Minibatches, Scores, SecondOrder, Shards, Validated, Vector};
use bilevel_data::Data;

use crate::linear::{Encoding, Hyperparameters, PenalizedRisk, Penalties, Scoring};

pub(crate) struct Penalized {
    pub(crate) data: Arc<Data>,
    pub(crate) encoding: Arc<Encoding>,
    pub(crate) risk: PenalizedRisk,
    pub(super) start: Vector,
    pub(super) bounds: Bounds,
    pub(super) epsilon: f64,
}

impl Problem for Penalized {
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

    fn x_bounds(&self) -> Option<&Bounds> {
        Some(&self.bounds)
    }

    fn shards(&self) -> Option<&dyn Shards> {
        Some(self)
    }

    fn validated(&self) -> Option<&dyn Validated> {
        Some(self)
    }

    fn convexity(&self) -> Convexity {
        Convexity::Strong
    }

    fn constants(&self, x: &Vector) -> Constants {
        // The least penalty would be a poor mu: the data usually curves the model far more.
        let mut constants = Constants::default();
        constants.lower_smoothness = Some(self.risk.smoothness(Level::Lower, x));
        constants.upper_smoothness = Some(self.risk.smoothness(Level::Upper, x));
        constants
    }

    fn hints(&self) -> Hints {
        let mut hints = Hints::default();
        hints.epsilon = self.epsilon;
        hints.largest_move = Some(2.0);
        hints
    }

    fn report(&self, x: &Vector, y: &Vector) -> Report {
        let (model, link) = (self.risk.reported_model(y).to_vec(), self.risk.whole().loss.link());
        let (outputs, features) = (self.encoding.outputs(), self.encoding.feature_names(&self.data));
        let mut report = self.encoding.report(&self.data, x.exp().to_vec(), model, link, outputs);
        let mut table = self.encoding.coefficient_table(features, &report.y);
        if let Hyperparameters::Penalties(Penalties { classes: 1, .. }) = *self.risk.hyperparameters {
            let of_features = report.x.iter().copied().cycle().take(features.len());
            let penalties = of_features.chain([0.0]).take(report.y.len() / outputs);
            table = table.with("penalty", Column::Numbers(penalties.collect()));
        }
        report.tables.push(table);
        let (validation, test) = self.risk.held_out_scores(y);
        let scoring = Scoring::new(&self.data, &self.encoding, self.risk.whole().loss);
        scoring.add_to(&mut report, &validation, test.as_deref());
        report
    }
}

impl Validated for Penalized {
    fn loss_name(&self) -> &'static str {
        if self.encoding.classes.is_some() { "loss" } else { "mse" }
    }

    fn scores(&self, metric: Metric, y: &Vector) -> Option<Scores> {
        self.risk.scores(metric, y)
    }

    fn coefficients(&self, y: &Vector) -> Vec<f64> {
        let (model, link) = (self.risk.mean_model(y), self.risk.whole().loss.link());
        self.encoding.report(&self.data, Vec::new(), model, link, self.encoding.outputs()).y
    }
}

impl Shards for Penalized {
    fn weights(&self, nodes: usize) -> Vec<f64> {
        self.data.train.shares_of(nodes)
    }

    fn shard(&self, node: usize, nodes: usize) -> Box<dyn Problem> {
        Box::new(Self {
            data: Arc::clone(&self.data),
            encoding: Arc::clone(&self.encoding),
            risk: self.risk.part(&self.data, node, nodes),
            start: self.start.clone(),
            bounds: self.bounds.clone(),
            epsilon: self.epsilon,
        })
    }
}
