//! From a penalised model's settings and the data to its problem.

use std::sync::Arc;

use bilevel_core::setting::Numbers;
use bilevel_core::{Bounds, Context, Feature, Features, Problem, SettingError, Vector, Warnings};
use bilevel_data::{Data, Samples, Validation};

use super::direct::{Solver, can_factor};
use super::evidence::{self, Evidence};
use super::left_out::LeftOut;
use super::model::Penalized;
use super::{range, robust};
use crate::linear::{
    ClassWeights, EmpiricalRisk, EmptyColumns, Encoding, Folds, Hyperparameters, Loss, PenalizedRisk,
};
use crate::linear::{Penalties, Precision, check_room, data_of, quantile, target_moments, unpenalized};

/// The penalty of a column that has none, as a multiple of its curvature.
const TRACE: f64 = 1e-10;
/// A solver that reads only products of the columns centres those that lie this many deviations from 0.
const PRODUCT_REACH: f64 = 100.0;
/// The most cells that leave-one-out copies into a dense matrix.
const MOST_CELLS: usize = 200_000_000;

/// A loss, as far as it is known without the data.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Fit {
    Squared,
    Poisson,
    Huber { threshold: Option<f64> },
    Quantile { level: f64 },
    CrossEntropy,
    Hinge { width: f64 },
}

/// The settings of any of the plugins.
pub(super) struct Options<'a> {
    pub(super) fit: Fit,
    pub(super) per_feature: bool,
    pub(super) shrink: bool,
    pub(super) per_class: bool,
    pub(super) intercept: bool,
    pub(super) unpenalized: &'a [String],
    pub(super) nonnegative: bool,
    pub(super) start: Option<&'a Numbers>,
    pub(super) precision: Precision,
    pub(super) summed: bool,
    pub(super) class_weights: Option<&'a ClassWeights>,
}

/// Whether the run's estimator is to be `direct`, if the problem offers that.
fn is_direct(context: &Context) -> bool {
    context.input::<Features>().is_some_and(|needs| needs.contains(Feature::Direct))
}

impl Options<'_> {
    pub(super) fn build(&self, context: &Context) -> Result<Box<dyn Problem>, SettingError> {
        let is_shared = !self.per_feature && self.unpenalized.is_empty();
        let (data, empty) = EmptyColumns::leave_out(data_of(context)?, is_shared, context);
        let order = self.left_out(&data, context);
        let problem = self.model(data, empty, order.is_some(), context)?;
        Ok(match order {
            Some(order) => Box::new(LeftOut::new(problem, order, self.summed)),
            None => Box::new(problem),
        })
    }

    pub(super) fn threshold(&self, data: &Data, context: &Context) -> Result<f64, SettingError> {
        let (encoding, variances) = self.encode((data, 0), false, context)?;
        let options = self.precision.design_options(1, self.intercept);
        let select = EmpiricalRisk::encoded(&data.train, &encoding, options, Loss::Squared);
        Ok(robust::THRESHOLD * robust::residual_deviation(&select, variances.len())?)
    }

    /// Where the folds are [`left_out`](Self::left_out), it has only the model of all rows.
    pub(super) fn model(
        &self,
        data: Arc<Data>,
        empty: Option<EmptyColumns>,
        is_left_out: bool,
        context: &Context,
    ) -> Result<Penalized, SettingError> {
        // The iterates of a gradient method must not depend on whether the empty columns were left out.
        let counted = empty.as_ref().filter(|_| !is_direct(context)).map_or(0, EmptyColumns::count);
        let (warnings, (mut encoding, variances)) =
            (context.warnings(), self.encode((&data, counted), is_left_out, context)?);
        encoding.empty = empty;
        let (outputs, features) = (encoding.outputs(), variances.len());
        let options = self.precision.design_options(outputs, self.intercept);
        let select = EmpiricalRisk::encoded(&data.train, &encoding, options, Loss::Squared);
        let (loss, curvature) =
            self.loss(&data, outputs, || robust::residual_deviation(&select, features))?;
        let is_uncentred = self.intercept && !range::is_dense(&data, counted);
        let select = |rows| {
            let mut risk = select(rows)?;
            (risk.loss, risk.is_uncentred) = (loss, is_uncentred);
            Ok(risk)
        };
        let lay_out = |samples: &Samples| EmpiricalRisk::encoded(samples, &encoding, options, loss);
        let mut folds = if is_left_out {
            let test = data.test.as_ref().map(|test| lay_out(test)(None)).transpose()?;
            Folds { train: vec![select(None)?], validation: Vec::new(), test }
        } else {
            Folds::new(&data, select, lay_out)?
        };
        // A summed objective is divided by the weight of all rows, which keeps it of the size of a mean.
        let total = if self.summed { folds.train[folds.train.len() - 1].total_weight() } else { 1.0 };
        for risk in &mut folds.train {
            if self.summed {
                risk.share_out_of(total);
            }
            self.anchor(risk, warnings);
        }
        let mut first_model = vec![0.0; folds.train[0].columns() * outputs];
        if loss == Loss::Poisson && self.intercept {
            first_model[features] = curvature.ln();
        }

        let mut tuned = self.penalties(&data, total * encoding.scales.pow2(), outputs, curvature)?;
        if self.per_feature && self.shrink {
            let (is_nonnegative, variances) = (self.nonnegative, &variances / encoding.scales.pow2());
            let evidence = Evidence { tuned: &tuned, variances, curvature, is_nonnegative };
            let (rows, sets) = evidence::sets(&data);
            let of_rows = |rows| {
                let mut risk = select(rows)?;
                self.anchor(&mut risk, warnings);
                let failed =
                    |failure| SettingError::at("shrink", format!("could not weigh the features: {failure}"));
                evidence.factors(&risk, first_model.clone()).map_err(failed)
            };
            (tuned.factors, tuned.sets) = (rows.into_iter().map(of_rows).collect::<Result<_, _>>()?, sets);
        }
        // With `shrink`, x is the penalty of a feature of the median variance.
        let (middle, is_shrunk) = (range::median(&variances), !tuned.factors.is_empty());
        tuned.factors.iter_mut().for_each(|factors| *factors *= &(&variances / middle));
        let variances =
            if is_shrunk { Vector::from_elem(1, middle) } else { range::with_empty(&variances, counted) };
        let (start, bounds) =
            range::start_and_bounds(&(total * curvature * variances), &tuned, self.start, warnings)?;

        let y_bounds = self.nonnegative.then(|| {
            let least =
                |i: usize| if i % first_model.len() < features * outputs { 0.0 } else { f64::NEG_INFINITY };
            let size = first_model.len() * folds.train.len();
            Bounds::new(Vector::from_shape_fn(size, least), Vector::from_elem(size, f64::INFINITY))
        });
        let solver =
            Solver::new(&data, (&folds.train, &tuned), &start, self.nonnegative).filter(|_| !is_left_out);
        let is_direct = solver.is_some() && is_direct(context);
        let risk = PenalizedRisk { folds, hyperparameters: Arc::new(Hyperparameters::Penalties(tuned)) };
        let (encoding, y_bounds, warnings) = (Arc::new(encoding), y_bounds.transpose()?, warnings.clone());
        Ok(Penalized {
            data,
            encoding,
            risk,
            start,
            first_model,
            bounds,
            y_bounds,
            solver,
            is_direct,
            warnings,
        })
    }

    /// The row of each fold, where that is one row and all folds can be solved from one fit.
    ///
    /// Only `direct` can do so. Every other estimator keeps a model for each fold.
    fn left_out(&self, data: &Data, context: &Context) -> Option<Vec<usize>> {
        let Validation::Folds(folds) = &data.validation else { return None };
        let (rows, columns) = (data.train.targets.len(), data.train.features.columns() + 1);
        let is_each_row = folds.len() == rows && data.fold_training(0).is_none();
        // The mean of weighted rows gives each fold another penalty.
        let is_closed =
            self.fit == Fit::Squared && !self.nonnegative && (self.summed || data.train.weights.is_none());
        let fits =
            self.precision == Precision::F64 && can_factor(rows, columns, 1) && rows * columns <= MOST_CELLS;
        (is_each_row && is_closed && is_direct(context) && fits).then(|| folds.concat())
    }

    /// The encoding, and the variance of each column of the data, which had `empty` more.
    fn encode(
        &self,
        (data, empty): (&Data, usize),
        is_left_out: bool,
        context: &Context,
    ) -> Result<(Encoding, Vector), SettingError> {
        let (warnings, train) = (context.warnings(), &data.train);
        let is_classifier = matches!(self.fit, Fit::CrossEntropy | Fit::Hinge { .. });
        let mut encoding = Encoding::new(data, is_classifier, self.intercept, context)?;
        encoding.weigh_classes(self.class_weights, data)?;
        let (columns, outputs) = (train.features.columns() + usize::from(self.intercept), encoding.outputs());
        if !is_left_out {
            check_room(
                data,
                columns as f64 * outputs as f64,
                if self.fit == Fit::Squared { 0 } else { outputs },
            )?;
        }
        if !is_classifier {
            range::check_target(data, self.intercept, self.precision, warnings)?;
        }
        let is_shrunk = self.per_feature && self.shrink;
        if is_shrunk && !can_factor(train.targets.len(), columns, outputs) {
            let message = format!(
                "must factor a matrix of rows by rows or of columns by columns, and {} by {columns} is too large; set \
                 `per_feature = false`, or use fewer columns",
                train.targets.len()
            );
            return Err(SettingError::at("shrink", message));
        }
        let reach = if is_left_out || is_shrunk { PRODUCT_REACH } else { self.precision.reach() };
        let spreads = range::standardise(
            &mut encoding,
            (data, empty),
            (self.intercept, self.per_feature, reach),
            warnings,
        )?;
        match self.fit {
            Fit::Poisson => {
                range::check_counts(data)?;
                encoding.target_offset = 0.0;
            }
            Fit::Huber { .. } | Fit::Quantile { .. } if self.intercept => {
                let weights = train.weights.clone().unwrap_or_else(|| vec![1.0; train.targets.len()]);
                encoding.target_offset = quantile(&train.targets, &weights, 0.5);
            }
            _ => {}
        }
        Ok((encoding, spreads.pow2()))
    }

    /// The loss, and its usual curvature in a score, to which the penalties that matter are in proportion.
    fn loss(
        &self,
        data: &Data,
        outputs: usize,
        deviation: impl Fn() -> Result<f64, SettingError>,
    ) -> Result<(Loss, f64), SettingError> {
        Ok(match self.fit {
            Fit::Squared => (Loss::Squared, 1.0),
            Fit::Poisson => (Loss::Poisson, target_moments(&data.train).0),
            Fit::Huber { threshold: Some(threshold) } => (Loss::Huber { threshold }, 1.0),
            Fit::Huber { threshold: None } => {
                (Loss::Huber { threshold: robust::THRESHOLD * deviation()? }, 1.0)
            }
            Fit::Quantile { level } => {
                let deviation = deviation()?;
                (
                    Loss::Quantile { level, width: robust::WIDTH * deviation },
                    level.min(1.0 - level) / deviation,
                )
            }
            Fit::CrossEntropy => (if outputs > 1 { Loss::Softmax } else { Loss::Logistic }, 1.0),
            Fit::Hinge { width } => (Loss::Hinge { width, is_binary: outputs == 1 }, 1.0),
        })
    }

    fn anchor(&self, risk: &mut EmpiricalRisk, warnings: &Warnings) {
        if self.intercept {
            risk.anchor_intercepts(warnings);
        }
    }

    fn penalties(
        &self,
        data: &Data,
        units: Vector,
        outputs: usize,
        curvature: f64,
    ) -> Result<Penalties, SettingError> {
        if self.per_class && outputs == 1 {
            return Err(SettingError::at("per_class", "needs more than two classes; remove it"));
        }
        let is_free = unpenalized(self.unpenalized, &data.feature_names)?;
        let free = Vec::from_iter((0..is_free.len()).filter(|&feature| is_free[feature]));
        let (classes, per_feature) =
            (if self.per_class { outputs } else { 1 }, self.per_feature && !self.shrink);
        let (width, trace) = (outputs / classes, TRACE * curvature);
        Ok(Penalties { units, per_feature, classes, width, free, trace, ..Penalties::default() })
    }
}
