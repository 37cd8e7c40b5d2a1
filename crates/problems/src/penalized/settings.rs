//! The keys of `ridge`, `logistic` and `svm`.

use std::sync::Arc;

use bilevel_core::setting::{Numbers, Positive};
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
            /// Whether each class has a penalty of its own, where there are more than two.
            per_class: bool,
            /// Whether the model has an intercept, which is not penalised.
            intercept: bool,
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
                    per_class: self.per_class,
                    intercept: self.intercept,
                    start: self.start.as_ref(),
                    precision: self.precision,
                    summed: false,
                    class_weights: None,
                }
            }
        }

        register!(problem, $name);
    };
}

const OFFERS: Features = Features::REGULAR.with(Feature::Shards);

settings! {
    /// Ridge regression, `|A y - b|^2 / (2 n) + sum x_j y_j^2 / 2`, with the penalties x tuned on validation rows or folds.
    Ridge {
        /// Whether the loss is summed over the rows, and not averaged. x is then scikit-learn's alpha, in every fold and
        /// in the final fit.
        summed: bool = false,
    }
}

impl Plugin for Ridge {
    const INFO: Info = Info::new("ridge", "Pedregosa (2016)")
        .offers(OFFERS)
        .reads_data()
        .example("data = { name = \"diabetes\" }\nproblem = { start = 0.01 }");
}

impl ProblemSettings for Ridge {
    fn build(&self, context: &Context) -> Result<Box<dyn Problem>, SettingError> {
        Options { summed: self.summed, ..self.options(Fit::Squared) }.build(context)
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
        .model(data, None, context)
}

impl Plugin for Logistic {
    const INFO: Info = Info::new("logistic", "Pedregosa (2016)")
        .offers(OFFERS)
        .reads_data()
        .example("data = { name = \"iris\" }");
}

impl ProblemSettings for Logistic {
    fn build(&self, context: &Context) -> Result<Box<dyn Problem>, SettingError> {
        let (summed, class_weights) = (self.summed, self.class_weights.as_ref());
        Options { summed, class_weights, ..self.options(Fit::CrossEntropy) }.build(context)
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

impl ProblemSettings for Svm {
    fn build(&self, context: &Context) -> Result<Box<dyn Problem>, SettingError> {
        let fit = Fit::Hinge { width: self.smoothing.get() };
        Options { class_weights: self.class_weights.as_ref(), ..self.options(fit) }.build(context)
    }
}
