//! The rows of each sparse model. They hold the matrix by columns, with the members of a group as neighbours.

use std::sync::Arc;

use bilevel_core::structure::{Fold, Loss, WeightedRows};
use bilevel_core::{Context, SettingError, Warnings};
use bilevel_data::{Data, Samples, Validation};
use bilevel_linalg::ColumnMatrix;

use crate::linear::{Columns, Encoding, Folds, MANY_FOLDS, Precision, check_room, shares};

/// How far the targets of a model that sees one class only are moved inwards, to give it a finite intercept.
const ONE_CLASS_SLACK: f64 = 1e-4;
/// What a model and its solver keep for each row: its target and share, and two numbers to work with.
const NUMBERS_A_ROW: usize = 4;

/// Each of the [`Folds`] has a model for each output, which is one class against the rest.
pub(super) struct Layout {
    /// The feature in each place of a model.
    pub(super) order: Vec<usize>,
    pub(super) encoding: Encoding,
    /// The test rows of each output.
    pub(super) test: Option<Vec<WeightedRows>>,
}

impl Layout {
    pub(super) fn new(
        data: &Data,
        order: Vec<usize>,
        loss: Loss,
        intercept: bool,
        context: &Context,
    ) -> Result<(Self, Vec<Fold>), SettingError> {
        let warnings = context.warnings();
        let mut encoding = Encoding::new(data, loss == Loss::Logistic, intercept, context)?;
        let outputs = encoding.outputs();
        check_room(
            data,
            (order.len() + usize::from(intercept)) as f64 * outputs as f64,
            NUMBERS_A_ROW * outputs,
        )?;
        let (matrix, columns) = (ColumnMatrix::new(&data.train.features), Columns::new(data, warnings));
        if intercept {
            // About its first entry a constant target has an exact mean, and so is seen to be constant.
            encoding.centre(matrix.centres().into(), &data.train, data.train.targets[0]);
            if data.train.weights.is_some() {
                columns.centre_far(&mut encoding, Precision::F32.reach());
            }
        }
        encoding.silenced = columns.noise(data, &encoding.offsets, warnings);
        encoding.silenced.iter().for_each(|&column| encoding.offsets[column] = 0.0);
        let lay_out = |mut matrix: ColumnMatrix, samples: &Samples| {
            encoding.silenced.iter().for_each(|&column| matrix.clear(column));
            matrix.reorder(&order);
            if intercept {
                matrix.add_intercept(&Vec::from_iter(order.iter().map(|&feature| encoding.offsets[feature])));
            }
            selector(samples, Arc::new(matrix), encoding.targets(samples), encoding.outputs())
        };
        let of_split = |samples: &Samples| lay_out(ColumnMatrix::new(&samples.features), samples);
        let of_train = lay_out(matrix, &data.train);
        let are_many = matches!(&data.validation, Validation::Folds(folds) if folds.len() > MANY_FOLDS);
        let select = |rows: Option<Vec<usize>>| match rows {
            // A fold's few validation rows get a matrix of their own, instead of a 0 for each of the others.
            Some(rows) if are_many && 2 * rows.len() < data.train.targets.len() => {
                of_split(&part(&data.train, &rows))(None)
            }
            rows => of_train(rows),
        };
        let Folds { train, validation, test } = Folds::new(data, select, of_split)?;

        // F is the mean over the folds.
        let factor = 1.0 / validation.len() as f64;
        let mut validation = validation.into_iter().flatten().map(|mut rows| {
            rows.shares.iter_mut().for_each(|share| *share *= factor);
            rows
        });
        let mut folds =
            Vec::from_iter(train.into_iter().flatten().map(|rows| Fold::new(rows, validation.next())));
        if loss == Loss::Logistic {
            folds.iter_mut().for_each(|fold| soften_single_class(&mut fold.train, warnings));
        }
        Ok((Self { order, encoding, test }, folds))
    }

    /// One model for each output, as a table of the data's columns by outputs, with any intercepts last.
    pub(super) fn table(&self, models: &[&[f64]]) -> Vec<f64> {
        let mut weights = vec![0.0; models.len() * models[0].len()];
        for (output, model) in models.iter().enumerate() {
            for (place, weight) in model.iter().enumerate() {
                // Adding 0 turns -0 into 0.
                weights[self.order.get(place).unwrap_or(&place) * models.len() + output] = weight + 0.0;
            }
        }
        weights
    }
}

fn part(samples: &Samples, rows: &[usize]) -> Samples {
    let pick = |numbers: &Vec<f64>| rows.iter().map(|&row| numbers[row]).collect();
    let mut part = Samples::new(samples.features.select_rows(rows), pick(&samples.targets));
    part.weights = samples.weights.as_ref().map(pick);
    part
}

/// What gives some rows of a split, or all, for each output. The rows that are left out have a share of 0.
fn selector(
    samples: &Samples,
    matrix: Arc<ColumnMatrix>,
    targets: Vec<f64>,
    outputs: usize,
) -> impl Fn(Option<Vec<usize>>) -> Result<Vec<WeightedRows>, SettingError> + use<> {
    let weights = samples.weights.clone().unwrap_or_else(|| vec![1.0; targets.len()]);
    move |rows| {
        let mut is_used = vec![rows.is_none(); weights.len()];
        rows.into_iter().flatten().for_each(|row| is_used[row] = true);
        let shares =
            shares(is_used.into_iter().zip(&weights).map(|(is_used, weight)| f64::from(is_used) * weight))?;
        let of_output = |output: usize| {
            let own = |&target: &f64| if outputs == 1 { target } else { f64::from(target == output as f64) };
            WeightedRows::new(Arc::clone(&matrix), targets.iter().map(own).collect(), shares.clone())
        };
        Ok((0..outputs).map(of_output).collect())
    }
}

fn soften_single_class(rows: &mut WeightedRows, warnings: &Warnings) {
    let has =
        |class: f64| rows.targets.iter().zip(&rows.shares).any(|(&own, &share)| own == class && share > 0.0);
    if !(has(0.0) && has(1.0)) {
        rows.targets
            .iter_mut()
            .for_each(|target| *target = target.clamp(ONE_CLASS_SLACK, 1.0 - ONE_CLASS_SLACK));
        warnings.add("a split or fold trains without some class, so its targets are slightly softened");
    }
}
