//! The oracles of a smooth linear model, where x sets either the penalties or the training rows' weights:
//!
//! ```text
//! F = mean over folds of the validation loss,    f = sum over models of (weighted training loss + ridge term)
//! ```

use std::borrow::Cow;
use std::slice::{Chunks, ChunksMut};
use std::sync::Arc;

use bilevel_core::structure::logistic::sigmoid;
use bilevel_core::{Curvature, Gradients, Level, Report, SecondOrder, Values, Vector, VectorExt};
use bilevel_data::{Data, Samples, Validation};

use super::folds::{Folds, MANY_FOLDS};
use super::hessian::{Hessian, add_ridge, ridge_value};
use super::hyperparameters::Hyperparameters;
use super::metrics::add_split_metrics;
use super::risk::EmpiricalRisk;

pub(crate) struct PenalizedRisk {
    pub(crate) folds: Folds<EmpiricalRisk>,
    pub(crate) hyperparameters: Arc<Hyperparameters>,
}

impl PenalizedRisk {
    /// The part of one node's rows, with their shares divided by its weight.
    pub(crate) fn part(&self, data: &Data, node: usize, nodes: usize) -> Self {
        let weight = data.train.shares_of(nodes)[node];
        let parts = |risks: &[EmpiricalRisk], samples: &Samples| {
            risks.iter().map(|risk| risk.part(|row| samples.owner(row, nodes) == node, weight)).collect()
        };
        let held_out =
            if let Validation::HoldOut(samples) = &data.validation { samples } else { &data.train };
        let (train, validation) =
            (parts(&self.folds.train, &data.train), parts(&self.folds.validation, held_out));
        Self {
            folds: Folds { train, validation, test: None },
            hyperparameters: Arc::clone(&self.hyperparameters),
        }
    }

    /// The risk of all training rows, whose model is the one reported.
    pub(crate) fn whole(&self) -> &EmpiricalRisk {
        &self.folds.train[self.folds.train.len() - 1]
    }

    pub(crate) fn zeros(&self) -> Vector {
        Vector::zeros(self.folds.train.len() * self.whole().columns() * self.whole().outputs())
    }

    pub(super) fn models<'a>(&self, y: &'a Vector) -> Chunks<'a, f64> {
        y.flat().chunks(y.len() / self.folds.train.len())
    }

    pub(crate) fn reported_model<'a>(&self, y: &'a Vector) -> &'a [f64] {
        self.models(y).last().unwrap_or_default()
    }

    /// The parts of a gradient that a level's risks must write. It sets the rest to 0.
    pub(super) fn slots<'a>(&self, level: Level, out: &'a mut Vector) -> ChunksMut<'a, f64> {
        let size = out.len() / self.folds.train.len();
        let (used, rest) = out.flat_mut().split_at_mut(size * self.risks(level).0.len());
        rest.fill(0.0);
        used.chunks_mut(size)
    }

    /// A level's risks, and the factor on each.
    pub(super) fn risks(&self, level: Level) -> (&[EmpiricalRisk], f64) {
        match level {
            Level::Upper => (&self.folds.validation, 1.0 / self.folds.validation.len() as f64),
            Level::Lower => (&self.folds.train, 1.0),
        }
    }

    /// What x sets at a level, which at the upper is nothing.
    pub(super) fn tuned(&self, level: Level) -> Option<&Hyperparameters> {
        (level == Level::Lower).then_some(&self.hyperparameters)
    }

    pub(super) fn weighs_rows(&self, level: Level) -> bool {
        matches!(self.tuned(level), Some(Hyperparameters::RowWeights { .. }))
    }

    /// The factor on each row's loss.
    pub(super) fn row_factors(&self, level: Level, x: &Vector) -> impl Fn(usize) -> f64 + Copy + Sync {
        let (weighs_rows, factor) = (self.weighs_rows(level), self.risks(level).1);
        move |row| if weighs_rows { sigmoid(x[row]) } else { factor }
    }

    pub(super) fn penalties(&self, level: Level, x: &Vector) -> Cow<'_, [f64]> {
        match self.tuned(level) {
            Some(Hyperparameters::Penalties(penalties)) => penalties.at(x).into(),
            Some(Hyperparameters::RowWeights { penalties }) => penalties.into(),
            None => Cow::default(),
        }
    }

    /// One model's part of a level's [`penalties`](Self::penalties).
    pub(super) fn of_model<'a>(&self, level: Level, all: &'a [f64], model: usize) -> &'a [f64] {
        match self.tuned(level) {
            Some(Hyperparameters::Penalties(penalties)) => penalties.of_model(all, model),
            _ => all,
        }
    }

    /// The neighbouring weights that share a penalty: a whole row of the table, or one.
    pub(super) fn width(&self) -> usize {
        match &*self.hyperparameters {
            Hyperparameters::Penalties(penalties) => penalties.width,
            Hyperparameters::RowWeights { .. } => self.whole().outputs(),
        }
    }

    /// A bound on the norm of a level's Hessian.
    pub(crate) fn smoothness(&self, level: Level, x: &Vector) -> f64 {
        let (risks, factor) = self.risks(level);
        factor * risks.iter().map(EmpiricalRisk::smoothness).fold(0.0, f64::max)
            + self.penalties(level, x).iter().copied().fold(0.0, f64::max)
    }

    /// The scores of the validation rows, as [`Scoring`](super::Scoring) takes them.
    pub(crate) fn validation_scores(&self, y: &Vector) -> Vec<f64> {
        self.folds
            .validation
            .iter()
            .zip(self.models(y))
            .flat_map(|(risk, model)| risk.scores(model))
            .collect()
    }

    pub(crate) fn add_metrics(&self, y: &Vector, report: &mut Report) {
        let mut add = |split: &str, pairs: Vec<(&EmpiricalRisk, &[f64])>| {
            let loss: f64 = pairs.iter().map(|(risk, model)| risk.value(model, |_| 1.0)).sum();
            let accuracies = pairs.iter().map(|(risk, model)| risk.accuracy(model)).collect();
            add_split_metrics(report, split, loss / pairs.len() as f64, accuracies);
        };
        add("validation", self.folds.validation.iter().zip(self.models(y)).collect());
        self.folds.test.iter().for_each(|test| add("test", vec![(test, self.reported_model(y))]));
    }

    fn gradient(&self, level: Level, x: &Vector, y: &Vector, wants_value: bool, out: &mut Vector) -> f64 {
        let (risks, penalties, mut value) = (self.risks(level).0, self.penalties(level, x), 0.0);
        for (index, (model, out)) in self.models(y).zip(self.slots(level, out)).enumerate() {
            let (risk, penalties) = (&risks[index], self.of_model(level, &penalties, index));
            value += risk.gradient(model, self.row_factors(level, x), wants_value, out);
            add_ridge(penalties, self.width(), model, out);
            if wants_value {
                value += ridge_value(penalties, self.width(), model);
            }
        }
        value
    }
}

impl Values for PenalizedRisk {
    fn may_overlap(&self) -> bool {
        !self.whole().design.is_shared()
    }

    fn value(&self, level: Level, x: &Vector, y: &Vector) -> f64 {
        let penalties = self.penalties(level, x);
        let of_model = |(index, (risk, model)): (usize, (&EmpiricalRisk, &[f64]))| {
            risk.value(model, self.row_factors(level, x))
                + ridge_value(self.of_model(level, &penalties, index), self.width(), model)
        };
        self.risks(level).0.iter().zip(self.models(y)).enumerate().map(of_model).sum()
    }
}

impl Gradients for PenalizedRisk {
    fn gradient_x(&self, level: Level, x: &Vector, y: &Vector, out: &mut Vector) {
        out.fill(0.0);
        match self.tuned(level) {
            Some(Hyperparameters::Penalties(tuned)) => {
                let penalties = tuned.at(x);
                for (index, model) in self.models(y).enumerate() {
                    tuned.add_gradient(tuned.of_model(&penalties, index), 0.5, [model, model], out);
                }
            }
            Some(Hyperparameters::RowWeights { .. }) => {
                self.whole().row_losses(y.flat(), out.flat_mut());
                out.zip_mut_with(x, |entry, &x| *entry *= sigmoid(x) * sigmoid(-x));
            }
            None => {}
        }
    }

    fn gradient_y(&self, level: Level, x: &Vector, y: &Vector, out: &mut Vector) {
        self.gradient(level, x, y, false, out);
    }

    fn value_and_gradient_y(&self, level: Level, x: &Vector, y: &Vector, out: &mut Vector) -> f64 {
        self.gradient(level, x, y, true, out)
    }
}

impl SecondOrder for PenalizedRisk {
    fn curvature(&self, level: Level) -> Box<dyn Curvature + '_> {
        let hessians = self.risks(level).0.iter().map(|risk| Hessian::new(risk, self.width())).collect();
        Box::new(RiskCurvature { problem: self, level, hessians, y: self.zeros() })
    }
}

struct RiskCurvature<'a> {
    problem: &'a PenalizedRisk,
    level: Level,
    hessians: Vec<Hessian<'a>>,
    y: Vector,
}

impl Curvature for RiskCurvature<'_> {
    fn move_to(&mut self, x: &Vector, y: &Vector) {
        self.y.assign(y);
        let penalties = self.problem.penalties(self.level, x);
        let factors = if self.problem.weighs_rows(self.level) { x.len() } else { 1 };
        for (index, (hessian, model)) in self.hessians.iter_mut().zip(self.problem.models(y)).enumerate() {
            let penalties = self.problem.of_model(self.level, &penalties, index);
            hessian.move_to(model, (0..factors).map(self.problem.row_factors(self.level, x)), penalties);
        }
    }

    fn hessian_product(&mut self, v: &Vector, out: &mut Vector) {
        let pairs = self.problem.models(v).zip(self.problem.slots(self.level, out));
        self.hessians.iter().zip(pairs).for_each(|(hessian, (v, out))| hessian.product(v, out));
    }

    fn cross_product(&mut self, v: &Vector, out: &mut Vector) {
        out.fill(0.0);
        let hessian = &self.hessians[0];
        match self.problem.tuned(self.level) {
            Some(Hyperparameters::Penalties(tuned)) => {
                for (hessian, pair) in
                    self.hessians.iter().zip(self.problem.models(&self.y).zip(self.problem.models(v)))
                {
                    tuned.add_gradient(&hessian.penalties, 1.0, pair.into(), out);
                }
            }
            Some(Hyperparameters::RowWeights { .. }) => {
                self.problem.whole().row_slopes(&hessian.residuals, v.flat(), out.flat_mut());
                let pairs = out.iter_mut().zip(&hessian.factors);
                pairs.for_each(|(entry, weight)| *entry *= weight * (1.0 - weight));
            }
            None => {}
        }
    }

    fn precondition(&mut self, r: &Vector, out: &mut Vector) {
        out.assign(r);
        if self.level == Level::Lower {
            let folds = self.hessians.len() - 1;
            for (model, out) in self.problem.slots(self.level, out).enumerate() {
                self.hessians[if folds > MANY_FOLDS { folds } else { model }].precondition(out);
            }
        }
    }
}
