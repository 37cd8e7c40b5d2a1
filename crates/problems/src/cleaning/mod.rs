//! Data hyper-cleaning: the plugin and its settings.

mod cross_fit;
mod folded;
mod labels;
mod model;
mod network;
mod noise;
mod ranking;
mod shard;
mod suspects;

use std::sync::Arc;

use bilevel_core::setting::{Count, Fraction, Numbers, Positive};
use bilevel_core::{
    Context, Feature, Features, Info, Plugin, Problem, ProblemSettings, SettingError, Warnings, register,
};
use bilevel_data::{Data, Samples, Validation};
use bilevel_linalg::HiddenLayer;
use cross_fit::CrossFit;
use folded::Folded;
use labels::Labels;
use model::Cleaning;
use network::{Activation, Network};
use ranking::{Judge, Ranking};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::linear::{
    Columns, EmpiricalRisk, Encoding, Folds, Hyperparameters, Loss, PenalizedRisk, Precision, check_room,
    data_of, names, out_of_range,
};

const USUAL_UNITS: usize = 64;
/// A method keeps a few dozen vectors of the network's size.
const MOST_WEIGHTS: usize = 20_000_000;
/// A column of this size swamps the others in every hidden unit.
const SATURATING: f64 = 1e3;

/// Finds wrong labels. The run folder's suspects.csv lists the training rows by `score`, the estimated probability
/// that the label is wrong.
///
/// With validation rows, whose labels must be right, it weights each training row so that a softmax model does well on
/// them. Row i has the weight sigmoid(x_i). With no `[stop]` table the default method stops early, at a tolerance of
/// 0.2, before the weights overfit the validation rows.
///
/// With `folds` no label need be trusted. x is then the penalty of a logistic regression, and each row is judged by
/// the fold that holds it out.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct HyperCleaning {
    /// The model that is trained on the weighted rows.
    model: Model,
    /// The network's number of hidden units. Left out, it is 64.
    hidden_units: Option<Count>,
    /// The network's activation. Left out, it is `swish`.
    activation: Option<Activation>,
    /// The factor on the squared norm of the model's coefficients (rho). Under `folds` it is tuned instead.
    ridge: Positive,
    /// Whether each class has an intercept, which is not penalised.
    intercept: bool,
    /// The share of training labels to change to another class at random, for an experiment. The metrics then say
    /// how well those rows were found.
    corrupt: Fraction,
    /// The first x, where there are validation rows.
    start: Numbers,
    /// The float type of the products with the data.
    precision: Precision,
    /// What scores the rows, where there are validation rows. Left out, it is `model` for the network, and for large
    /// data with many rows to a column and as many validation rows as training rows. Else it is `folds`.
    judge: Option<Judge>,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum Model {
    /// Multinomial logistic regression.
    Linear,
    /// Two dense layers, as in equation 24 of Liu, Liu, Yao, Zeng and Zhang (2024). The lower level is not convex.
    Network,
}

impl Default for HyperCleaning {
    fn default() -> Self {
        Self {
            model: Model::Linear,
            hidden_units: None,
            activation: None,
            ridge: Positive::new(1e-3),
            intercept: true,
            corrupt: Fraction::new(0.0),
            start: Numbers::One(0.0),
            precision: Precision::F64,
            judge: None,
        }
    }
}

impl Plugin for HyperCleaning {
    const INFO: Info = Info::new("hyper-cleaning", "Chen, Kailkhura and Zhou (2023), equation 9")
        .offers(Features::REGULAR.with(Feature::Shards))
        .reads_data()
        .example(
            "data = { name = \"iris\", scale = \"standard\" }\nproblem = { corrupt = 0.3, ridge = 0.01 }",
        );
}
register!(problem, HyperCleaning);

impl ProblemSettings for HyperCleaning {
    fn build(&self, context: &Context) -> Result<Box<dyn Problem>, SettingError> {
        let data = data_of(context)?;
        let mut encoding = Encoding::new(&data, true, self.intercept, context)?;
        let fit = CrossFit { intercept: self.intercept, precision: self.precision };
        if let Validation::Folds(_) = data.validation {
            self.check_for_folds(&data)?;
            let labels = Labels::new(encoding, &data, self.corrupt.get(), context.random("corrupt"));
            return Ok(Box::new(Folded::new(labels, fit, context)?));
        }
        self.centre(&mut encoding, &data, context.warnings())?;
        let labels = Labels::new(encoding, &data, self.corrupt.get(), context.random("corrupt"));
        let (features, classes) = (data.train.features.columns(), labels.encoding.classes().count());
        let units = self.units(features + classes)?;
        check_room(
            &data,
            (features + usize::from(self.intercept)) as f64 * units.unwrap_or(classes) as f64,
            classes,
        )?;
        let mut options = self.precision.design_options(classes, self.intercept);
        options.hidden =
            units.map(|units| HiddenLayer::new(units, self.activation.unwrap_or(Activation::Swish).into()));
        let lay_out = |samples: &Samples, targets| {
            EmpiricalRisk::selector(
                samples,
                &labels.encoding.features(samples),
                options,
                Loss::Softmax,
                targets,
            )
        };
        let trusted = |samples: &Samples| lay_out(samples, labels.encoding.targets(samples));
        let mut folds = Folds::new(&data, lay_out(&data.train, labels.given.clone()), trusted)?;
        if self.intercept {
            folds.train[0].anchor_intercepts(context.warnings());
            folds.train[0].is_uncentred = true;
        }
        let penalties = if units.is_none() { vec![2.0 * self.ridge.get(); features] } else { Vec::new() };
        let cleaning = Cleaning {
            start: self.start.to_vector(labels.given.len(), "start")?,
            risk: PenalizedRisk {
                folds,
                hyperparameters: Arc::new(Hyperparameters::RowWeights { penalties }),
            },
            ranking: Arc::new(Ranking::new(self.judge(&labels)?, fit, context.warnings())),
            labels: Arc::new(labels),
            ridge: self.ridge.get(),
            epsilon: self.precision.epsilon(),
        };
        Ok(match units {
            None => Box::new(cleaning),
            Some(units) => Box::new(Network::new(cleaning, units, context.random("network"))),
        })
    }

    fn offers(&self, usual: Features) -> Features {
        match self.model {
            Model::Linear => usual,
            Model::Network => {
                Features::of(&[Feature::Values, Feature::Gradients, Feature::SmoothLower, Feature::Shards])
            }
        }
    }
}

impl HyperCleaning {
    /// Refuses what takes validation rows, and folds that would leave a row without a score or with two.
    fn check_for_folds(&self, data: &Data) -> Result<(), SettingError> {
        let usual = Self::default();
        let changed = [
            ("model", self.model != usual.model),
            ("ridge", self.ridge.get() != usual.ridge.get()),
            ("start", self.start != usual.start),
            ("judge", self.judge == Some(Judge::Model)),
        ];
        if let Some((key, _)) = changed.into_iter().find(|&(_, is_changed)| is_changed) {
            let message = "is for cleaning with trusted rows, and under `folds` a linear model's penalty is tuned \
                           instead; remove it, or give validation rows in place of `folds`";
            return Err(SettingError::at(key, message));
        }
        self.units(1)?;
        if data.fold_training(0).is_some() {
            return Err(SettingError::new(
                "cleaning judges each row by a fold that holds it out and fits on all the others, which folds in order \
                 of time and listed splits do not; use plain, stratified or grouped folds in `data.split`",
            ));
        }
        Ok(())
    }

    fn judge(&self, labels: &Labels) -> Result<Judge, SettingError> {
        match (self.model, self.judge) {
            (Model::Linear, judge) => Ok(judge.unwrap_or_else(|| Judge::suiting(labels))),
            (Model::Network, None | Some(Judge::Model)) => Ok(Judge::Model),
            (Model::Network, Some(Judge::Folds)) => Err(SettingError::at(
                "judge",
                "`folds` are fitted by a linear model; remove this, or `model`",
            )),
        }
    }

    /// Centres the columns that are too far from 0 to be worked with, which changes only the intercepts.
    fn centre(&self, encoding: &mut Encoding, data: &Data, warnings: &Warnings) -> Result<(), SettingError> {
        let columns = Columns::new(data, warnings);
        if self.intercept {
            // No preconditioner undoes a network's offsets.
            let precision = if self.model == Model::Network { Precision::F32 } else { self.precision };
            columns.centre_far(encoding, precision.reach());
        }
        encoding.silenced = columns.noise(data, &encoding.offsets, warnings);
        let size = |j: usize| columns.deviations[j].hypot(columns.means[j] - encoding.offsets[j]);
        let above = |limit: f64| {
            Vec::from_iter((0..columns.means.len()).filter(|&j| !(0.0..limit).contains(&size(j))))
        };
        if let Some(&column) = above(if self.precision == Precision::F32 { 1e18 } else { 1e145 }).first() {
            return Err(out_of_range(data, column));
        }
        if let (Model::Network, large @ [_, ..]) = (self.model, &above(SATURATING)[..]) {
            warnings.add(format!(
                "the values of {} are so large that the network can hardly learn; set `data.scale = \"standard\"`",
                names(data, large)
            ));
        }
        Ok(())
    }

    /// The number of hidden units, each of which has `weights` of its own, or `None` for the linear model.
    fn units(&self, weights: usize) -> Result<Option<usize>, SettingError> {
        if self.model == Model::Linear {
            let stray = self.hidden_units.map(|_| "hidden_units").or(self.activation.map(|_| "activation"));
            return stray.map_or(Ok(None), |key| {
                Err(SettingError::at(key, "has no effect without `model = \"network\"`"))
            });
        }
        match self.hidden_units.map_or(USUAL_UNITS, Count::get) {
            units if units.saturating_mul(weights) <= MOST_WEIGHTS => Ok(Some(units)),
            _ => Err(SettingError::at(
                "hidden_units",
                format!(
                    "makes a network of over {MOST_WEIGHTS} weights; lower it to {} or less",
                    MOST_WEIGHTS / weights
                ),
            )),
        }
    }
}
