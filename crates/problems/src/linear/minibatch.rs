//! Minibatches of a smooth linear model. The terms are the rows of one risk after another, and all share the ridge.

use std::borrow::Cow;

use bilevel_core::{CompactBatch, Derivative, Level, Minibatch, Minibatches, Vector, VectorExt};

use super::batch::{Batch, Summation};
use super::hessian::add_ridge;
use super::hyperparameters::Hyperparameters;
use super::oracles::PenalizedRisk;
use super::risk::EmpiricalRisk;

impl Minibatches for PenalizedRisk {
    fn terms(&self, level: Level) -> usize {
        self.risks(level).0.iter().map(EmpiricalRisk::len).sum()
    }

    fn minibatch(&self, level: Level) -> Box<dyn Minibatch + '_> {
        Box::new(RiskBatch {
            problem: self,
            level,
            terms: self.terms(level) as f64,
            rows: self.risks(level).0.iter().map(Batch::new).collect(),
            factors: Vec::new(),
            x: Vector::zeros(0),
            penalties: Cow::default(),
        })
    }
}

struct RiskBatch<'a> {
    problem: &'a PenalizedRisk,
    level: Level,
    terms: f64,
    rows: Vec<Batch<'a>>,
    /// The factor on each chosen row.
    factors: Vec<f64>,
    /// The penalties, and the x that they belong to if it sets them.
    x: Vector,
    penalties: Cow<'a, [f64]>,
}

impl RiskBatch<'_> {
    fn sum(&mut self, derivative: Derivative<'_>, mut notes: Option<&mut [f64]>, out: &mut Vector) {
        let (note_size, share) = (self.note_size(derivative), 1.0 / self.factors.len() as f64);
        let mut summation = |rows: &Batch<'_>| {
            let own = notes.as_mut().and_then(|notes| notes.split_off_mut(..rows.risk.len() * note_size));
            own.map_or(Summation::Scaled(share), Summation::Exchanged)
        };
        let mut directions = derivative.direction().map(|v| self.problem.models(v));
        let mut direction = || directions.as_mut().and_then(Iterator::next);
        if !derivative.is_in_x() {
            let pairs = self.rows.iter_mut().zip(self.problem.slots(self.level, out));
            return pairs.for_each(|(rows, out)| rows.sum(direction(), summation(rows), out));
        }
        out.fill(0.0);
        if self.problem.weighs_rows(self.level) {
            let mut summation = summation(&self.rows[0]);
            for ((row, term), weight) in self.rows[0].by_row(direction()).zip(&self.factors) {
                out[row] = summation.take(row, (1.0 - weight) * term);
            }
        }
    }
}

impl Minibatch for RiskBatch<'_> {
    fn move_to(&mut self, terms: &[usize], x: &Vector, y: &Vector) {
        let Self { problem, level, .. } = *self;
        if problem.weighs_rows(level) {
            self.penalties = problem.penalties(level, x);
        } else if level == Level::Lower && self.x != *x {
            self.x.clone_from(x);
            self.penalties = problem.penalties(level, x);
        }
        self.factors.clear();
        self.factors.extend(terms.iter().copied().map(problem.row_factors(level, x)));
        let mut first = 0;
        for (rows, model) in self.rows.iter_mut().zip(problem.models(y)) {
            let own = first..first + rows.risk.len();
            let places = terms.iter().filter(|term| own.contains(term)).map(|term| term - first);
            // Where there are several risks, all rows have the same factor.
            rows.move_to(model, places, |i| self.terms * self.factors[i]);
            first = own.end;
        }
    }

    fn mean(&mut self, derivative: Derivative<'_>, out: &mut Vector) {
        self.sum(derivative, None, out);
        self.add_shared(derivative, out);
    }

    fn compact(&mut self) -> Option<&mut dyn CompactBatch> {
        Some(self)
    }
}

impl CompactBatch for RiskBatch<'_> {
    fn note_size(&self, derivative: Derivative<'_>) -> usize {
        if derivative.is_in_x() {
            self.problem.weighs_rows(self.level).into()
        } else {
            self.problem.whole().outputs()
        }
    }

    fn exchange(&mut self, derivative: Derivative<'_>, notes: &mut [f64], change: &mut Vector) {
        self.sum(derivative, Some(notes), change);
    }

    fn add_shared(&mut self, derivative: Derivative<'_>, out: &mut Vector) {
        let Some(tuned) = self.problem.tuned(self.level) else { return };
        for (index, rows) in self.rows.iter().enumerate() {
            let model = index * rows.weights.len()..(index + 1) * rows.weights.len();
            let v = derivative.direction().map_or(&rows.weights[..], |v| &v.flat()[model.clone()]);
            let penalties = self.problem.of_model(self.level, &self.penalties, index);
            if !derivative.is_in_x() {
                let out = &mut out.flat_mut()[model];
                rows.risk.add_anchor_product(v, out);
                add_ridge(penalties, self.problem.width(), v, out);
            } else if let Hyperparameters::Penalties(tuned) = tuned {
                let factor = if derivative.direction().is_some() { 1.0 } else { 0.5 };
                tuned.add_gradient(penalties, factor, [&rows.weights, v], out);
            }
        }
    }
}
