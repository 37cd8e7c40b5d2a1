//! Linear models with a ridge penalty to tune: the plugins `ridge`, `logistic` and `svm`.

mod model;
mod range;

use std::sync::Arc;

use bilevel_core::setting::{Numbers, Positive};
use bilevel_core::{
    Context, Feature, Features, Info, Plugin, Problem, ProblemSettings, SettingError, register,
};
use bilevel_data::Samples;
use model::Penalized;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::linear::{EmpiricalRisk, Encoding, Folds, Hyperparameters, Loss};
use crate::linear::{PenalizedRisk, Penalties, Precision, check_room, data_of};

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct Settings {
    /// Whether each feature has a penalty of its own.
    per_feature: bool,
    /// Whether each class has a penalty of its own, where there are more than two.
    per_class: bool,
    /// Whether the model has an intercept, which is not penalised.
    intercept: bool,
    /// The first penalties, above 0. Left out, they are a tenth of the features' variance.
    start: Option<Numbers>,
    /// The float type of the products with the data.
    precision: Precision,
}

impl Default for Settings {
    fn default() -> Self {
        Self { per_feature: false, per_class: false, intercept: true, start: None, precision: Precision::F64 }
    }
}

impl Settings {
    fn build(
        &self,
        context: &Context,
        is_classifier: bool,
        hinge: Option<f64>,
    ) -> Result<Box<dyn Problem>, SettingError> {
        let (data, warnings) = (data_of(context)?, context.warnings());
        let Self { per_feature, per_class, intercept, ref start, precision } = *self;
        let mut encoding = Encoding::new(&data, is_classifier, intercept, context)?;
        let outputs = encoding.outputs();
        let weights = (data.train.features.columns() + usize::from(intercept)) as f64 * outputs as f64;
        check_room(&data, weights, if is_classifier { outputs } else { 0 })?;
        if !is_classifier {
            range::check_target(&data, intercept, precision, warnings)?;
        }
        let spreads =
            range::standardise(&mut encoding, &data, (intercept, per_feature, precision), warnings)?;
        let loss = match hinge {
            Some(width) => Loss::Hinge { width, is_binary: outputs == 1 },
            None if outputs > 1 => Loss::Softmax,
            None if is_classifier => Loss::Logistic,
            None => Loss::Squared,
        };
        let lay_out = |samples: &Samples| {
            let options = precision.design_options(outputs, intercept);
            EmpiricalRisk::selector(
                samples,
                &encoding.features(samples),
                options,
                loss,
                encoding.targets(samples),
            )
        };
        let mut folds = Folds::new(&data, lay_out(&data.train), lay_out)?;
        if intercept {
            let is_uncentred = !range::is_dense(&data);
            for risk in &mut folds.train {
                risk.anchor_intercepts(warnings);
                risk.is_uncentred = is_uncentred;
            }
        }
        if per_class && outputs == 1 {
            return Err(SettingError::at("per_class", "needs more than two classes; remove it"));
        }
        let classes = if per_class { outputs } else { 1 };
        let penalties =
            Penalties { units: encoding.scales.pow2(), per_feature, classes, width: outputs / classes };
        let (start, bounds) = range::start_and_bounds(&spreads, &penalties, start.as_ref(), warnings)?;
        let risk = PenalizedRisk { folds, hyperparameters: Arc::new(Hyperparameters::Penalties(penalties)) };
        let (encoding, epsilon) = (Arc::new(encoding), precision.epsilon());
        Ok(Box::new(Penalized { data, encoding, risk, start, bounds, epsilon }))
    }
}

/// Ridge regression, `|A y - b|^2 / (2 n) + sum x_j y_j^2 / 2`, with the penalties x tuned on validation rows or folds.
///
/// The search runs over the penalties' logarithms, which is what a step size or a regularizer acts on.
#[derive(Serialize, Deserialize, JsonSchema)]
struct Ridge(Settings);

impl Plugin for Ridge {
    const INFO: Info = Info::new("ridge", "Pedregosa (2016)")
        .offers(Features::REGULAR.with(Feature::Shards))
        .reads_data()
        .example("data = { name = \"diabetes\" }\nproblem = { start = 0.01 }");
}
register!(problem, Ridge);

impl ProblemSettings for Ridge {
    fn build(&self, context: &Context) -> Result<Box<dyn Problem>, SettingError> {
        self.0.build(context, false, None)
    }
}

/// Logistic regression, `mean cross-entropy + sum x_j |y_j|^2 / 2`, with the penalties x tuned on validation rows or
/// folds. More than two classes get a softmax.
///
/// The search runs over the penalties' logarithms, which is what a step size or a regularizer acts on.
#[derive(Serialize, Deserialize, JsonSchema)]
struct Logistic(Settings);

impl Plugin for Logistic {
    const INFO: Info = Info::new("logistic", "Pedregosa (2016)")
        .offers(Features::REGULAR.with(Feature::Shards))
        .reads_data()
        .example("data = { name = \"iris\" }");
}
register!(problem, Logistic);

impl ProblemSettings for Logistic {
    fn build(&self, context: &Context) -> Result<Box<dyn Problem>, SettingError> {
        self.0.build(context, true, None)
    }
}

/// A linear support vector machine, `mean hinge + sum x_j |y_j|^2 / 2`, with the penalties x tuned by the hinge loss
/// of validation rows or folds. More than two classes get the hinge of Crammer and Singer (2001).
///
/// Both hinges are rounded off, as `s ln(1 + exp(t / s))` for `max(t, 0)`. The search runs over the penalties'
/// logarithms, which is what a step size or a regularizer acts on.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct Svm {
    /// The width over which the hinge is rounded off (s). It adds at most 0.7 s to the loss of two classes.
    smoothing: Positive,
    /// Whether each feature has a penalty of its own.
    per_feature: bool,
    /// Whether each class has a penalty of its own, where there are more than two.
    per_class: bool,
    /// Whether the model has an intercept, which is not penalised.
    intercept: bool,
    /// The first penalties, above 0. Left out, they are a tenth of the features' variance.
    start: Option<Numbers>,
    /// The float type of the products with the data.
    precision: Precision,
}

impl Default for Svm {
    fn default() -> Self {
        let Settings { per_feature, per_class, intercept, start, precision } = Settings::default();
        Self { smoothing: Positive::new(0.1), per_feature, per_class, intercept, start, precision }
    }
}

impl Plugin for Svm {
    const INFO: Info = Info::new("svm", "Ma (2024), equation 2.2; the rounding of the hinge is our own")
        .offers(Features::REGULAR.with(Feature::Shards))
        .reads_data()
        .example(
            "data = { name = \"iris\", split = { train = 30, validation = 120 } }\n\
             problem = { smoothing = 1.0, start = 1.0 }",
        );
}
register!(problem, Svm);

impl ProblemSettings for Svm {
    fn build(&self, context: &Context) -> Result<Box<dyn Problem>, SettingError> {
        let Self { smoothing, per_feature, per_class, intercept, ref start, precision } = *self;
        Settings { per_feature, per_class, intercept, start: start.clone(), precision }.build(
            context,
            true,
            Some(smoothing.get()),
        )
    }
}
