//! The keys of `ridge`, `logistic` and `svm`.

use std::sync::Arc;

use bilevel_core::setting::{Fraction, Numbers, Positive};
use bilevel_core::{
    Context, Feature, Features, Info, Plugin, Problem, ProblemSettings, SettingError, register,
};
use bilevel_data::Data;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::build::{Fit, Options};
use super::model::Penalized;
use crate::linear::{ClassWeights, Precision};

/// A plugin's settings: its own keys with their defaults, and then those that all three have.
macro_rules! settings {
    ($(#[$help:meta])* $name:ident { $($(#[$about:meta])* $key:ident: $kind:ty = $default:expr,)* }) => {
        $(#[$help])*
        ///
        /// The search runs over the penalties' logarithms, which is what a step size or a regularizer acts on.
        #[derive(Serialize, Deserialize, JsonSchema)]
        #[serde(default, deny_unknown_fields)]
        struct $name {
            $($(#[$about])* $key: $kind,)*
            /// Whether each feature has a penalty of its own.
            per_feature: bool,
            /// Whether the penalties of `per_feature` are kept from overfitting the validation rows. The evidence in each
            /// fold's training rows then sets their ratios, and the search tunes their common level.
            shrink: bool,
            /// Whether each class has a penalty of its own, where there are more than two.
            per_class: bool,
            /// Whether the model has an intercept, which is not penalised.
            intercept: bool,
            /// The names of the columns that are not penalised.
            unpenalized: Vec<String>,
            /// Whether no coefficient may be below 0. An intercept may.
            nonnegative: bool,
            /// The first penalties, above 0. Left out, they are a tenth of the features' variance.
            start: Option<Numbers>,
            /// The float type of the products with the data.
            precision: Precision,
        }

        impl Default for $name {
            fn default() -> Self {
                Self {
                    $($key: $default,)*
                    per_feature: false,
                    shrink: false,
 unpenalized: Vec::new(),
 nonnegative: false,
                    per_class: false,
                    intercept: true,
                    start: None,
                    precision: Precision::F64,
                }
            }
        }

        impl $name {
            fn options(&self, fit: Fit) -> Options<'_> {
                Options {
                    fit,
                    per_feature: self.per_feature,
                    shrink: self.shrink,
 unpenalized: &self.unpenalized,
 nonnegative: self.nonnegative,
                    per_class: self.per_class,
                    intercept: self.intercept,
                    start: self.start.as_ref(),
                    precision: self.precision,
                    summed: false,
                    class_weights: None,
                }
            }
        }
    };
}

const OFFERS: Features = Features::REGULAR.with(Feature::Shards).with(Feature::Direct);

settings! {
    /// Ridge regression, `|A y - b|^2 / (2 n) + sum x_j y_j^2 / 2`, with the penalties x tuned on validation rows or folds.
    Ridge {
        /// Whether the loss is summed over the rows, and not averaged. x is then scikit-learn's alpha, in every fold and
        /// in the final fit.
        summed: bool = false,
        /// The loss of a row, in training and in validation.
        loss: Regression = Regression::Squared,
        /// The error at which the `huber` loss turns from squared to linear, in the target's units. Left out, it is 1.345
        /// robust deviations of a first fit's errors.
        huber_threshold: Option<Positive> = None,
        /// The quantile that the `quantile` loss predicts, between 0 and 1. Left out, it is the median.
        quantile: Option<Fraction> = None,
    }
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum Regression {
    /// Half the squared error.
    Squared,
    /// Half the Poisson deviance, for counts. The model predicts the exponential of its score.
    Poisson,
    /// Half the squared error up to `huber_threshold`, and linear beyond it, for targets with outliers.
    Huber,
    /// The pinball loss of `quantile`.
    Quantile,
}

impl Ridge {
    fn fit(&self) -> Result<Fit, SettingError> {
        let stray = |key: &str, loss: &str| {
            Err(SettingError::at(key, format!("has no effect without `loss = \"{loss}\"`")))
        };
        match (self.loss, self.huber_threshold.map(Positive::get), self.quantile.map(Fraction::get)) {
            (Regression::Squared, None, None) => Ok(Fit::Squared),
            (Regression::Poisson, None, None) => Ok(Fit::Poisson),
            (Regression::Huber, threshold, None) => Ok(Fit::Huber { threshold }),
            (Regression::Quantile, None, Some(0.0 | 1.0)) => {
                Err(SettingError::at("quantile", "must be above 0 and below 1"))
            }
            (Regression::Quantile, None, level) => Ok(Fit::Quantile { level: level.unwrap_or(0.5) }),
            (Regression::Quantile, ..) | (_, _, None) => stray("huber_threshold", "huber"),
            _ => stray("quantile", "quantile"),
        }
    }
}

impl Plugin for Ridge {
    const INFO: Info = Info::new("ridge", "Pedregosa (2016)")
        .offers(OFFERS)
        .reads_data()
        .example("data = { name = \"diabetes\" }\nproblem = { start = 0.01 }");
}
register!(problem, Ridge);

impl ProblemSettings for Ridge {
    fn build(&self, context: &Context) -> Result<Box<dyn Problem>, SettingError> {
        Options { summed: self.summed, ..self.options(self.fit()?) }.build(context)
    }

    fn offers(&self, usual: Features) -> Features {
        usual.with_if(Feature::SmoothLower, !self.nonnegative)
    }
}

settings! {
    /// Logistic regression, `mean cross-entropy + sum x_j |y_j|^2 / 2`, with the penalties x tuned on validation rows or
    /// folds. More than two classes get a softmax.
    Logistic {
        /// Whether the loss is summed over the rows, and not averaged. x is then scikit-learn's 1/C, in every fold and
        /// in the final fit.
        summed: bool = false,
        /// Factors on each class's losses, in training and in validation: "balanced", or a table of label = weight.
        class_weights: Option<ClassWeights> = None,
    }
}

/// The problem of `logistic` with one penalty, on any data.
pub(crate) fn logistic(
    data: Arc<Data>,
    intercept: bool,
    precision: Precision,
    context: &Context,
) -> Result<Penalized, SettingError> {
    Logistic { intercept, precision, ..Logistic::default() }
        .options(Fit::CrossEntropy)
        .model(data, None, false, context)
}

/// The `huber_threshold` that `ridge` finds where none is given.
pub(crate) fn huber_threshold(data: &Data, intercept: bool, context: &Context) -> Result<f64, SettingError> {
    Ridge { intercept, ..Ridge::default() }.options(Fit::Huber { threshold: None }).threshold(data, context)
}

impl Plugin for Logistic {
    const INFO: Info = Info::new("logistic", "Pedregosa (2016)")
        .offers(OFFERS)
        .reads_data()
        .example("data = { name = \"iris\" }");
}
register!(problem, Logistic);

impl ProblemSettings for Logistic {
    fn build(&self, context: &Context) -> Result<Box<dyn Problem>, SettingError> {
        let (summed, class_weights) = (self.summed, self.class_weights.as_ref());
        Options { summed, class_weights, ..self.options(Fit::CrossEntropy) }.build(context)
    }

    fn offers(&self, usual: Features) -> Features {
        usual.with_if(Feature::SmoothLower, !self.nonnegative)
    }
}

settings! {
    /// A linear support vector machine, `mean hinge + sum x_j |y_j|^2 / 2`, with the penalties x tuned by the hinge loss
    /// of validation rows or folds. More than two classes get the hinge of Crammer and Singer (2001).
    ///
    /// Both hinges are rounded off, as `s ln(1 + exp(t / s))` for `max(t, 0)`.
    Svm {
        /// The width over which the hinge is rounded off (s). It adds at most 0.7 s to the loss of two classes.
        smoothing: Positive = Positive::new(0.1),
        /// Factors on each class's losses, in training and in validation: "balanced", or a table of label = weight.
        class_weights: Option<ClassWeights> = None,
    }
}

impl Plugin for Svm {
    const INFO: Info = Info::new("svm", "Ma (2024), equation 2.2; the rounding of the hinge is our own")
        .offers(OFFERS)
        .reads_data()
        .example(
            "data = { name = \"iris\", split = { train = 30, validation = 120 } }\n\
             problem = { smoothing = 1.0, start = 1.0 }",
        );
}
register!(problem, Svm);

impl ProblemSettings for Svm {
    fn build(&self, context: &Context) -> Result<Box<dyn Problem>, SettingError> {
        let fit = Fit::Hinge { width: self.smoothing.get() };
        Options { class_weights: self.class_weights.as_ref(), ..self.options(fit) }.build(context)
    }

    fn offers(&self, usual: Features) -> Features {
        usual.with_if(Feature::SmoothLower, !self.nonnegative)
    }
}
