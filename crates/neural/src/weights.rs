//! A network's weights: one flat vector for the estimators, and a tensor for each layer.

use std::ops::Index;

use bilevel_core::{Random, SettingError, Vector, VectorExt};
use candle_core::backprop::GradStore;
use candle_core::{Result, Tensor, Var};

use crate::engine::{Engine, numbers};

/// A method keeps a few dozen vectors of the network's size.
const MOST_WEIGHTS: usize = 20_000_000;

/// One tensor of a [`Layout`].
#[derive(Clone, Copy)]
pub(crate) struct Slot(usize);

#[derive(Clone, Copy)]
enum Start {
    /// Normal, with variance 1 over the inputs that feed each output.
    Random,
    /// A row of ones and a row of zeros.
    Identity,
    Zero,
}

/// Every tensor is a matrix of inputs by outputs.
#[derive(Default)]
pub(crate) struct Layout(Vec<((usize, usize), Start)>);

impl Layout {
    pub(crate) fn matrix(&mut self, inputs: usize, outputs: usize) -> Slot {
        self.add((inputs, outputs), Start::Random)
    }

    /// A gain and a shift for each channel.
    pub(crate) fn affine(&mut self, channels: usize) -> Slot {
        self.add((2, channels), Start::Identity)
    }

    pub(crate) fn bias(&mut self, outputs: usize) -> Slot {
        self.add((1, outputs), Start::Zero)
    }

    fn add(&mut self, shape: (usize, usize), start: Start) -> Slot {
        self.0.push((shape, start));
        Slot(self.0.len() - 1)
    }

    pub(crate) fn size(&self) -> usize {
        self.0.iter().map(|((rows, columns), _)| rows * columns).sum()
    }

    pub(crate) fn check_size(&self) -> std::result::Result<(), SettingError> {
        match self.size() {
            ..=MOST_WEIGHTS => Ok(()),
            size => Err(SettingError::at(
                "channels",
                format!("makes a network of {size} weights, above the limit of {MOST_WEIGHTS}; lower it"),
            )),
        }
    }

    pub(crate) fn draw(&self, random: &mut Random) -> Vector {
        let mut weights = Vec::with_capacity(self.size());
        for &((rows, columns), start) in &self.0 {
            weights.extend(match start {
                Start::Random => random.normal_array(rows * columns) / (rows as f64).sqrt(),
                Start::Identity => Vector::from_shape_fn(rows * columns, |index| f64::from(index < columns)),
                Start::Zero => Vector::zeros(rows * columns),
            });
        }
        weights.into()
    }

    /// The tensors of a vector. Gradients flow to them if `is_tracked`.
    pub(crate) fn bind(&self, engine: &Engine, weights: &Vector, is_tracked: bool) -> Result<Weights> {
        let mut rest = weights.flat();
        let tensors = self.0.iter().map(|&(shape, _)| {
            let own;
            (own, rest) = rest.split_at(shape.0 * shape.1);
            tracked(engine.tensor(own, shape)?, is_tracked)
        });
        tensors.collect::<Result<_>>().map(Weights)
    }
}

pub(crate) fn tracked(tensor: Tensor, is_tracked: bool) -> Result<Tensor> {
    if is_tracked { Ok(Var::from_tensor(&tensor)?.into_inner()) } else { Ok(tensor) }
}

pub(crate) struct Weights(Vec<Tensor>);

impl Weights {
    /// The gradient in all of them, as one vector.
    pub(crate) fn gradient(&self, store: &GradStore) -> Result<Vector> {
        let of_tensor =
            |tensor: &Tensor| store.get(tensor).map_or(Ok(vec![0.0; tensor.elem_count()]), numbers);
        Ok(self.0.iter().map(of_tensor).collect::<Result<Vec<_>>>()?.concat().into())
    }
}

impl Index<Slot> for Weights {
    type Output = Tensor;

    fn index(&self, slot: Slot) -> &Tensor {
        &self.0[slot.0]
    }
}
