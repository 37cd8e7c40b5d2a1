//! The keys of `bic-gaffa`.

use bilevel_core::setting::{NonNegative, Positive};
use bilevel_core::{
    Checked, Context, Demand, Estimator, EstimatorSettings, Feature, Features, Info, Level, Oracles,
};
use bilevel_core::{Plugin, Vector, register};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::lagrangian::Lagrangian;
use super::method::Gaffa;
use super::steps::{Given, Rule};

const USUAL_POWER: f64 = 0.3;

/// BiC-GAFFA: one loop and gradients only, for a convex lower level with constraints, of any size. It descends
/// `F/c + gap` in x, y and the multipliers, where the gap is 0 exactly at a lower solution.
///
/// Its x has a bias of order 1/c. With `inner_step`, `y_step`, both smoothings, `penalty` and the `prox-gradient`
/// driver's `step` it is the published algorithm.
#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct BicGaffa {
    /// The step size for theta, which follows the lower solution. Left out, it is 1/(L + 1/smoothing).
    inner_step: Option<Positive>,
    /// The step size for y. Left out, it is the inverse of the curvature of `F/c + gap` in y, and y and z
    /// first take 500 steps on the lower problem alone.
    y_step: Option<Positive>,
    /// The step size for the multipliers z. Left out, it is `y_step` if that is given, and else derived likewise.
    multiplier_step: Option<Positive>,
    /// The gap's parameter for theta (gamma_1). Left out, it is 4/L.
    smoothing: Option<Positive>,
    /// The gap's parameter for the multipliers (gamma_2). Left out, it is L over the squared norm of the
    /// constraints' Jacobian in y.
    multiplier_smoothing: Option<Positive>,
    /// The first penalty (c_0). Left out, it is 10 L_F/L. The driver's `step` is divided by the current penalty.
    penalty: Option<Positive>,
    /// The penalty at step k is `penalty (k + 1)^penalty_power`. Left out, the power is 0.3.
    penalty_power: Option<NonNegative>,
    /// The greatest size of a multiplier (R), which must be above all of the lower problem's. Left out, there is none.
    multiplier_limit: Option<NonNegative>,
}

impl Plugin for BicGaffa {
    const INFO: Info = Info::new("bic-gaffa", "Yao, Yin, Zeng and Zhang (2024)")
        .needs(Features::of(&[Feature::Constraints]))
        .assumes(Features::of(&[Feature::ConvexLower]))
        .offers(Features::of(&[Feature::Direction, Feature::Penalized]))
        .handles(&[Demand::LowerConstraints]);
}
register!(estimator, BicGaffa);

impl EstimatorSettings for BicGaffa {
    fn build<'p>(&self, oracles: &'p Oracles<'p>, context: &Context) -> Checked<Box<dyn Estimator + 'p>> {
        let (whole, gradients) = (oracles.problem(), oracles.gradients()?);
        let problem =
            Lagrangian { gradients, rows: whole.constraints(Level::Lower), y_bounds: whole.y_bounds() };
        let rule = Rule::new(Given {
            theta_step: self.inner_step,
            y_step: self.y_step,
            z_step: self.multiplier_step,
            g1: self.smoothing,
            g2: self.multiplier_smoothing,
            penalty: self.penalty,
            power: self.penalty_power.map_or(USUAL_POWER, NonNegative::get),
        });
        Ok(Box::new(Gaffa {
            problem,
            y: whole.start_y(),
            theta: whole.start_y(),
            z: Vector::zeros(problem.relations().len()),
            limit: self.multiplier_limit.map_or(f64::INFINITY, NonNegative::get),
            rule,
            warnings: context.warnings().clone(),
        }))
    }
}
