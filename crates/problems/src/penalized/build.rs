//! From a penalised model's settings and the data to its problem.

use std::sync::Arc;

use bilevel_core::setting::Numbers;
use bilevel_core::{Context, Problem, SettingError};
use bilevel_data::{Data, Samples};

use super::model::Penalized;
use super::range;
use crate::linear::{ClassWeights, EmpiricalRisk, EmptyColumns, Encoding, Folds, Hyperparameters, Loss};
use crate::linear::{PenalizedRisk, Penalties, Precision, check_room, data_of};

/// A loss, as far as it is known without the data.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Fit {
    Squared,
    CrossEntropy,
    Hinge { width: f64 },
}

/// The settings of any of the plugins.
pub(super) struct Options<'a> {
    pub(super) fit: Fit,
    pub(super) per_feature: bool,
    pub(super) per_class: bool,
    pub(super) intercept: bool,
    pub(super) start: Option<&'a Numbers>,
    pub(super) precision: Precision,
    pub(super) summed: bool,
    pub(super) class_weights: Option<&'a ClassWeights>,
}

impl Options<'_> {
    pub(super) fn build(&self, context: &Context) -> Result<Box<dyn Problem>, SettingError> {
        let (data, empty) = EmptyColumns::leave_out(data_of(context)?, !self.per_feature, context);
        Ok(Box::new(self.model(data, empty, context)?))
    }

    pub(super) fn model(
        &self,
        data: Arc<Data>,
        empty: Option<EmptyColumns>,
        context: &Context,
    ) -> Result<Penalized, SettingError> {
        let warnings = context.warnings();
        let Self { per_feature, per_class, intercept, start, precision, .. } = *self;
        let is_classifier = self.fit != Fit::Squared;
        let mut encoding = Encoding::new(&data, is_classifier, intercept, context)?;
        encoding.empty = empty;
        encoding.weigh_classes(self.class_weights, &data)?;
        let outputs = encoding.outputs();
        let weights = (data.train.features.columns() + usize::from(intercept)) as f64 * outputs as f64;
        check_room(&data, weights, if is_classifier { outputs } else { 0 })?;
        if !is_classifier {
            range::check_target(&data, intercept, precision, warnings)?;
        }
        let spreads =
            range::standardise(&mut encoding, &data, (intercept, per_feature, precision), warnings)?;
        let loss = match self.fit {
            Fit::Hinge { width } => Loss::Hinge { width, is_binary: outputs == 1 },
            Fit::CrossEntropy if outputs > 1 => Loss::Softmax,
            Fit::CrossEntropy => Loss::Logistic,
            Fit::Squared => Loss::Squared,
        };
        let options = precision.design_options(outputs, intercept);
        let lay_out = |samples: &Samples| EmpiricalRisk::encoded(samples, &encoding, options, loss);
        let mut folds = Folds::new(&data, lay_out(&data.train), lay_out)?;
        // A summed objective is divided by the weight of all rows, which keeps it of the size of a mean.
        let total = if self.summed { folds.train[folds.train.len() - 1].total_weight() } else { 1.0 };
        let is_uncentred = intercept && !range::is_dense(&data);
        for risk in &mut folds.train {
            if self.summed {
                risk.share_out_of(total);
            }
            if intercept {
                risk.anchor_intercepts(warnings);
            }
            risk.is_uncentred = is_uncentred;
        }
        if per_class && outputs == 1 {
            return Err(SettingError::at("per_class", "needs more than two classes; remove it"));
        }
        let classes = if per_class { outputs } else { 1 };
        let units = total * encoding.scales.pow2();
        let penalties = Penalties { units, per_feature, classes, width: outputs / classes };
        let (start, bounds) =
            range::start_and_bounds(&(total * spreads.pow2()), &penalties, start, warnings)?;
        let risk = PenalizedRisk { folds, hyperparameters: Arc::new(Hyperparameters::Penalties(penalties)) };
        let (encoding, epsilon) = (Arc::new(encoding), precision.epsilon());
        Ok(Penalized { data, encoding, risk, start, bounds, epsilon })
    }
}
