//! From a sparse model's settings and the data to its problem.

use std::sync::Arc;

use bilevel_core::structure::Loss;
use bilevel_core::{Context, Problem, SettingError};
use bilevel_data::Data;

use super::groups::{self, Groups};
use super::layout::Layout;
use super::model::Sparse;
use super::models::Models;
use super::range::{Range, RangeSettings};
use super::shape::Shape;
use super::shrink;
use super::synthetic::Synthetic;
use crate::linear::{ClassWeights, EmptyColumns, Encoding, data_of, out_of_range, unpenalized};
use crate::penalized::{check_counts, huber_threshold};

/// What x holds.
#[derive(Clone, Copy)]
pub(super) enum Penalties<'a> {
    One,
    PerFeature,
    WithRidge,
    Groups { groups: Option<&'a Groups>, per_group: bool },
}

/// The settings of any of the plugins.
pub(super) struct Options<'a> {
    pub(super) penalties: Penalties<'a>,
    pub(super) loss: Loss,
    pub(super) huber_threshold: Option<f64>,
    pub(super) quantile: Option<f64>,
    pub(super) class_weights: Option<&'a ClassWeights>,
    pub(super) intercept: bool,
    pub(super) unpenalized: &'a [String],
    pub(super) range: RangeSettings<'a>,
    pub(super) synthetic: Option<&'a Synthetic>,
    pub(super) l1_ratio: Option<f64>,
    pub(super) nonnegative: bool,
    pub(super) summed: bool,
    pub(super) multinomial: bool,
    pub(super) shrink: bool,
}

impl Options<'_> {
    pub(super) fn build(&self, context: &Context) -> Result<Box<dyn Problem>, SettingError> {
        self.check()?;
        let (data, truth) = self.data_and_truth(context)?;
        let is_shared = matches!(self.penalties, Penalties::One | Penalties::WithRidge);
        let (data, empty) = EmptyColumns::leave_out(data, is_shared && self.unpenalized.is_empty(), context);
        let shape = self.shape(&data)?;
        let mut encoding = Encoding::new(&data, self.loss == Loss::Logistic, self.intercept, context)?;
        encoding.weigh_classes(self.class_weights, &data)?;
        encoding.empty = empty;

        let parameter = self.parameter(&data, context)?;
        let loss = if self.multinomial && encoding.outputs() > 1 { Loss::Softmax } else { self.loss };
        let layout = Layout::new(data, encoding, shape, (loss, parameter), context.warnings())?;
        let mut models = Models::new(&layout, self.summed, context.warnings())?;
        let refuse_column = |place| out_of_range(&layout.data, layout.shape.order[place]);
        if self.shrink {
            models.factors = shrink::factors(&models, self.intercept);
        }
        let range = Range::new(&models, self.intercept, &self.range, refuse_column, context.warnings())?;
        Ok(Box::new(Sparse { truth, layout, models, range, smoothness: Default::default() }))
    }

    /// Refuses keys that the loss has no use for, and values that leave nothing to fit.
    fn check(&self) -> Result<(), SettingError> {
        let keys = [
            ("class_weights", self.class_weights.is_some(), Loss::Logistic, "logistic"),
            ("multinomial", self.multinomial, Loss::Logistic, "logistic"),
            ("huber_threshold", self.huber_threshold.is_some(), Loss::Huber, "huber"),
            ("quantile", self.quantile.is_some(), Loss::Quantile, "quantile"),
        ];
        if let Some((key, .., name)) =
            keys.into_iter().find(|&(_, is_given, loss, _)| is_given && loss != self.loss)
        {
            return Err(SettingError::at(key, format!("has no effect without `loss = \"{name}\"`")));
        }
        if matches!(self.quantile, Some(0.0 | 1.0)) {
            return Err(SettingError::at("quantile", "must be above 0 and below 1"));
        }
        if self.l1_ratio == Some(0.0) {
            let message = "is 0, which leaves a ridge penalty alone; raise it, or use `ridge` or `logistic`";
            return Err(SettingError::at("l1_ratio", message));
        }
        Ok(())
    }

    /// The loss's threshold or quantile, if it has one and suits the targets.
    fn parameter(&self, data: &Data, context: &Context) -> Result<f64, SettingError> {
        match self.loss {
            Loss::Huber => {
                self.huber_threshold.map_or_else(|| huber_threshold(data, self.intercept, context), Ok)
            }
            Loss::Quantile => Ok(self.quantile.unwrap_or(0.5)),
            Loss::Poisson => check_counts(data).map(|()| 0.0),
            _ => Ok(0.0),
        }
    }

    fn shape(&self, data: &Data) -> Result<Shape, SettingError> {
        let names = &data.feature_names;
        let mut shape = Shape::lasso(names.len());
        match self.penalties {
            Penalties::One => {}
            Penalties::PerFeature => shape.is_shared = false,
            Penalties::WithRidge => shape.has_ridge = true,
            Penalties::Groups { per_group: false, .. } if self.shrink => {
                let message = "gives each group a penalty of its own; remove it, or `per_group = false`";
                return Err(SettingError::at("shrink", message));
            }
            Penalties::Groups { groups, per_group } => {
                let members =
                    groups::members(groups, names).map_err(|why| SettingError::at("groups", why))?;
                shape = Shape::group_lasso(&members, self.shrink || !per_group);
            }
        }
        if !self.unpenalized.is_empty() {
            let is_free = unpenalized(self.unpenalized, names)?;
            shape.leave_unpenalized(&is_free);
        }
        shape.l1_ratio = self.l1_ratio.unwrap_or(1.0);
        shape.has_ridge |= shape.l1_ratio < 1.0;
        (shape.is_nonnegative, shape.has_intercept) = (self.nonnegative, self.intercept);
        Ok(shape)
    }

    /// The run's data, and the coefficients behind it if it is drawn here.
    fn data_and_truth(&self, context: &Context) -> Result<(Arc<Data>, Option<Vec<f64>>), SettingError> {
        let refuse = |message: &str| Err(SettingError::at("synthetic", message));
        match self.synthetic {
            None => Ok((data_of(context)?, None)),
            Some(_) if context.input::<Data>().is_some() => {
                refuse("the config has a [data] table too; keep one of them")
            }
            Some(_) if matches!(self.loss, Loss::Logistic | Loss::Poisson) => {
                refuse("it draws quantities, not classes or counts; choose another `loss`")
            }
            Some(synthetic) => {
                let drawn = synthetic.draw(self.loss, context.random("synthetic"));
                drawn
                    .map(|(data, truth)| (Arc::new(data), Some(truth)))
                    .map_err(|error| error.within("synthetic"))
            }
        }
    }
}
