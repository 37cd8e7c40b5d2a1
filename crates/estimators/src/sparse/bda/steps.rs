//! The steps of ADMM and of the proximal gradient method: given and checked, or derived from the norm of A.

use bilevel_core::{Checked, SettingError};

use super::Point;
use super::residual::{Residual, ScaledRows, dot};
use super::threshold::Threshold;

/// A derived zeta, over sigma |A|^2 for ADMM and over L for gradient steps. Lanczos approaches a norm from below.
const ADMM_MARGIN: f64 = 1.1;
const GRADIENT_MARGIN: f64 = 1.02;
/// The most that sigma may drift from its first value.
const MOST_DRIFT: f64 = 1e7;

#[derive(Clone, Copy)]
pub(crate) struct GivenSteps {
    pub(crate) sigma: Option<f64>,
    pub(crate) eta: f64,
    pub(crate) zeta: Option<f64>,
    pub(crate) may_adapt: bool,
}

pub(crate) struct AdmmSteps {
    given: GivenSteps,
    pub(crate) sigma: f64,
    first_sigma: f64,
    /// |A|^2 on the chosen columns, each in its own scale.
    pub(crate) norm: f64,
}

impl AdmmSteps {
    pub(crate) fn new(given: GivenSteps, loss: Residual, a: &ScaledRows<'_>, norm: f64) -> Checked<Self> {
        let norm = norm.max(f64::MIN_POSITIVE);
        let sigma = match (given.sigma, given.zeta) {
            (Some(sigma), Some(zeta)) if zeta <= sigma * norm => {
                let message =
                    format!("must be above sigma |A|^2 = {:.4e}; raise it, or leave it out", sigma * norm);
                return Err(SettingError::at("linearization", message));
            }
            (Some(sigma), _) => sigma,
            (None, Some(zeta)) => zeta / (ADMM_MARGIN * norm),
            (None, None) => first_sigma(loss, a),
        };
        Ok(Self { given, sigma, first_sigma: sigma, norm })
    }

    /// sigma, eta, zeta, and the step of the loss's prox, `t = 1 / (sigma + eta)`.
    pub(crate) fn get(&self) -> [f64; 4] {
        let (sigma, GivenSteps { eta, zeta, .. }) = (self.sigma, self.given);
        [sigma, eta, zeta.unwrap_or(ADMM_MARGIN * sigma * self.norm), 1.0 / (sigma + eta)]
    }

    /// `zeta / sigma`, which stays the same as sigma adapts.
    pub(crate) fn ratio(&self) -> f64 {
        self.given.zeta.map_or(ADMM_MARGIN * self.norm, |zeta| zeta / self.sigma)
    }

    /// Moves sigma halfway, on a log scale, to where z and y have moved equally far (Applegate and others 2021).
    pub(crate) fn adapt(&mut self, soft: &Threshold<'_>, from: &Point, to: &Point) {
        let of_z: f64 = from.z.iter().zip(&to.z).map(|(from, to)| (to - from) * (to - from)).sum();
        let of_y: f64 = soft.columns.iter().map(|&i| soft.scales[i] * (to.y[i] - from.y[i]).powi(2)).sum();
        let balanced = (of_z / (self.norm * of_y)).sqrt();
        if self.given.may_adapt && balanced.is_normal() {
            let sigma = (balanced / self.sigma).sqrt().clamp(0.2, 5.0) * self.sigma;
            self.sigma = sigma.clamp(self.first_sigma / MOST_DRIFT, self.first_sigma * MOST_DRIFT);
        }
    }
}

/// The size of the multipliers over that of the residuals, which are taken to be a third of b.
fn first_sigma(loss: Residual, a: &ScaledRows<'_>) -> f64 {
    let size = Some(dot(&a.b, &a.b).sqrt()).filter(|&size| size > 0.0).unwrap_or(1.0) / 3.0;
    let rows = a.scales.iter().filter(|&&scale| scale > 0.0).count() as f64;
    match loss {
        Residual::Squared => 0.1,
        Residual::L1 => rows.sqrt() / size,
        Residual::Quantile(q) => (q * (1.0 - q) * rows).sqrt() / size,
        Residual::L2 => 1.0 / size,
        Residual::Linf => 1.0 / (rows.sqrt() * size),
    }
}

/// The inverse of a proximal gradient step.
pub(crate) fn inverse_step(given: Option<f64>, smoothness: f64) -> Checked<f64> {
    if given.is_some_and(|step| step * smoothness >= 2.0) {
        let message =
            format!("must be below 2/L = {:.4e}; use half of that, or leave it out", 2.0 / smoothness);
        return Err(SettingError::at("inner_step", message));
    }
    Ok(given.map_or(GRADIENT_MARGIN * smoothness.max(f64::MIN_POSITIVE), f64::recip))
}
