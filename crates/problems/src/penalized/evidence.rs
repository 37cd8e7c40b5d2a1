//! How the features' penalties should differ, from the evidence in the training rows alone.
//!
//! Each feature's weights have a normal prior, whose precision has a gamma prior that all features share. These are
//! MacKay's (1992) updates with that prior added, for the Laplace approximation where the loss is not squared:
//!
//! ```text
//! g_j = 1 - penalty_j (H^-1)_jj,    penalty_j = (a + g_j) / (a / mean penalty + y_j^2 / s)
//! ```
//!
//! All are then multiplied by `sqrt(s sum g / sum penalty y^2)`, and s is the noise of the mean loss. The rule and its
//! constants are our own.

use bilevel_core::{Failure, Vector, VectorExt, Work};
use bilevel_data::{Data, Validation};
use ndarray::{Array2, Axis};

use super::inverse::{Kernel, Wide, factor_tall, is_wide, weighted};
use crate::linear::{EmpiricalRisk, Loss, Newton, Penalties, ridge_value};

/// a, which is as many features' worth of evidence for the mean penalty.
const PRIOR: f64 = 2.0;
const ROUNDS: usize = 30;
/// The evidence is trusted by half: a factor is this power of the ratio that it gives.
const TRUST: f64 = 0.5;
/// The first penalty, and the range of the mean one, as multiples of the mean curvature in a weight.
const START: f64 = 0.1;
const RANGE: [f64; 2] = [1e-9, 1e4];
const ACCURACY: f64 = 1e-3;
/// More folds than this are dealt into batches, which share their factors.
const MOST_SETS: usize = 10;
const BATCHES: usize = 5;

/// The rows that each set of factors is found from, where the last has all, and the set of each model.
///
/// No factor has seen the rows that judge it, so the validation figure stays honest.
pub(super) fn sets(data: &Data) -> (Vec<Option<Vec<usize>>>, Vec<usize>) {
    let Validation::Folds(folds) = &data.validation else { return (vec![None], vec![0]) };
    let count =
        if folds.len() > MOST_SETS && data.fold_training(0).is_none() { BATCHES } else { folds.len() };
    let of_set = |set: usize| {
        let mut is_left = vec![true; data.train.targets.len()];
        folds[set..].iter().step_by(count).flatten().for_each(|&row| is_left[row] = false);
        let rest = || (0..is_left.len()).filter(|&row| is_left[row]).collect();
        Some(data.fold_training(set).map_or_else(rest, <[usize]>::to_vec))
    };
    (
        (0..count).map(of_set).chain([None]).collect(),
        (0..folds.len()).map(|fold| fold % count).chain([count]).collect(),
    )
}

/// What the rule is run on.
pub(super) struct Evidence<'a> {
    pub(super) tuned: &'a Penalties,
    /// The variance of each working column, and the loss's usual curvature.
    pub(super) variances: Vector,
    pub(super) curvature: f64,
    pub(super) is_nonnegative: bool,
}

impl Evidence<'_> {
    /// A factor for each feature, on a penalty in proportion to its variance. Their geometric mean is 1.
    pub(super) fn factors(&self, risk: &EmpiricalRisk, mut weights: Vec<f64>) -> Result<Vector, Failure> {
        let (outputs, features) = (risk.outputs(), self.variances.len());
        let tuned = Vec::from_iter((0..features).filter(|j| self.tuned.free.binary_search(j).is_err()));
        let ([shares, _], count) = (risk.shares_and_targets(), tuned.len() as f64);
        let rows = shares.sum().powi(2) / shares.dot(&shares);
        let first = START * self.curvature * (count / rows).max(1.0);
        let (mut relative, mut penalties) =
            (Vector::from_elem(tuned.len(), first), vec![self.tuned.trace; features]);
        let dense = is_wide(risk.len(), risk.columns()).then(|| risk.dense_rows());
        for _ in 0..ROUNDS {
            tuned.iter().zip(&relative).for_each(|(&j, own)| penalties[j] = own * self.variances[j]);
            let Some(degrees) = self.fit(risk, dense.as_ref(), &penalties, &mut weights)? else { break };
            let noise = if risk.loss.is_for_classes() {
                1.0 / rows
            } else {
                2.0 * (risk.value(&weights, |_| 1.0) + ridge_value(&penalties, 1, &weights)) / rows
            };
            let square =
                |j: usize| weights[j * outputs..][..outputs].iter().map(|own| own * own).sum::<f64>();
            let squares = Vector::from_iter(tuned.iter().map(|&j| self.variances[j] * square(j) / noise));
            let degrees = degrees.select(Axis(0), &tuned);
            let mut next = (PRIOR + &degrees) / (PRIOR * count / relative.sum() + &squares);
            let mean = next.sum() / count;
            let wanted = mean * (degrees.sum() / next.dot(&squares)).sqrt();
            next *= wanted.clamp(RANGE[0] * self.curvature, RANGE[1] * self.curvature) / mean;
            // A constant target leaves no evidence.
            if !next.ln().is_finite() {
                break;
            }
            relative = next;
        }
        let (logarithms, mut factors) = (relative.ln(), Vector::ones(features));
        let mean = logarithms.sum() / count;
        tuned.iter().zip(logarithms).for_each(|(&j, own)| factors[j] = (TRUST * (own - mean)).exp());
        Ok(factors)
    }

    /// Fits the weights, and gives g, unless rounding leaves no factor. Classes are taken one at a time.
    fn fit(
        &self,
        risk: &EmpiricalRisk,
        dense: Option<&Array2<f64>>,
        penalties: &[f64],
        weights: &mut [f64],
    ) -> Result<Option<Vector>, Failure> {
        let (outputs, mut residuals) = (risk.outputs(), Vec::new());
        let is_closed = dense.is_some() && risk.loss == Loss::Squared && !self.is_nonnegative;
        if !is_closed {
            Newton::new(risk, (penalties, outputs), self.is_nonnegative, &mut Work::default())
                .minimise(weights, ACCURACY)?;
        }
        risk.residuals(weights, &mut residuals);
        let mut degrees = Vector::zeros(penalties.len());
        if let Some(dense) = dense {
            for roots in risk.curvatures(&residuals).sqrt().columns() {
                let rows = weighted(dense.clone(), roots);
                let kernel = Kernel::new(&rows, penalties, &self.tuned.free);
                let Some(mut wide) = Wide::new(&rows, &kernel, 1.0) else { return Ok(None) };
                if is_closed {
                    weights.copy_from_slice(wide.fit(&(&risk.shares_and_targets()[1] * &roots)).0.flat());
                }
                let maker = wide.residual_maker();
                let influences = wide.influences(maker.view());
                degrees
                    .indexed_iter_mut()
                    .for_each(|(j, own)| *own += influences.row(j).dot(&rows.column(j)));
            }
        } else {
            for gram in risk.curved_grams(&residuals, 0.0).iter() {
                let Some(mut factor) = factor_tall(gram.nrows(), |i, j| gram[[i, j]], penalties) else {
                    return Ok(None);
                };
                let mut inverse = Array2::eye(gram.nrows());
                factor.solve(inverse.view_mut());
                degrees.indexed_iter_mut().for_each(|(j, own)| *own += 1.0 - penalties[j] * inverse[[j, j]]);
            }
        }
        // What all classes have in common is no degree of freedom.
        let share = if outputs > 1 { 1.0 - 1.0 / outputs as f64 } else { 1.0 };
        Ok(Some(degrees.mapv(|own| share * own.max(0.0))))
    }
}
