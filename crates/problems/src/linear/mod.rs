//! What the linear models share: their units, folds, losses and metrics, and the oracles of the smooth ones.
//!
//! A model's weights are a table of columns by outputs, flattened by rows, with the intercepts as its last row.

mod batch;
mod blocks;
mod centring;
mod class_weights;
mod classes;
mod columns;
mod empty_columns;
mod encoding;
mod folds;
mod hessian;
mod hyperparameters;
mod loss;
mod metrics;
mod minibatch;
mod moments;
mod newton;
mod oracles;
mod preconditioner;
mod risk;
mod room;
mod scores;
mod scoring;
mod selection;
mod woodbury;

use std::sync::Arc;

use bilevel_core::{Context, SettingError};
use bilevel_data::Data;
use bilevel_linalg::DesignOptions;
pub use centring::Centring;
pub(crate) use class_weights::ClassWeights;
pub(crate) use columns::{Columns, features_named, names, out_of_range, unpenalized};
pub(crate) use empty_columns::EmptyColumns;
pub(crate) use encoding::{Encoding, target_moments, unscale};
pub(crate) use folds::{Folds, MANY_FOLDS, shares, training_rows};
pub(crate) use hessian::ridge_value;
pub(crate) use hyperparameters::{Hyperparameters, Penalties};
pub(crate) use loss::{Loss, softmax};
pub(crate) use metrics::{predicted_class, quantile};
pub(crate) use newton::Newton;
pub(crate) use oracles::PenalizedRisk;
pub(crate) use risk::{EmpiricalRisk, NORM_MARGIN};
pub(crate) use room::check_room;
use schemars::JsonSchema;
pub(crate) use scores::mean_of;
pub(crate) use scoring::Scoring;
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Precision {
    /// Single precision, which is faster and good for about four digits.
    F32,
    /// Double precision.
    #[default]
    F64,
}

impl Precision {
    pub(crate) fn epsilon(self) -> f64 {
        match self {
            Self::F32 => f32::EPSILON.into(),
            Self::F64 => f64::EPSILON,
        }
    }

    /// How many deviations from 0 a column may lie before its products lose the digits that tell it from a constant.
    pub(crate) fn reach(self) -> f64 {
        match self {
            Self::F32 => 1e3,
            Self::F64 => 1e7,
        }
    }

    pub(crate) fn design_options(self, outputs: usize, intercept: bool) -> DesignOptions {
        let mut options = DesignOptions::new(outputs);
        options.intercept = intercept;
        options.precision = match self {
            Self::F32 => bilevel_linalg::Precision::F32,
            Self::F64 => bilevel_linalg::Precision::F64,
        };
        options
    }
}

/// The run's data, which must have a feature.
pub(crate) fn data_of(context: &Context) -> Result<Arc<Data>, SettingError> {
    match context.input::<Data>() {
        Some(data) if data.train.features.columns() > 0 => Ok(data),
        Some(_) => Err(SettingError::new("the data has no feature columns; a model needs at least one")),
        None => {
            Err(SettingError::new("this problem needs data; add a [data] table that names a set or a file"))
        }
    }
}
