//! From the data's columns and targets to those that a model is fitted to, and from its weights back.

use std::borrow::Cow;
use std::sync::Arc;

use bilevel_core::{Column, Context, LinearModel, Link, Report, SettingError, Table, Vector, VectorExt};
use bilevel_data::{Data, Samples};
use bilevel_linalg::Matrix;

use super::centring::Centring;
use super::class_weights::ClassWeights;
use super::classes::Classes;
use super::empty_columns::EmptyColumns;

/// Rows of little weight may pull the target's offset this many deviations from its mean before it is taken from
/// the others alone.
const TARGET_REACH: f64 = 1e3;

/// A model sees the columns `(value - offset) / scale`, and a class's index or a quantity less its offset.
pub(crate) struct Encoding {
    pub(crate) offsets: Vector,
    pub(crate) scales: Vector,
    /// The columns that it sees as 0.
    pub(crate) silenced: Vec<usize>,
    pub(crate) target_offset: f64,
    /// The factor on the losses of each class, if they differ.
    class_weights: Option<Vec<f64>>,
    /// The columns that the data has beyond those that the model knows of.
    pub(crate) empty: Option<EmptyColumns>,
    pub(crate) centring: Arc<Centring>,
    pub(crate) classes: Option<Classes>,
}

impl Encoding {
    /// The encoding that leaves columns and quantities as they are.
    pub(crate) fn new(
        data: &Data,
        is_classifier: bool,
        intercept: bool,
        context: &Context,
    ) -> Result<Self, SettingError> {
        let warnings = context.warnings();
        let classes = Classes::if_needed(data, is_classifier, warnings)?;
        if !intercept && data.scaling.offsets.iter().any(|&offset| offset != 0.0) {
            warnings.add(
                "`data.scale` shifts the columns, so with `intercept = false` the middle row must score 0, however far \
                 that is from its target; give the model an intercept, or set `data.scale = \"none\"`",
            );
        }
        let features = data.train.features.columns();
        Ok(Self {
            offsets: Vector::zeros(features),
            scales: Vector::ones(features),
            silenced: Vec::new(),
            target_offset: 0.0,
            class_weights: None,
            empty: None,
            centring: Centring::of(context),
            classes,
        })
    }

    /// Takes in a classifier's `class_weights`.
    pub(crate) fn weigh_classes(
        &mut self,
        given: Option<&ClassWeights>,
        data: &Data,
    ) -> Result<(), SettingError> {
        self.class_weights = given.map(|given| given.of(self.classes(), &data.train)).transpose()?;
        Ok(())
    }

    /// The weight of each row's loss, which is its own times that of its class, unless all are 1.
    pub(crate) fn weights(&self, samples: &Samples) -> Option<Vec<f64>> {
        let Some(factors) = &self.class_weights else { return samples.weights.clone() };
        let own = |row: usize| samples.weights.as_ref().map_or(1.0, |weights| weights[row]);
        Some(
            (0..).zip(self.targets(samples)).map(|(row, class)| own(row) * factors[class as usize]).collect(),
        )
    }

    /// Leaves the columns' offsets and a quantity's mean to the intercept. The mean is summed about `origin`.
    pub(crate) fn centre(&mut self, offsets: Vector, train: &Samples, origin: f64) {
        self.offsets = offsets;
        if self.classes.is_none() {
            let targets = &train.targets;
            self.target_offset =
                origin + targets.iter().map(|target| target - origin).sum::<f64>() / targets.len() as f64;
            let (mean, deviation) = target_moments(train);
            let is_far = (self.target_offset - mean).abs() > TARGET_REACH * deviation;
            if self.centring.applies(train.weights.is_some() && is_far) {
                self.target_offset = mean;
            }
        }
    }

    /// A split's columns as the model sees them.
    pub(crate) fn features<'a>(&self, samples: &'a Samples) -> Cow<'a, Matrix> {
        let mut scales = self.scales.clone();
        self.silenced.iter().for_each(|&column| scales[column] = f64::INFINITY);
        if self.offsets.iter().all(|&offset| offset == 0.0) && scales.iter().all(|&scale| scale == 1.0) {
            return Cow::Borrowed(&samples.features);
        }
        Cow::Owned(samples.features.rescaled(&self.offsets, &scales))
    }

    pub(crate) fn classes(&self) -> &Classes {
        self.classes.as_ref().expect("only a classifier asks for its classes")
    }

    /// The number of scores of a row, where two classes share one.
    pub(crate) fn outputs(&self) -> usize {
        self.classes.as_ref().map(Classes::count).filter(|&count| count > 2).unwrap_or(1)
    }

    pub(crate) fn targets(&self, samples: &Samples) -> Vec<f64> {
        match &self.classes {
            Some(classes) => classes.indices(samples),
            None => samples.targets.iter().map(|target| target - self.target_offset).collect(),
        }
    }

    /// A report whose y is the weights in the units of the user's file, with the model that predicts new rows.
    pub(crate) fn report(
        &self,
        data: &Data,
        x: Vec<f64>,
        mut weights: Vec<f64>,
        link: Link,
        outputs: usize,
    ) -> Report {
        let features = self.scales.len();
        unscale(&mut weights, outputs, self.offsets.flat(), self.scales.flat());
        weights[features * outputs..].iter_mut().for_each(|intercept| *intercept += self.target_offset);
        let classes = self.classes.as_ref().map(Classes::listed).unwrap_or_default();
        let mut report = Report::new(x, weights);
        report.model = Some(LinearModel::new(link, classes, &report.y, features, outputs));
        unscale(&mut report.y, outputs, &data.scaling.offsets, &data.scaling.scales);
        self.empty.iter().for_each(|empty| empty.restore(&mut report, outputs));
        report
    }

    /// The features of a [`report`](Self::report).
    pub(crate) fn feature_names<'a>(&'a self, data: &'a Data) -> &'a [String] {
        &self.empty.as_ref().map_or(data, |empty| &empty.whole).feature_names
    }

    /// The table of coefficients.csv: a row for each feature, and one for the intercepts if `weights` has them.
    pub(crate) fn coefficient_table(&self, features: &[String], weights: &[f64]) -> Table {
        let outputs = self.outputs();
        let name = |row: usize| features.get(row).map_or("(intercept)", String::as_str).to_owned();
        let names = (0..weights.len() / outputs).map(name).collect();
        (0..outputs).fold(Table::new("coefficients").with("name", Column::Text(names)), |table, output| {
            let heading = match &self.classes {
                Some(classes) if outputs > 1 => format!("coefficient_{}", classes.name(output as f64)),
                _ => "coefficient".to_owned(),
            };
            table.with(heading, Column::Numbers(weights[output..].iter().step_by(outputs).copied().collect()))
        })
    }
}

/// The weighted mean and deviation of the targets.
pub(crate) fn target_moments(samples: &Samples) -> (f64, f64) {
    let column = Matrix::Dense(ndarray::aview1(&samples.targets).insert_axis(ndarray::Axis(1)).to_owned());
    let (mean, deviation) =
        column.weighted_moments(|row| samples.weights.as_ref().map_or(1.0, |weights| weights[row]));
    (mean[0], deviation[0])
}

/// Turns weights for columns `(value - offset) / scale` into weights for the values themselves.
///
/// Offsets go into the intercepts. A model that had none gains them, if any offset is not 0.
pub(crate) fn unscale(weights: &mut Vec<f64>, outputs: usize, offsets: &[f64], scales: &[f64]) {
    let features = scales.len();
    if offsets.iter().any(|&offset| offset != 0.0) {
        weights.resize((features + 1) * outputs, 0.0);
    }
    let (coefficients, intercepts) = weights.split_at_mut(features * outputs);
    for ((row, offset), scale) in coefficients.chunks_mut(outputs).zip(offsets).zip(scales) {
        row.iter_mut().for_each(|weight| *weight /= scale);
        intercepts.iter_mut().zip(&*row).for_each(|(intercept, weight)| *intercept -= weight * offset);
    }
}
