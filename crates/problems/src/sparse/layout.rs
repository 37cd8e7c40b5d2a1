//! A split's rows as a sparse model sees them: by columns, with the members of a group as neighbours.

use std::sync::Arc;

use bilevel_core::structure::{Loss, WeightedRows};
use bilevel_core::{SettingError, Warnings};
use bilevel_data::{Data, Samples};
use bilevel_linalg::{ColumnMatrix, Matrix};

use super::shape::Shape;
use crate::linear::{Columns, Encoding, Precision, check_room, quantile, shares};

pub(super) struct Layout {
    pub(super) data: Arc<Data>,
    pub(super) encoding: Encoding,
    pub(super) shape: Shape,
    pub(super) loss: Loss,
    /// Its threshold or quantile.
    pub(super) parameter: f64,
    pub(super) train: Split,
    pub(super) test: Option<Split>,
}

/// All rows of a split, from which a model's are chosen.
#[derive(Clone)]
pub(super) struct Split {
    pub(super) matrix: Arc<ColumnMatrix>,
    /// Quantities, or the indices of classes.
    pub(super) targets: Vec<f64>,
    pub(super) weights: Vec<f64>,
    outputs: usize,
    is_softmax: bool,
    parameter: f64,
}

/// The training features, where they are stored by column.
struct TrainingColumns(Arc<Data>);

impl AsRef<[f64]> for TrainingColumns {
    fn as_ref(&self) -> &[f64] {
        match &self.0.train.features {
            Matrix::Dense(dense) => dense.t().to_slice().unwrap_or_default(),
            _ => &[],
        }
    }
}

impl Layout {
    pub(super) fn new(
        data: Arc<Data>,
        mut encoding: Encoding,
        shape: Shape,
        (loss, parameter): (Loss, f64),
        warnings: &Warnings,
    ) -> Result<Self, SettingError> {
        check_room(&data, shape.width() as f64 * encoding.outputs() as f64, 0)?;
        let matrix = match TrainingColumns(Arc::clone(&data)) {
            stored if stored.as_ref().is_empty() => ColumnMatrix::new(&data.train.features),
            stored => ColumnMatrix::sharing(Arc::new(stored), data.train.targets.len()),
        };
        let columns = Columns::new(&data, warnings);
        if shape.has_intercept {
            // About its first entry a constant target has an exact mean, and so is seen to be constant.
            encoding.centre(matrix.centres().into(), &data.train, data.train.targets[0]);
            if data.train.weights.is_some() {
                columns.centre_far(&mut encoding, Precision::F32.reach());
            }
            match loss {
                Loss::Poisson => encoding.target_offset = 0.0,
                Loss::Huber | Loss::Quantile => {
                    let (targets, weights) = (&data.train.targets, data.train.weights.clone());
                    let level = if loss == Loss::Quantile { parameter } else { 0.5 };
                    encoding.target_offset =
                        quantile(targets, &weights.unwrap_or_else(|| vec![1.0; targets.len()]), level);
                }
                _ => {}
            }
        }
        encoding.silenced = columns.noise(&data, &encoding.offsets, warnings);
        encoding.silenced.iter().for_each(|&column| encoding.offsets[column] = 0.0);
        let train = Split::new(matrix, &data.train, &encoding, &shape, (loss, parameter));
        let mut layout = Self { data, encoding, shape, loss, parameter, train, test: None };
        layout.test = layout.data.test.as_ref().map(|test| layout.split(test));
        Ok(layout)
    }

    pub(super) fn split(&self, samples: &Samples) -> Split {
        Split::new(
            ColumnMatrix::new(&samples.features),
            samples,
            &self.encoding,
            &self.shape,
            (self.loss, self.parameter),
        )
    }

    /// The coefficients of a fold's outputs, as a table of the data's columns by outputs, with any intercepts last.
    pub(super) fn table(&self, fold: &[f64]) -> Vec<f64> {
        let (outputs, mut weights) = (self.encoding.outputs(), vec![0.0; fold.len()]);
        for (output, model) in fold.chunks(self.shape.width()).enumerate() {
            for (place, weight) in model.iter().enumerate() {
                // Adding 0 turns -0 into 0.
                weights[self.shape.order.get(place).unwrap_or(&place) * outputs + output] = weight + 0.0;
            }
        }
        weights
    }
}

impl Split {
    fn new(
        mut matrix: ColumnMatrix,
        samples: &Samples,
        encoding: &Encoding,
        shape: &Shape,
        (loss, parameter): (Loss, f64),
    ) -> Self {
        encoding.silenced.iter().for_each(|&column| matrix.clear(column));
        matrix.reorder(&shape.order);
        if shape.has_intercept {
            matrix
                .add_intercept(&Vec::from_iter(shape.order.iter().map(|&feature| encoding.offsets[feature])));
        }
        Self {
            matrix: Arc::new(matrix),
            targets: encoding.targets(samples),
            weights: encoding.weights(samples).unwrap_or_else(|| vec![1.0; samples.targets.len()]),
            outputs: encoding.outputs(),
            is_softmax: loss == Loss::Softmax,
            parameter,
        }
    }

    /// The models of one fold: one for each class against the rest, or else one.
    pub(super) fn models(&self) -> usize {
        if self.is_softmax { 1 } else { self.outputs }
    }

    /// The weights of some rows, or of all, with 0 for the others. Unless they are summed, they add up to 1.
    pub(super) fn shares(&self, rows: Option<&[usize]>, is_summed: bool) -> Result<Vec<f64>, SettingError> {
        let mut weights = if rows.is_some() { vec![0.0; self.weights.len()] } else { self.weights.clone() };
        rows.into_iter().flatten().for_each(|&row| weights[row] = self.weights[row]);
        let shares = shares(weights.iter().copied())?;
        Ok(if is_summed { weights } else { shares })
    }

    /// The rows of one of a fold's [`models`](Self::models).
    pub(super) fn rows(&self, model: usize, shares: Vec<f64>) -> WeightedRows {
        let mut rows = WeightedRows::new(Arc::clone(&self.matrix), self.targets.clone(), shares);
        rows.parameter = self.parameter;
        if self.outputs > 1 {
            let classes = if self.is_softmax { 0..self.outputs } else { model..model + 1 };
            let of_class = |class: usize| self.targets.iter().map(move |&own| f64::from(own == class as f64));
            rows.targets = classes.flat_map(of_class).collect();
        }
        rows
    }
}
