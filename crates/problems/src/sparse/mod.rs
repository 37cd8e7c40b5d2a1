//! Sparse linear models with penalties to tune: the plugins and their settings.

mod groups;
mod layout;
mod model;
mod range;
mod report;
mod scores;
mod shape;
mod synthetic;

use std::sync::Arc;

use bilevel_core::setting::Numbers;
use bilevel_core::structure::{Loss, Structure};
use bilevel_core::{
    Context, Feature, Features, Info, Plugin, Problem, ProblemSettings, SettingError, register,
};
use bilevel_data::Data;
use groups::Groups;
use layout::Layout;
use model::Sparse;
use range::{Range, RangeSettings};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use shape::Shape;
use synthetic::Synthetic;

use crate::linear::{data_of, out_of_range};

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
}

impl LossName {
    fn loss(self) -> Loss {
        match self {
            Self::Squared => Loss::Squared,
            Self::L1 => Loss::L1,
            Self::L2 => Loss::L2,
            Self::Linf => Loss::Linf,
            Self::Logistic => Loss::Logistic,
        }
    }
}

/// Declares a plugin with the settings that all share, and any of its own. Its `shape` method says the rest.
macro_rules! sparse_problem {
    ($(#[$doc:meta])* $name:ident($loss:ident) { $($(#[$help:meta])* $key:ident: $type:ty = $default:expr,)* }) => {
        $(#[$doc])*
        ///
        /// The search runs over the penalties' logarithms, which is what a step size or a regularizer acts on.
        #[derive(Serialize, Deserialize, JsonSchema)]
        #[serde(default, deny_unknown_fields)]
        struct $name {
            $($(#[$help])* $key: $type,)*
            /// The loss of the training rows. Validation rows are judged by squared error, or by cross-entropy.
            loss: LossName,
            /// Whether the model has an intercept, which is not penalised.
            intercept: bool,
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
                let (loss, intercept) = (LossName::$loss, true);
                Self { $($key: $default,)* loss, intercept, start: None, min: None, max: None, synthetic: None }
            }
        }

        impl ProblemSettings for $name {
            fn build(&self, context: &Context) -> Result<Box<dyn Problem>, SettingError> {
                let (data, truth) = data_and_truth(self.synthetic.as_ref(), self.loss.loss(), context)?;
                let given = RangeSettings { start: &self.start, min: &self.min, max: &self.max };
                let shape = self.shape(&data)?;
                build(data, truth, shape, self.loss.loss(), self.intercept, &given, context)
            }

            fn offers(&self, usual: Features) -> Features {
                let loss = self.loss.loss();
                usual.with_if(Feature::Gradients, loss.is_smooth()).with_if(Feature::Residuals, loss != Loss::Logistic)
            }
        }
    };
}

sparse_problem! {
    /// The lasso, `|A y - b|^2 / (2 n) + x |y|_1`, with the penalty x tuned on validation rows or folds.
    Lasso(Squared) {}
}

impl Plugin for Lasso {
    const INFO: Info = Info::new("lasso", "Tibshirani (1996); tuned as in Bertrand and others (2022)")
        .offers(OFFERS)
        .reads_data()
        .example(DIABETES);
}
register!(problem, Lasso);

impl Lasso {
    fn shape(&self, data: &Data) -> Result<Shape, SettingError> {
        Ok(Shape::lasso(data.feature_names.len()))
    }
}

sparse_problem! {
    /// The lasso with a penalty for each feature, `|A y - b|^2 / (2 n) + sum x_j |y_j|`.
    ///
    /// So many penalties can overfit the validation rows; judge the result by the test error.
    WeightedLasso(Squared) {}
}

impl Plugin for WeightedLasso {
    const INFO: Info = Info::new("weighted-lasso", "Zou (2006); tuned as in Bertrand and others (2022)")
        .offers(OFFERS)
        .reads_data()
        .example(DIABETES);
}
register!(problem, WeightedLasso);

impl WeightedLasso {
    fn shape(&self, data: &Data) -> Result<Shape, SettingError> {
        Ok(Shape::weighted_lasso(data.feature_names.len()))
    }
}

sparse_problem! {
    /// The elastic net, `loss + l1 |y|_1 + l2 |y|^2 / 2`, with x = (l1, l2) tuned on validation rows or folds.
    ElasticNet(Squared) {}
}

impl Plugin for ElasticNet {
    const INFO: Info =
        Info::new("elastic-net", "Zou and Hastie (2005); Xiao and others (2026), equations 26 and 27")
            .offers(OFFERS)
            .reads_data()
            .example(DIABETES);
}
register!(problem, ElasticNet);

impl ElasticNet {
    fn shape(&self, data: &Data) -> Result<Shape, SettingError> {
        Ok(Shape::elastic_net(data.feature_names.len()))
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
    }
}

impl Plugin for GroupLasso {
    const INFO: Info = Info::new("group-lasso", "Yuan and Lin (2006); Liu and others (2024), equation 19")
        .offers(OFFERS)
        .reads_data()
        .example("data = { name = \"diabetes\" }\nproblem = { groups = 4 }");
}
register!(problem, GroupLasso);

impl GroupLasso {
    fn shape(&self, data: &Data) -> Result<Shape, SettingError> {
        let members = groups::members(self.groups.as_ref(), &data.feature_names);
        Ok(Shape::group_lasso(
            &members.map_err(|message| SettingError::at("groups", message))?,
            self.per_group,
        ))
    }
}

sparse_problem! {
    /// Logistic regression with the lasso's penalty, `mean cross-entropy + x |y|_1`. Of more than two classes, each
    /// is fitted against the rest.
    ///
    /// For another penalty, give `loss = "logistic"` to `weighted-lasso`, `elastic-net` or `group-lasso`.
    SparseLogistic(Logistic) {}
}

impl Plugin for SparseLogistic {
    const INFO: Info = Info::new("sparse-logistic", "tuned as in Bertrand and others (2022)")
        .offers(OFFERS.with_if(Feature::Residuals, false))
        .reads_data()
        .example("data = { name = \"iris\", scale = \"standard\" }");
}
register!(problem, SparseLogistic);

impl SparseLogistic {
    fn shape(&self, data: &Data) -> Result<Shape, SettingError> {
        Ok(Shape::lasso(data.feature_names.len()))
    }
}

/// The run's data, and the coefficients behind it if it is drawn here.
fn data_and_truth(
    synthetic: Option<&Synthetic>,
    loss: Loss,
    context: &Context,
) -> Result<(Arc<Data>, Option<Vec<f64>>), SettingError> {
    let refuse = |message: &str| Err(SettingError::at("synthetic", message));
    match synthetic {
        None => Ok((data_of(context)?, None)),
        Some(_) if context.input::<Data>().is_some() => {
            refuse("the config has a [data] table too; keep one of them")
        }
        Some(_) if loss == Loss::Logistic => {
            refuse("it draws quantities, not classes; choose another `loss`")
        }
        Some(synthetic) => {
            let drawn = synthetic.draw(loss, context.random("synthetic"));
            drawn
                .map(|(data, truth)| (Arc::new(data), Some(truth)))
                .map_err(|error| error.within("synthetic"))
        }
    }
}

fn build(
    data: Arc<Data>,
    truth: Option<Vec<f64>>,
    shape: Shape,
    loss: Loss,
    intercept: bool,
    given: &RangeSettings<'_>,
    context: &Context,
) -> Result<Box<dyn Problem>, SettingError> {
    let (layout, folds) = Layout::new(&data, shape.order.clone(), loss, intercept, context)?;
    let structure = Structure::new(loss, shape.penalty(intercept), folds);
    let range =
        Range::new(&structure, given, |place| out_of_range(&data, layout.order[place]), context.warnings())?;
    Ok(Box::new(Sparse { data, truth, shape, layout, structure, range, smoothness: Default::default() }))
}
