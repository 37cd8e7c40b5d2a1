//! The plugins of the sparse models, and their keys.

use bilevel_core::setting::{Fraction, Numbers, Positive};
use bilevel_core::structure::Loss;
use bilevel_core::{
    Context, Feature, Features, Info, Plugin, Problem, ProblemSettings, SettingError, register,
};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::build::{Options, Penalties};
use super::groups::Groups;
use super::range::RangeSettings;
use super::synthetic::Synthetic;
use crate::linear::ClassWeights;

const OFFERS: Features = Features::of(&[
    Feature::Values,
    Feature::Gradients,
    Feature::ConvexLower,
    Feature::Structure,
    Feature::Residuals,
]);
const DIABETES: &str = "data = { name = \"diabetes\" }";

#[derive(Clone, Copy, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum LossName {
    /// `|A y - b|^2 / (2 n)`.
    Squared,
    /// The mean absolute residual, for noise with outliers.
    L1,
    /// The root of the mean squared residual.
    L2,
    /// The largest absolute residual, for bounded noise.
    Linf,
    /// The mean cross-entropy of classes.
    Logistic,
    /// Half the mean Poisson deviance, for counts. The model predicts the exponential of its score.
    Poisson,
    /// Half the squared error up to `huber_threshold`, and linear beyond it, for targets with outliers.
    Huber,
    /// The mean pinball loss of `quantile`.
    Quantile,
}

impl LossName {
    fn loss(self) -> Loss {
        match self {
            Self::Squared => Loss::Squared,
            Self::L1 => Loss::L1,
            Self::L2 => Loss::L2,
            Self::Linf => Loss::Linf,
            Self::Logistic => Loss::Logistic,
            Self::Poisson => Loss::Poisson,
            Self::Huber => Loss::Huber,
            Self::Quantile => Loss::Quantile,
        }
    }
}

/// Declares a plugin with the settings that all share, and any of its own. Its `options` method says what those mean.
macro_rules! sparse_problem {
    ($(#[$doc:meta])* $name:ident($loss:ident) { $($(#[$help:meta])* $key:ident: $type:ty = $default:expr,)* }) => {
        $(#[$doc])*
        ///
        /// The search runs over the penalties' logarithms, which is what a step size or a regularizer acts on.
        #[derive(Serialize, Deserialize, JsonSchema)]
        #[serde(default, deny_unknown_fields)]
        struct $name {
            $($(#[$help])* $key: $type,)*
            /// The loss of the training rows. Validation rows are judged by the same, but by squared error for a norm.
            loss: LossName,
            /// The error at which the `huber` loss turns from squared to linear, in the target's units. Left out, it is
            /// 1.345 robust deviations of a first fit's errors.
            huber_threshold: Option<Positive>,
            /// The quantile that the `quantile` loss predicts, between 0 and 1. Left out, it is the median.
            quantile: Option<Fraction>,
            /// Factors on each class's losses, in training and in validation: "balanced", or a table of label = weight.
            class_weights: Option<ClassWeights>,
            /// Whether the model has an intercept, which is not penalised.
            intercept: bool,
            /// The names of columns that are not penalised. That of a categorical one stands for all its levels.
            unpenalized: Option<Vec<String>>,
            /// The first penalties. Left out, they are a tenth of those that set every coefficient to 0.
            start: Option<Numbers>,
            /// The least penalties to try. Left out, they are too small to make much difference.
            min: Option<Numbers>,
            /// The greatest penalties to try. Left out, they set every coefficient to 0.
            max: Option<Numbers>,
            /// Data to draw from the run's seed, in place of a `[data]` table.
            synthetic: Option<Synthetic>,
        }

        impl Default for $name {
            fn default() -> Self {
                Self {
                    $($key: $default,)*
                    loss: LossName::$loss,
                    huber_threshold: None,
                    quantile: None,
                    class_weights: None,
                    intercept: true,
                    unpenalized: None,
                    start: None,
                    min: None,
                    max: None,
                    synthetic: None,
                }
            }
        }

        impl ProblemSettings for $name {
            fn build(&self, context: &Context) -> Result<Box<dyn Problem>, SettingError> {
                let shared = Options {
                    penalties: Penalties::One,
                    loss: self.loss.loss(),
                    huber_threshold: self.huber_threshold.map(Positive::get),
                    quantile: self.quantile.map(Fraction::get),
                    class_weights: self.class_weights.as_ref(),
                    intercept: self.intercept,
                    unpenalized: self.unpenalized.as_deref().unwrap_or_default(),
                    range: RangeSettings { start: &self.start, min: &self.min, max: &self.max },
                    synthetic: self.synthetic.as_ref(),
                    l1_ratio: None,
                    nonnegative: false,
                    summed: false,
                    multinomial: false,
                    shrink: false,
                };
                self.options(shared).build(context)
            }

            fn offers(&self, usual: Features) -> Features {
                let loss = self.loss.loss();
                usual.with_if(Feature::Gradients, loss.is_smooth()).with_if(Feature::Residuals, loss.is_of_residuals())
            }

            fn reads_columns(&self) -> bool {
                true
            }
        }
    };
}

sparse_problem! {
    /// The lasso, `|A y - b|^2 / (2 n) + x |y|_1`, with the penalty x tuned on validation rows or folds.
    Lasso(Squared) {
        /// Whether every coefficient but the intercept is kept from falling below 0.
        nonnegative: bool = false,
    }
}
register!(problem, Lasso);

impl Plugin for Lasso {
    const INFO: Info = Info::new("lasso", "Tibshirani (1996); tuned as in Bertrand and others (2022)")
        .offers(OFFERS)
        .reads_data()
        .example(DIABETES);
}

impl Lasso {
    fn options<'a>(&self, shared: Options<'a>) -> Options<'a> {
        Options { nonnegative: self.nonnegative, ..shared }
    }
}

sparse_problem! {
    /// The lasso with a penalty for each feature, `|A y - b|^2 / (2 n) + sum x_j |y_j|`.
    ///
    /// Without `shrink`, so many penalties can overfit the validation rows; judge the result by the test error.
    WeightedLasso(Squared) {
        /// Whether the training rows set how the penalties differ, so that validation rows tune only their common
        /// factor x. A feature's is the lower, the more it correlates with the target.
        shrink: bool = false,
        /// Whether every coefficient but the intercept is kept from falling below 0.
        nonnegative: bool = false,
    }
}
register!(problem, WeightedLasso);

impl Plugin for WeightedLasso {
    const INFO: Info = Info::new("weighted-lasso", "Zou (2006); tuned as in Bertrand and others (2022)")
        .offers(OFFERS)
        .reads_data()
        .example(DIABETES);
}

impl WeightedLasso {
    fn options<'a>(&self, shared: Options<'a>) -> Options<'a> {
        let penalties = if self.shrink { Penalties::One } else { Penalties::PerFeature };
        Options { penalties, shrink: self.shrink, nonnegative: self.nonnegative, ..shared }
    }
}

sparse_problem! {
    /// The elastic net, `loss + l1 |y|_1 + l2 |y|^2 / 2`, with x = (l1, l2) tuned on validation rows or folds.
    ElasticNet(Squared) {
        /// The share of l1 in l1 + l2, above 0. x is then that sum alone, which is scikit-learn's alpha. Left out,
        /// both are tuned.
        l1_ratio: Option<Fraction> = None,
        /// Whether every coefficient but the intercept is kept from falling below 0.
        nonnegative: bool = false,
    }
}
register!(problem, ElasticNet);

impl Plugin for ElasticNet {
    const INFO: Info =
        Info::new("elastic-net", "Zou and Hastie (2005); Xiao and others (2026), equations 26 and 27")
            .offers(OFFERS)
            .reads_data()
            .example(DIABETES);
}

impl ElasticNet {
    fn options<'a>(&self, shared: Options<'a>) -> Options<'a> {
        let l1_ratio = self.l1_ratio.map(Fraction::get);
        let penalties = if l1_ratio.is_some() { Penalties::One } else { Penalties::WithRidge };
        Options { penalties, l1_ratio, nonnegative: self.nonnegative, ..shared }
    }
}

sparse_problem! {
    /// The group lasso, `|A y - b|^2 / (2 n) + sum x_j |y_(j)|`, which keeps or drops whole groups of features.
    GroupLasso(Squared) {
        /// A number of equal groups of neighbouring features; or a list of groups, each of names or of places counted
        /// from 0; or a label for each feature. Left out, the levels of each categorical column are a group.
        groups: Option<Groups> = None,
        /// Whether each group has a penalty of its own. If not, there is one, times the root of each group's size.
        per_group: bool = true,
        /// Whether the training rows set how the groups' penalties differ, so that validation rows tune only their
        /// common factor x. A group's is the lower, the more its features correlate with the target.
        shrink: bool = false,
    }
}
register!(problem, GroupLasso);

impl Plugin for GroupLasso {
    const INFO: Info = Info::new("group-lasso", "Yuan and Lin (2006); Liu and others (2024), equation 19")
        .offers(OFFERS)
        .reads_data()
        .example("data = { name = \"diabetes\" }\nproblem = { groups = 4 }");
}

impl GroupLasso {
    fn options<'a>(&'a self, shared: Options<'a>) -> Options<'a> {
        let penalties = Penalties::Groups { groups: self.groups.as_ref(), per_group: self.per_group };
        Options { penalties, shrink: self.shrink, ..shared }
    }
}

sparse_problem! {
    /// Logistic regression with the lasso's penalty, `mean cross-entropy + x |y|_1`.
    ///
    /// For another penalty, give `loss = "logistic"` to `weighted-lasso`, `elastic-net` or `group-lasso`.
    SparseLogistic(Logistic) {
        /// Whether more than two classes get a softmax. If not, each is fitted against the rest.
        multinomial: bool = false,
        /// The share r of the lasso's term in the penalty `x (r |y|_1 + (1 - r) |y|^2 / 2)`, above 0. Left out, it is 1.
        l1_ratio: Option<Fraction> = None,
        /// Whether the loss is summed over the rows, and not averaged. x is then scikit-learn's 1/C, in every fold and
        /// in the final fit.
        summed: bool = false,
        /// Whether every coefficient but the intercept is kept from falling below 0.
        nonnegative: bool = false,
    }
}
register!(problem, SparseLogistic);

impl Plugin for SparseLogistic {
    const INFO: Info = Info::new("sparse-logistic", "tuned as in Bertrand and others (2022)")
        .offers(OFFERS.with_if(Feature::Residuals, false))
        .reads_data()
        .example("data = { name = \"iris\", scale = \"standard\" }");
}

impl SparseLogistic {
    fn options<'a>(&self, shared: Options<'a>) -> Options<'a> {
        let Self { multinomial, summed, nonnegative, .. } = *self;
        Options { multinomial, summed, nonnegative, l1_ratio: self.l1_ratio.map(Fraction::get), ..shared }
    }
}
