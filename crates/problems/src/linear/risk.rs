//! The mean loss of a linear model over some rows, with its derivatives in the weights.

use std::sync::{Arc, OnceLock};

use bilevel_core::{SettingError, Warnings};
use bilevel_data::Samples;
use bilevel_linalg::{Design, DesignOptions, Matrix, Precision};
use ndarray::Array2;

use super::encoding::Encoding;
use super::loss::Loss;
use super::metrics::{accuracy, predicted_class};
use super::selection::{Listed, Selection, Split};

/// Adding one number to all of a softmax's intercepts changes nothing. This curvature on their mean picks the
/// solution whose intercepts add up to 0.
const GAUGE: f64 = 0.1;
/// The penalty that keeps the intercept of a class with no rows from falling for ever.
const LOOSE_ANCHOR: f64 = 1e-4;
/// Lanczos approaches a norm from below.
pub(crate) const NORM_MARGIN: f64 = 1.02;

/// `sum of share_i factor(i) loss_i`, where i counts the chosen rows and the shares add up to 1.
///
/// Methods take the `factor` by which a problem reweights each row.
pub(crate) struct EmpiricalRisk {
    pub(super) design: Arc<Design>,
    pub(super) options: DesignOptions,
    pub(super) selection: Selection,
    pub(crate) loss: Loss,
    /// The share of each row, where all are equal.
    pub(super) even_share: Option<f64>,
    /// Whether it has intercepts and its columns keep their offsets, for the preconditioner to undo.
    pub(crate) is_uncentred: bool,
    /// The curvature put on the mean of the intercepts, and on each of them.
    anchor: (f64, f64),
    smoothness: OnceLock<f64>,
    gram: OnceLock<Array2<f64>>,
}

impl EmpiricalRisk {
    /// What makes the risk of some rows of a split, or of all, for [`Folds::new`](super::Folds::new).
    pub(crate) fn selector(
        samples: &Samples,
        features: &Matrix,
        options: DesignOptions,
        loss: Loss,
        targets: Vec<f64>,
    ) -> impl Fn(Option<Vec<usize>>) -> Result<Self, SettingError> + use<> {
        Self::of_split(features, options, loss, Split { targets, weights: samples.weights.clone() })
    }

    /// The [`selector`](Self::selector) of a split with the columns, targets and weights that an encoding gives it.
    pub(crate) fn encoded(
        samples: &Samples,
        encoding: &Encoding,
        options: DesignOptions,
        loss: Loss,
    ) -> impl Fn(Option<Vec<usize>>) -> Result<Self, SettingError> + use<> {
        let split = Split { targets: encoding.targets(samples), weights: encoding.weights(samples) };
        Self::of_split(&encoding.features(samples), options, loss, split)
    }

    fn of_split(
        features: &Matrix,
        options: DesignOptions,
        loss: Loss,
        split: Split,
    ) -> impl Fn(Option<Vec<usize>>) -> Result<Self, SettingError> + use<> {
        let (design, split) = (Arc::new(Design::new(features, options)), Arc::new(split));
        move |rows| {
            let selection = Selection::new(&split, rows)?;
            Ok(Self {
                design: Arc::clone(&design),
                options,
                loss,
                even_share: split.weights.is_none().then_some(1.0 / selection.len() as f64),
                selection,
                is_uncentred: false,
                anchor: (0.0, 0.0),
                smoothness: OnceLock::new(),
                gram: OnceLock::new(),
            })
        }
    }

    /// The rows of the design that `keep` picks, with their shares divided by `weight`. It involves no other process.
    pub(crate) fn part(&self, keep: impl Fn(usize) -> bool, weight: f64) -> Self {
        let own = self.selection.listed();
        let kept = || (0..self.len()).filter(|&i| keep(own.rows().at(i)));
        Self {
            design: Arc::new(self.design.unpooled()),
            selection: Selection::Listed(Listed {
                rows: Some(kept().map(|i| own.rows().at(i)).collect()),
                targets: kept().map(|i| own.targets[i]).collect(),
                shares: kept().map(|i| own.shares[i] / weight).collect(),
                total: own.total * weight,
            }),
            even_share: self.even_share.map(|share| share / weight),
            smoothness: OnceLock::new(),
            gram: OnceLock::new(),
            ..*self
        }
    }

    /// The same risk, with nothing worked out yet.
    pub(crate) fn copy(&self) -> Self {
        Self {
            design: Arc::clone(&self.design),
            selection: Selection::Listed(self.selection.listed().into_owned()),
            smoothness: OnceLock::new(),
            gram: OnceLock::new(),
            ..*self
        }
    }

    /// The relative rounding error of its products.
    pub(crate) fn epsilon(&self) -> f64 {
        if self.options.precision == Precision::F32 { f32::EPSILON.into() } else { f64::EPSILON }
    }

    /// The curvature put on the mean of the intercepts, and on each of them.
    pub(super) fn anchor_curvatures(&self) -> [f64; 2] {
        self.anchor.into()
    }

    /// What the rows' weights were divided by to make their shares.
    pub(crate) fn total_weight(&self) -> f64 {
        self.selection.total()
    }

    /// Makes each share the row's weight over `total`, so that they need no longer add up to 1.
    pub(crate) fn share_out_of(&mut self, total: f64) {
        self.selection.share_out_of(total);
        self.even_share = self.even_share.map(|_| 1.0 / total);
    }

    /// Gives the unpenalised intercepts of a training risk one finite solution.
    pub(crate) fn anchor_intercepts(&mut self, warnings: &Warnings) {
        if self.loss == Loss::Poisson {
            let own = self.selection.listed();
            if own.targets.iter().zip(&own.shares).all(|(target, share)| target * share == 0.0) {
                self.anchor.1 = LOOSE_ANCHOR;
                warnings.add(
                    "a split or fold trains on counts that are all 0, so its intercept is lightly penalised",
                );
            }
        }
        if !self.loss.is_for_classes() {
            return;
        }
        let (own, mut is_seen) = (self.selection.listed(), vec![false; self.outputs().max(2)]);
        own.targets
            .iter()
            .zip(&own.shares)
            .for_each(|(&class, &share)| is_seen[class as usize] |= share > 0.0);
        if self.loss.ignores_shifts() {
            self.anchor.0 = GAUGE;
        }
        if is_seen.contains(&false) {
            self.anchor.1 = LOOSE_ANCHOR;
            warnings
                .add("a split or fold trains without some class, so its intercepts are lightly penalised");
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.selection.len()
    }

    pub(crate) fn columns(&self) -> usize {
        self.design.columns()
    }

    pub(crate) fn outputs(&self) -> usize {
        self.design.outputs()
    }

    pub(crate) fn value(&self, weights: &[f64], factor: impl Fn(usize) -> f64 + Sync) -> f64 {
        let own = self.selection.listed();
        let rule = |i: usize, scores: &mut [f64]| {
            own.shares[i] * factor(i) * self.loss.value(scores, own.targets[i])
        };
        self.design.total(own.rows(), weights, rule) + self.anchor_value(weights)
    }

    /// Writes the gradient, and returns the value if it is wanted and else 0.
    pub(crate) fn gradient(
        &self,
        weights: &[f64],
        factor: impl Fn(usize) -> f64 + Sync,
        wants_value: bool,
        out: &mut [f64],
    ) -> f64 {
        let own = self.selection.listed();
        if self.loss == Loss::Softmax && !wants_value {
            let share = |i: usize| own.shares[i] * factor(i);
            self.design.pull_back_softmax(own.rows(), weights, out, &own.targets, None, share);
            self.add_anchor_product(weights, out);
            return 0.0;
        }
        let total = self.design.pull_back(own.rows(), weights, out, |i, scores| {
            let mut value = 0.0;
            if wants_value {
                value = self.loss.value_and_residuals(scores, own.targets[i]);
            } else {
                self.loss.residuals(scores, own.targets[i]);
            }
            let share = own.shares[i] * factor(i);
            scores.iter_mut().for_each(|residual| *residual *= share);
            share * value
        });
        self.add_anchor_product(weights, out);
        if wants_value { total + self.anchor_value(weights) } else { 0.0 }
    }

    /// Each row's share times its loss, which is the derivative in its factor.
    pub(crate) fn row_losses(&self, weights: &[f64], out: &mut [f64]) {
        let own = self.selection.listed();
        self.design.map(own.rows(), weights, out, |i, scores, slot| {
            slot[0] = own.shares[i] * self.loss.value(scores, own.targets[i]);
        });
    }

    /// The rate at which each of [`row_losses`](Self::row_losses) changes as the weights move along `v`.
    pub(crate) fn row_slopes(&self, residuals: &[f64], v: &[f64], out: &mut [f64]) {
        let own = self.selection.listed();
        self.design.map(own.rows(), v, out, |i, change, slot| {
            slot[0] = own.shares[i]
                * self.of_row(residuals, i).iter().zip(&*change).map(|(r, s)| r * s).sum::<f64>();
        });
    }

    /// Each row's residuals, which are all that second-order products need to know of the weights. Those of
    /// rows that another process holds are 0. The squared loss needs none.
    pub(crate) fn residuals(&self, weights: &[f64], out: &mut Vec<f64>) {
        if self.loss == Loss::Squared {
            return;
        }
        let own = self.selection.listed();
        out.resize(self.len() * self.outputs(), 0.0);
        self.design.unpooled().map(own.rows(), weights, out, |i, scores, slot| {
            self.loss.residuals(scores, own.targets[i]);
            slot.copy_from_slice(scores);
        });
    }

    pub(super) fn of_row<'a>(&self, residuals: &'a [f64], i: usize) -> &'a [f64] {
        residuals.get(i * self.outputs()..(i + 1) * self.outputs()).unwrap_or_default()
    }

    pub(crate) fn hessian_product(
        &self,
        residuals: &[f64],
        factor: impl Fn(usize) -> f64 + Sync,
        v: &[f64],
        out: &mut [f64],
    ) {
        let own = self.selection.listed();
        let share = |i: usize| own.shares[i] * factor(i);
        if self.loss == Loss::Softmax {
            self.design.pull_back_softmax(own.rows(), v, out, &own.targets, Some(residuals), share);
        } else {
            self.design.pull_back(own.rows(), v, out, |i, change| {
                self.loss.curve(self.of_row(residuals, i), own.targets[i], change);
                change.iter_mut().for_each(|entry| *entry *= share(i));
                0.0
            });
        }
        self.add_anchor_product(v, out);
    }

    /// The number c for which `c A' diag(shares) A` resembles the Hessian of each output.
    pub(crate) fn mean_curvature(&self, residuals: &[f64], factor: impl Fn(usize) -> f64) -> f64 {
        let own = self.selection.listed();
        let of_row = |i: usize| self.loss.mean_curvature(self.of_row(residuals, i), own.targets[i]);
        self.design.sum_over(own.rows(), |i| own.shares[i] * factor(i) * of_row(i))
    }

    /// `A' diag(shares) A`.
    pub(crate) fn gram(&self) -> &Array2<f64> {
        self.gram.get_or_init(|| {
            let own = self.selection.listed();
            self.design.gram(own.rows(), |i| own.shares[i])
        })
    }

    /// The diagonal of [`gram`](Self::gram), without the rest.
    pub(crate) fn gram_diagonal(&self) -> Vec<f64> {
        let own = self.selection.listed();
        self.design.gram_diagonal(own.rows(), |i| own.shares[i])
    }

    /// `A' shares`.
    pub(super) fn column_sums(&self) -> Vec<f64> {
        let own = self.selection.listed();
        let [zeros, mut sums] = [(); 2].map(|()| vec![0.0; self.columns() * self.outputs()]);
        self.design.pull_back(own.rows(), &zeros, &mut sums, |i, scores| {
            scores.fill(own.shares[i]);
            0.0
        });
        sums.into_iter().step_by(self.outputs()).collect()
    }

    /// A bound on the Hessian's norm, for all weights and factors up to 1.
    pub(crate) fn smoothness(&self) -> f64 {
        *self.smoothness.get_or_init(|| {
            let own = self.selection.listed();
            let norm = NORM_MARGIN * self.design.gram_norm(own.rows(), |i| own.shares[i]);
            self.loss.greatest_curvature() * norm + self.anchor.0 + self.anchor.1
        })
    }

    /// The scores, row after row.
    pub(crate) fn scores(&self, weights: &[f64]) -> Vec<f64> {
        let mut all = vec![0.0; self.len() * self.outputs()];
        let rule = |_: usize, scores: &mut [f64], slot: &mut [f64]| slot.copy_from_slice(scores);
        self.design.map(self.selection.listed().rows(), weights, &mut all, rule);
        all
    }

    /// The class that a classifier predicts for each row.
    pub(crate) fn predictions(&self, weights: &[f64]) -> Vec<f64> {
        let own = self.selection.listed();
        let mut classes = vec![0.0; self.len()];
        self.design
            .map(own.rows(), weights, &mut classes, |_, scores, slot| slot[0] = predicted_class(scores));
        classes
    }

    /// A regression has none.
    pub(super) fn accuracy(&self, weights: &[f64]) -> Option<f64> {
        let own = self.selection.listed();
        let classes = self.loss.is_for_classes().then(|| self.predictions(weights))?;
        Some(accuracy(&own.shares, |i| classes[i] == own.targets[i]))
    }

    fn anchor_pulls(&self, weights: &[f64]) -> impl Iterator<Item = f64> {
        let intercepts = &weights[weights.len() - self.outputs()..];
        let mean = intercepts.iter().sum::<f64>() / intercepts.len() as f64;
        intercepts.iter().map(move |intercept| self.anchor.0 * mean + self.anchor.1 * intercept)
    }

    fn anchor_value(&self, weights: &[f64]) -> f64 {
        let intercepts = &weights[weights.len() - self.outputs()..];
        self.anchor_pulls(weights).zip(intercepts).map(|(pull, intercept)| pull * intercept / 2.0).sum()
    }

    /// Adds the gradient at `v` of what anchors the intercepts, which is also its Hessian's product with `v`.
    pub(crate) fn add_anchor_product(&self, v: &[f64], out: &mut [f64]) {
        let start = out.len() - self.outputs();
        out[start..].iter_mut().zip(self.anchor_pulls(v)).for_each(|(entry, pull)| *entry += pull);
    }
}
