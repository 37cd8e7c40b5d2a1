//! The keys of the decentralised methods.

use bilevel_core::register;
use bilevel_core::setting::{Count, Fraction, Positive};
use bilevel_core::{Context, EstimatorSettings, Feature, Info, Oracles, Plugin, SettingError, Vector};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smart_default::SmartDefault;

use super::{dsbo::Dsbo, estimator::Decentralised, ma_dsbo::MaDsbo, sldbo::Sldbo, steps::Given};
use crate::cluster::{Built, networked};
use crate::local::Triple;

/// Each round sends the matrix twice over every link, and takes a Hessian product for each of its columns.
const MOST_ENTRIES: usize = 1_000_000;

const fn decentralised(kind: &'static str, citation: &'static str) -> Info {
    networked(kind, citation, Feature::Copies)
}

/// Decentralised stochastic bilevel optimisation, on whole local gradients: two network solves in each step, the second
/// for a matrix of the size of x times y.
///
/// Each solve leaves an error that falls with its rounds, so the method ends near a critical point.
#[derive(Clone, Copy, SmartDefault, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct DsboSettings {
    /// The rounds on y (T). Left out, they follow from how fast the graph mixes.
    inner_steps: Option<Count>,
    /// The step size for y. Left out, it follows from L and the graph.
    inner_step: Option<Positive>,
    /// The rounds on the matrix (N). Left out, they are as for y.
    linear_steps: Option<Count>,
    /// The step size for the matrix. Left out, it is as for y.
    linear_step: Option<Positive>,
    /// Whether the steps on y track the mean gradient. Without that, y is biased where the nodes' data differ.
    #[default(true)]
    track_y: bool,
    /// Whether the steps on x track the mean direction. Without that, the copies of x differ by about a step.
    #[default(true)]
    track_x: bool,
}

impl Plugin for DsboSettings {
    const INFO: Info = decentralised(
        "dsbo",
        "Chen, Huang and Ma (2024), as in Ma (2024), equations 4.2 and 4.3; the updates are our reconstruction",
    );
}
register!(estimator, DsboSettings);

impl EstimatorSettings for DsboSettings {
    fn build<'p>(&self, oracles: &'p Oracles<'p>, context: &Context) -> Built<'p> {
        let Triple { x: zeros, y, .. } = Triple::start(oracles.problem()).zeros_like();
        let entries = zeros.len().saturating_mul(y.len());
        if entries > MOST_ENTRIES {
            let message = format!(
                "`dsbo` needs a matrix of {entries} entries on each node, above its limit of {MOST_ENTRIES}; use `ma-dsbo` or `sldbo`"
            );
            return Err(SettingError::at("kind", message));
        }
        let Self { inner_steps, inner_step, linear_steps, linear_step, track_y, track_x } = *self;
        let program = Dsbo { track_y, track_x, z: Vector::zeros(entries), mixed: zeros.clone(), last: zeros };
        let (sizes, rounds) = ([inner_step, linear_step], Some([inner_steps, linear_steps]));
        Decentralised::boxed(oracles, context, program, Given { sizes, rounds, is_cold: false, lag: 1.0 })
    }
}

/// DSBO with a moving average, on whole local gradients: two network solves in each step, both for vectors.
///
/// The copies of x differ by about a step, so a constant one ends near a critical point.
#[derive(Clone, Copy, SmartDefault, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct MaDsboSettings {
    /// The rounds on y (T). Left out, they follow from how fast the graph mixes.
    inner_steps: Option<Count>,
    /// The step size for y. Left out, it follows from L and the graph.
    inner_step: Option<Positive>,
    /// The rounds on the adjoint, which starts from 0 each time (N). Left out, they follow from the graph and the
    /// condition number.
    linear_steps: Option<Count>,
    /// The step size for the adjoint. Left out, it is as for y.
    linear_step: Option<Positive>,
    /// The weight of the latest direction in the average (theta).
    #[default(Fraction::new(0.3))]
    averaging: Fraction,
    /// Whether the steps on y track the mean gradient. The original's do not, which biases y where the nodes' data differ.
    #[default(true)]
    track_y: bool,
}

impl Plugin for MaDsboSettings {
    const INFO: Info = decentralised(
        "ma-dsbo",
        "Chen, Huang, Ma and Balasubramanian (2023), in our reconstruction from Ma (2024), section 4",
    );
}
register!(estimator, MaDsboSettings);

impl EstimatorSettings for MaDsboSettings {
    fn build<'p>(&self, oracles: &'p Oracles<'p>, context: &Context) -> Built<'p> {
        let Self { inner_steps, inner_step, linear_steps, linear_step, averaging, track_y } = *self;
        if averaging.get() == 0.0 {
            let message = "must be above 0, or the average never takes in a direction";
            return Err(SettingError::at("averaging", message));
        }
        let (theta, r) = (averaging.get(), Triple::start(oracles.problem()).zeros_like().x);
        let (sizes, rounds) = ([inner_step, linear_step], Some([inner_steps, linear_steps]));
        let given = Given { sizes, rounds, is_cold: true, lag: 1.0 / theta };
        Decentralised::boxed(oracles, context, MaDsbo { track_y, theta, r }, given)
    }
}

/// Single-loop decentralised bilevel optimisation: each node tracks the network's mean direction for x, y and the
/// adjoint v, and exchanges one message with its neighbours in each step.
///
/// With short enough constant steps it converges to a critical point, however much the nodes' data differ.
#[derive(Clone, Copy, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct SldboSettings {
    /// The step size for y (beta). Left out, it is half of 1/L of the steepest node.
    inner_step: Option<Positive>,
    /// The step size for v (eta). Left out, it is the same.
    linear_step: Option<Positive>,
    /// The radius of the ball that y stays in (r_y). Left out, there is none.
    y_radius: Option<Positive>,
    /// The radius of the ball that v stays in (r_v). Left out, there is none.
    adjoint_radius: Option<Positive>,
}

impl Plugin for SldboSettings {
    const INFO: Info =
        decentralised("sldbo", "Dong, Ma, Yang and Yin (2023), as in Ma (2024), equations 4.4 to 4.9");
}
register!(estimator, SldboSettings);

impl EstimatorSettings for SldboSettings {
    fn build<'p>(&self, oracles: &'p Oracles<'p>, context: &Context) -> Built<'p> {
        let [tracker, mixed, last] = [(); 3].map(|()| Triple::start(oracles.problem()).zeros_like());
        let [y_radius, v_radius] =
            [self.y_radius, self.adjoint_radius].map(|radius| radius.map(Positive::get));
        let given =
            Given { sizes: [self.inner_step, self.linear_step], rounds: None, is_cold: false, lag: 1.0 };
        Decentralised::boxed(oracles, context, Sldbo { y_radius, v_radius, tracker, mixed, last }, given)
    }
}
