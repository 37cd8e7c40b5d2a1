//! Solves each fold's model and differentiates its validation loss, as `aid` does for all folds at once:
//!
//! ```text
//! H v = F_y,    dPhi/dx_j = - penalty_j y_j . v_j
//! ```

use std::sync::OnceLock;

use bilevel_core::{Estimate, Failure, Quality, Vector, VectorExt, Work};
use bilevel_data::{Data, Validation};
use ndarray::aview1;

use super::closed_form::{Kernels, Products};
use super::inverse::is_wide;
use crate::linear::{EmpiricalRisk, Loss, Newton, PenalizedRisk, Penalties};

/// The largest matrix that is factored for a squared loss, and the most numbers that all folds' products may take.
const MOST_FACTORED: usize = 2000;
const MOST_KEPT: usize = 50_000_000;
/// Another loss has to make its Hessian anew at every x. These are its most columns and multiply-adds.
const MOST_CURVED_COLUMNS: usize = 400;
const MOST_CURVED_WORK: f64 = 1e9;
/// The relative errors up to which a closed form is always taken, and beyond which it never is.
const TAKEN: [f64; 2] = [1e-11, 1e-5];

/// Whether factors of `models` dense matrices of this shape are worth making and keeping.
pub(super) fn can_factor(rows: usize, columns: usize, models: usize) -> bool {
    let side = if is_wide(rows, columns) { rows } else { columns };
    side <= MOST_FACTORED && models.saturating_mul(side * columns) <= MOST_KEPT
}

pub(super) struct Solver {
    is_nonnegative: bool,
    /// For a squared loss: whether a fold's moments are differences, and what is made on first use.
    closed_form: Option<(bool, OnceLock<Products>, Kernels)>,
}

impl Solver {
    /// One for a problem that it would solve sooner than `aid`, or whose bounds `aid` cannot keep.
    pub(super) fn new(
        data: &Data,
        (risks, tuned): (&[EmpiricalRisk], &Penalties),
        start: &Vector,
        is_nonnegative: bool,
    ) -> Option<Self> {
        let (whole, models) = (&risks[risks.len() - 1], risks.len());
        let (rows, columns) = (whole.len(), whole.columns());
        let is_double = whole.epsilon() == f64::EPSILON;
        let is_closed =
            whole.loss == Loss::Squared && is_double && !is_nonnegative && can_factor(rows, columns, models);
        let work = rows as f64 * (columns as f64).powi(2) * whole.outputs() as f64;
        let is_small =
            whole.loss != Loss::Squared && columns <= MOST_CURVED_COLUMNS && work <= MOST_CURVED_WORK;
        let are_differences =
            matches!(data.validation, Validation::Folds(_)) && data.fold_training(0).is_none();
        (is_closed || (is_small && is_double) || is_nonnegative).then(|| Self {
            is_nonnegative,
            closed_form: is_closed
                .then(|| (are_differences, OnceLock::new(), Kernels::new(tuned, start, models))),
        })
    }

    pub(super) fn solve(
        &self,
        (risk, tuned): (&PenalizedRisk, &Penalties),
        (x, y): (&Vector, &mut Vector),
        accuracy: f64,
        mut gradient: Option<&mut Vector>,
        work: &mut Work,
    ) -> Result<Estimate, Failure> {
        let (all, models, epsilon) = (tuned.at(x), risk.folds.train.len(), risk.whole().epsilon());
        let (size, share) = (y.len() / models, 1.0 / risk.folds.validation.len() as f64);
        let bounded = if self.is_nonnegative { tuned.units.len() * risk.whole().outputs() } else { 0 };
        let mut moves = Vector::zeros(size);
        let (mut value, mut estimate) = (0.0, Estimate::new(Quality::Solved));
        gradient.iter_mut().for_each(|gradient| gradient.fill(0.0));
        for (model, train) in risk.folds.train.iter().enumerate() {
            let (weights, penalties, spare) =
                (&mut y.flat_mut()[model * size..][..size], tuned.of_model(&all, model), OnceLock::new());
            let before = aview1(weights).to_owned();
            let mut fit = self.closed_form.as_ref().and_then(|(are_differences, products, kernels)| {
                let products = products.get_or_init(|| Products::new(risk, *are_differences));
                products.fit(risk, model, &kernels.ridge(tuned, (x, &all), [model; 2], &spare))
            });
            match &fit {
                Some(fit) if fit.error < 1.0 && fit.weights.is_finite() => {
                    weights.copy_from_slice(fit.weights.flat())
                }
                // Folds have most rows in common, so this model is likely to move as the earlier ones have.
                _ if model > 0 => {
                    weights.iter_mut().zip(&moves).for_each(|(weight, sum)| *weight += sum / model as f64);
                    weights[..bounded].iter_mut().for_each(|weight| *weight = weight.max(0.0));
                }
                _ => {}
            }
            // Newton's method reads the rows themselves, and so regains the digits that their products lose.
            fit.take_if(|fit| fit.error > accuracy.clamp(TAKEN[0], TAKEN[1]));
            let mut newton = Newton::new(train, (penalties, tuned.width), self.is_nonnegative, work);
            let error = match &fit {
                Some(fit) => fit.error * fit.weights.norm(),
                None => newton.minimise(weights, accuracy)?,
            };
            moves += &(&aview1(weights) - before);
            let Some(held_out) = risk.folds.validation.get(model) else { break };
            let mut slope = Vector::zeros(size);
            value += held_out.gradient(weights, |_| share, true, slope.flat_mut());
            estimate.value_error += error * slope.norm();
            if let Some(gradient) = &mut gradient {
                match &mut fit {
                    Some(fit) => slope = fit.adjoint(slope),
                    None => newton.adjoint(weights, &mut slope, accuracy)?,
                }
                tuned.add_gradient(penalties, -1.0, [weights, slope.flat()], gradient);
                work.cross_products += 1;
            }
            work.gradients += 1;
            work.samples += held_out.len() as u64;
        }
        estimate.value = Some(value);
        estimate.value_error += 10.0 * epsilon * value.abs();
        estimate.noise = gradient.map_or(0.0, |gradient| 10.0 * epsilon * gradient.norm());
        Ok(estimate)
    }
}
