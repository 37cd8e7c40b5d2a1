//! A linear model whose ridge penalties are tuned, as a problem.

use std::sync::Arc;

use bilevel_core::{
    Bounds, Constants, Convexity, Direct, Estimate, Failure, Gradients, Hints, Level, Problem,
};
use bilevel_core::{
    Metric, Minibatches, Report, Scores, SecondOrder, Shards, Validated, Vector, Warnings, Work,
};
use bilevel_data::Data;

use super::direct::Solver;
use crate::linear::{Encoding, Hyperparameters, Loss, PenalizedRisk, Penalties, Scoring};

/// Enough to tell apart the points of a scan along one penalty.
const SCAN_ACCURACY: f64 = 3e-3;

pub(crate) struct Penalized {
    pub(crate) data: Arc<Data>,
    pub(crate) encoding: Arc<Encoding>,
    pub(crate) risk: PenalizedRisk,
    pub(super) start: Vector,
    /// Where every model starts.
    pub(super) first_model: Vec<f64>,
    pub(super) bounds: Bounds,
    pub(super) y_bounds: Option<Bounds>,
    pub(super) solver: Option<Solver>,
    /// Whether the run's estimator uses that solver.
    pub(super) is_direct: bool,
    pub(super) warnings: Warnings,
}

impl Penalized {
    pub(super) fn penalties(&self) -> &Penalties {
        let Hyperparameters::Penalties(penalties) = &*self.risk.hyperparameters else {
            unreachable!("x holds penalties")
        };
        penalties
    }
}

impl Problem for Penalized {
    fn start_x(&self) -> Vector {
        self.start.clone()
    }

    fn start_y(&self) -> Vector {
        self.first_model.repeat(self.risk.folds.train.len()).into()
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

    fn y_bounds(&self) -> Option<&Bounds> {
        self.y_bounds.as_ref()
    }

    fn is_searchable(&self) -> bool {
        false
    }

    fn direct(&self) -> Option<&dyn Direct> {
        self.solver.is_some().then_some(self)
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
        constants.lower_smoothness =
            Some(self.risk.smoothness(Level::Lower, x)).filter(|bound| bound.is_finite());
        constants.upper_smoothness =
            Some(self.risk.smoothness(Level::Upper, x)).filter(|bound| bound.is_finite());
        constants
    }

    fn hints(&self) -> Hints {
        let mut hints = Hints::default();
        hints.epsilon = self.risk.whole().epsilon();
        hints.largest_move = Some(2.0);
        if self.is_direct && self.start.len() == 1 {
            hints.first_accuracy = SCAN_ACCURACY;
        }
        hints
    }

    fn report(&self, x: &Vector, y: &Vector) -> Report {
        self.describe(x, self.risk.reported_model(y), &self.risk.validation_scores(y))
    }
}

impl Direct for Penalized {
    fn solve(
        &self,
        x: &Vector,
        y: &mut Vector,
        accuracy: f64,
        gradient: Option<&mut Vector>,
        work: &mut Work,
    ) -> Result<Estimate, Failure> {
        let solver = self.solver.as_ref().expect("only a problem with a solver offers it");
        solver.solve((&self.risk, self.penalties()), (x, y), accuracy, gradient, work)
    }
}

impl Validated for Penalized {
    fn loss_name(&self) -> &'static str {
        if self.risk.whole().loss == Loss::Squared { "mse" } else { "loss" }
    }

    fn scores(&self, metric: Metric, y: &Vector) -> Option<Scores> {
        if metric == Metric::Auc {
            let scoring = Scoring::new(&self.data, &self.encoding, self.risk.whole().loss);
            return scoring.validation_auc(&self.risk.validation_scores(y));
        }
        self.risk.scores(metric, y)
    }

    fn coefficients(&self, y: &Vector) -> Vec<f64> {
        self.in_file_units(self.risk.mean_model(y))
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
            first_model: self.first_model.clone(),
            y_bounds: self.y_bounds.clone(),
            solver: None,
            is_direct: false,
            warnings: self.warnings.clone(),
        })
    }
}
