//! Each smooth loss's part of the duality gap.

use bilevel_core::structure::logistic::sigmoid;
use bilevel_core::structure::{Block, Loss};

use super::quadratic::Quadratic;
use crate::sparse::gap::LossAt;
use crate::sparse::loss::SmoothLoss;

impl LossAt for Quadratic<'_> {
    fn blocks(&self) -> &[Block] {
        self.blocks
    }

    fn sizes(&self) -> &[f64] {
        self.block_sizes()
    }

    fn value(&self) -> f64 {
        self.loss.kind.value(self.loss.rows, &self.loss.scores)
    }

    fn gap(&self, value: f64, cut: f64) -> f64 {
        let SmoothLoss { rows, kind, scores, .. } = &self.loss;
        let sum = |of: &dyn Fn(f64, f64) -> f64, points: &[f64]| -> f64 {
            let entries = points.iter().zip(&rows.targets).zip(rows.shares.iter().cycle());
            entries.filter(|&(_, &share)| share * cut > 0.0).map(|((&at, &b), share)| share * of(at, b)).sum()
        };
        match kind {
            Loss::Logistic => {
                sum(&|s, b| divergence(sigmoid(s), b, cut) + divergence(sigmoid(-s), 1.0 - b, cut), scores)
            }
            Loss::Softmax => sum(&|probability, b| divergence(probability, b, cut), &self.probabilities),
            Loss::Poisson => sum(&|s, b| divergence(s.exp(), b, cut) - cut * (b - s.exp()), scores),
            Loss::Huber => {
                let of_size = |size: f64, slope: f64| cut * slope * (size - slope + cut * slope / 2.0);
                sum(&|s, b| of_size((s - b).abs(), (s - b).abs().min(rows.parameter)), scores)
            }
            _ => cut * cut * value,
        }
    }

    fn slope_size(&self, value: f64, terms: f64) -> f64 {
        let rows = self.loss.rows;
        match self.loss.kind {
            Loss::Logistic | Loss::Softmax => terms + 1.0,
            Loss::Poisson => {
                let squares = rows.targets.iter().zip(&rows.shares).map(|(b, share)| share * b * b);
                (terms + 1.0) * squares.sum::<f64>().sqrt()
            }
            _ => terms + (2.0 * value).sqrt(),
        }
    }
}

/// One term of the Kullback-Leibler divergence from a model's mean of one that is moved by `cut` towards the target.
fn divergence(mean: f64, target: f64, cut: f64) -> f64 {
    let mean = mean.max(f64::MIN_POSITIVE);
    let shift = cut * (target - mean);
    if mean + shift > 0.0 { (mean + shift) * (shift / mean).ln_1p() } else { 0.0 }
}
