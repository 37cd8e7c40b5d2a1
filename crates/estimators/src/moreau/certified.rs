//! Steps under which the merit function (21) of Liu et al. (2024) falls at every iteration.
//!
//! The paper says only that short enough steps exist. The constants here are our own, for the weight
//! `C = kappa = 1/gamma - rho` on the error of theta.

use bilevel_core::setting::{Fraction, NonNegative, Positive};
use bilevel_core::{Checked, Problem, SettingError};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// The settings that the proof bears on, and the step for x that it allows.
#[derive(Clone, Copy)]
pub(super) struct Steps {
    pub(super) alpha: Option<f64>,
    pub(super) y_step: Option<Positive>,
    pub(super) inner_step: Option<Positive>,
    pub(super) momentum: Option<Fraction>,
    pub(super) smoothing: Option<Positive>,
    pub(super) penalty: Option<Positive>,
}

/// Bounds that hold for every x and y.
#[derive(Clone, Copy, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub(super) struct GivenConstants {
    /// A Lipschitz constant of the gradient of F, in x and y together (L_F).
    upper_smoothness: Option<NonNegative>,
    /// A Lipschitz constant of the gradient of f, in x and y together (L_f).
    lower_smoothness: Option<NonNegative>,
    /// A Lipschitz constant of the gradient in x of the nonsmooth term (L_g).
    term_smoothness: Option<NonNegative>,
    /// The least rho for which `f + rho |y|^2 / 2` is convex in y (rho_f).
    weak_convexity: Option<NonNegative>,
}

/// L_F, L_f, L_g, rho_f + rho_g and rho_g.
struct Bounds {
    upper: f64,
    lower: f64,
    term: f64,
    modulus: f64,
    term_modulus: f64,
}

impl Bounds {
    fn of(problem: &dyn Problem, given: GivenConstants) -> Checked<Self> {
        let (known, term) = (problem.constants(&problem.start_x()), problem.lower_term());
        let either = |key: &str, given: Option<NonNegative>, known: Option<f64>| {
            let message = "certified steps need this bound, which the problem does not know; give it, or remove `certified`";
            let bound = given.map(NonNegative::get).or(known);
            bound.ok_or_else(|| SettingError::at(key, message).within("constants"))
        };
        let lower = either("lower_smoothness", given.lower_smoothness, known.joint_lower_smoothness)?;
        let is_convex = problem.convexity().is_convex();
        // A convex sum says nothing about f alone, but its smoothness bounds how nonconvex it can be.
        let fallback = if is_convex && term.is_none() { 0.0 } else { lower };
        let known_modulus = known.weak_convexity.or(known.strong_convexity.map(|_| 0.0));
        let of_smooth = given.weak_convexity.map(NonNegative::get).or(known_modulus);
        let of_term = if term.is_some() { known.term_smoothness } else { Some(0.0) };
        let term_modulus = term.map_or(0.0, |term| term.weak_convexity());
        Ok(Self {
            upper: either("upper_smoothness", given.upper_smoothness, known.joint_upper_smoothness)?,
            lower,
            term: either("term_smoothness", given.term_smoothness, of_term)?,
            modulus: of_smooth.unwrap_or(fallback) + term_modulus,
            term_modulus,
        })
    }
}

impl Steps {
    /// The longest certified steps and the first penalty. A given setting is kept, or refused if the proof excludes it.
    pub(super) fn certified(
        self,
        problem: &dyn Problem,
        constants: GivenConstants,
        penalty_power: Option<NonNegative>,
    ) -> Checked<Self> {
        let Bounds { upper, lower, term, modulus, term_modulus } = Bounds::of(problem, constants)?;
        if self.momentum.is_some_and(|momentum| momentum.get() > 0.0) {
            let message = "is not covered by the proof; remove it, or remove `certified`";
            return Err(SettingError::at("momentum", message));
        }
        if penalty_power.is_some_and(|power| power.get() >= 0.5) {
            return Err(SettingError::at("penalty_power", "must be below 1/2 for certified steps"));
        }
        let joint = lower + term;
        let scale = if joint > 0.0 { joint } else { 1.0 };
        let gamma = self.smoothing.map_or(0.5 / modulus.max(scale / 4.0), Positive::get);
        if gamma * modulus >= 1.0 {
            let message = format!("must be below 1/rho = {:.4e} for certified steps", 1.0 / modulus);
            return Err(SettingError::at("smoothing", message));
        }
        let penalty = self.penalty.unwrap_or(Positive::new((2.0 * upper / scale).clamp(1.0, f64::MAX)));
        let eta = at_most("inner_step", self.inner_step, 1.0 / (lower + 1.0 / gamma))?;

        let kappa = 1.0 / gamma - modulus;
        // The envelope's minimiser moves at most this much faster than x, and than y.
        let (with_x, with_y) = (joint / kappa, 1.0 / (gamma * kappa));
        let error_weight = 3.0 / (eta * kappa * kappa);
        let smoothness_x = upper / penalty.get() + 2.0 * joint + joint * with_x;
        let smoothness_y = upper / penalty.get() + lower + modulus * with_y + term_modulus;
        let coupling = with_x / (2.0 * gamma);
        let alpha = 0.75 / (smoothness_x / 2.0 + coupling + error_weight * joint * joint);
        let beta = 0.75 / (smoothness_y / 2.0 + coupling + error_weight / (gamma * gamma));

        // Constants at the edge of the floats must not panic.
        let positive = |step: f64| Some(Positive::new(step.max(f64::MIN_POSITIVE).clamp(0.0, f64::MAX)));
        Ok(Self {
            alpha: Some(if alpha.is_finite() { alpha } else { beta }),
            y_step: positive(at_most("y_step", self.y_step, beta)?),
            inner_step: positive(eta),
            momentum: Some(Fraction::new(0.0)),
            smoothing: positive(gamma),
            penalty: Some(penalty),
        })
    }
}

fn at_most(key: &str, given: Option<Positive>, limit: f64) -> Checked<f64> {
    let step = given.map_or(limit, Positive::get);
    let message = format!("must be at most {limit:.4e} for certified steps; lower it, or leave it out");
    if step > limit { Err(SettingError::at(key, message)) } else { Ok(step) }
}
