//! The oracles of hyper-cleaning with a two-layer network (Liu et al. 2024, equation 24). The ridge term is our
//! addition: without it the lower problem has no minimum.
//!
//! y holds the first layer, a row of hidden units for each column, and then the second, a row of classes for each
//! hidden unit. Each ends with its intercepts.

use std::ops::Range;

use bilevel_core::{
    Convexity, Gradients, Hints, Level, Problem, Random, Report, Shards, Values, Vector, VectorExt,
};
use ndarray::s;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::labels::Labels;
use super::model::Cleaning;
use crate::linear::unscale;

#[derive(Clone, Copy, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub(super) enum Activation {
    /// `1 / (1 + exp(-z))`.
    Sigmoid,
    /// `tanh(z)`.
    Tanh,
    /// `z sigmoid(z)`, a smooth rectifier.
    Swish,
}

impl From<Activation> for bilevel_linalg::Activation {
    fn from(activation: Activation) -> Self {
        match activation {
            Activation::Sigmoid => Self::Sigmoid,
            Activation::Tanh => Self::Tanh,
            Activation::Swish => Self::Swish,
        }
    }
}

pub(super) struct Network {
    /// The data and the settings. Its risks are those of the network, and leave the ridge term to this.
    cleaning: Cleaning,
    units: usize,
    /// Where y holds each layer's coefficients, which are penalised.
    coefficients: [Range<usize>; 2],
    start_y: Vector,
}

impl Network {
    /// Draws the coefficients as Glorot and Bengio (2010) do. At 0 all hidden units would stay alike.
    pub(super) fn new(cleaning: Cleaning, units: usize, mut random: Random) -> Self {
        let (features, train) = (cleaning.features(), cleaning.risk.whole());
        let classes = train.outputs();
        let (first_size, intercepts) = (train.columns() * units, train.columns() - features);
        let coefficients = [0..features * units, first_size..first_size + units * classes];
        let mut start_y = Vector::zeros(first_size + (units + intercepts) * classes);
        for (range, fan) in coefficients.iter().zip([features + units, units + classes]) {
            let limit = (6.0 / fan as f64).sqrt();
            random.uniform_array(range.len(), -limit, limit).move_into(start_y.slice_mut(s![range.clone()]));
        }
        Self { cleaning, units, coefficients, start_y }
    }

    fn ridge_value(&self, y: &Vector) -> f64 {
        let square = |range: &Range<usize>| {
            let layer = ndarray::aview1(&y.flat()[range.clone()]);
            layer.dot(&layer)
        };
        self.cleaning.ridge * self.coefficients.iter().map(square).sum::<f64>()
    }
}

impl Problem for Network {
    fn start_x(&self) -> Vector {
        self.cleaning.start_x()
    }

    fn start_y(&self) -> Vector {
        self.start_y.clone()
    }

    fn gradients(&self) -> Option<&dyn Gradients> {
        Some(self)
    }

    fn shards(&self) -> Option<&dyn Shards> {
        Some(self)
    }

    fn rows(&self, level: Level) -> Option<usize> {
        self.cleaning.rows(level)
    }

    fn convexity(&self) -> Convexity {
        Convexity::Nonconvex
    }

    fn hints(&self) -> Hints {
        self.cleaning.hints()
    }

    fn report(&self, x: &Vector, y: &Vector) -> Report {
        let (first, second) = y.flat().split_at(self.coefficients[1].start);
        let (mut report, Labels { encoding, data, .. }) =
            (Report::new(x.to_vec(), first.to_vec()), &*self.cleaning.labels);
        unscale(&mut report.y, self.units, encoding.offsets.flat(), encoding.scales.flat());
        unscale(&mut report.y, self.units, &data.scaling.offsets, &data.scaling.scales);
        report.y.extend(second);
        self.cleaning.add_findings(x, y, &mut report);
        report
    }
}

impl Shards for Network {
    fn weights(&self, nodes: usize) -> Vec<f64> {
        self.cleaning.weights(nodes)
    }

    fn shard(&self, node: usize, nodes: usize) -> Box<dyn Problem> {
        let (coefficients, start_y) = (self.coefficients.clone(), self.start_y.clone());
        self.cleaning.part((node, nodes), |cleaning| Self {
            cleaning,
            units: self.units,
            coefficients,
            start_y,
        })
    }
}

impl Values for Network {
    fn may_overlap(&self) -> bool {
        self.cleaning.risk.may_overlap()
    }

    fn value(&self, level: Level, x: &Vector, y: &Vector) -> f64 {
        self.cleaning.risk.value(level, x, y) + if level == Level::Lower { self.ridge_value(y) } else { 0.0 }
    }
}

impl Gradients for Network {
    fn gradient_x(&self, level: Level, x: &Vector, y: &Vector, out: &mut Vector) {
        self.cleaning.risk.gradient_x(level, x, y, out);
    }

    fn gradient_y(&self, level: Level, x: &Vector, y: &Vector, out: &mut Vector) {
        self.value_and_gradient_y(level, x, y, out);
    }

    fn value_and_gradient_y(&self, level: Level, x: &Vector, y: &Vector, out: &mut Vector) -> f64 {
        let loss = self.cleaning.risk.value_and_gradient_y(level, x, y, out);
        if level == Level::Upper {
            return loss;
        }
        for range in &self.coefficients {
            let pairs = out.flat_mut()[range.clone()].iter_mut().zip(&y.flat()[range.clone()]);
            pairs.for_each(|(entry, weight)| *entry += 2.0 * self.cleaning.ridge * weight);
        }
        loss + self.ridge_value(y)
    }
}
