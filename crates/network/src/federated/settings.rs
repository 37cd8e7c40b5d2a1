//! The keys of the federated methods.

use bilevel_core::setting::{NonNegative, Positive};
use bilevel_core::{Checked, Context, EstimatorSettings, Feature, Info, Oracles, Plugin, register};
use bilevel_solvers::Decay;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::simfbo::{Client, SimFbo};
use super::steps::{DRIFT, StepKeys};
use crate::cluster::{Built, Cluster, networked, step_rule};
use crate::local::{Local, Triple};
use crate::settings::Role;

#[derive(Clone, Copy, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct Settings {
    /// The server's step size for y (gamma_y). Left out, it is 1/L over the mean number of local steps.
    inner_step: Option<Positive>,
    /// The server's step size for v (gamma_v). Left out, it is the same.
    linear_step: Option<Positive>,
    /// A client's step size for y. Left out, it is 0.1/L over the largest number of local steps.
    local_inner_step: Option<NonNegative>,
    /// A client's step size for v. Left out, it is the same.
    local_linear_step: Option<NonNegative>,
    /// A client's step size for its copy of x. Left out, it is 0.
    local_outer_step: Option<NonNegative>,
    /// The radius of the ball that the server keeps v in (r). Left out, there is none.
    adjoint_radius: Option<Positive>,
}

/// Simple federated bilevel optimisation: in each round some clients take SOBA's steps from the server's point, and
/// send back the sums of their directions.
///
/// If their numbers of local steps differ, it solves a problem in which the busier clients weigh more.
#[derive(Serialize, Deserialize, JsonSchema)]
struct SimFboSettings(Settings);

impl Plugin for SimFboSettings {
    const INFO: Info =
        networked("simfbo", "Yang, Xiao and Ji (2023), as in Ma (2024), algorithm 5.1", Feature::Direction);
}
register!(estimator, SimFboSettings);

impl EstimatorSettings for SimFboSettings {
    fn build<'p>(&self, oracles: &'p Oracles<'p>, context: &Context) -> Built<'p> {
        let server = self.0.server(false, oracles, context)?;
        if server.cluster.network.local_steps.windows(2).any(|pair| pair[0] != pair[1]) {
            context.warnings().add(
                "under unequal `local_steps`, `simfbo` solves a problem in which the busier clients weigh more; \
                 `shrofbo` solves the one that was given",
            );
        }
        Ok(Box::new(server))
    }
}

/// SimFBO made robust to unequal clients: the server divides each one's sum by its number of local steps.
#[derive(Serialize, Deserialize, JsonSchema)]
struct ShroFboSettings(Settings);

impl Plugin for ShroFboSettings {
    const INFO: Info =
        networked("shrofbo", "Yang, Xiao and Ji (2023), as in Ma (2024), section 5", Feature::Direction);
}
register!(estimator, ShroFboSettings);

impl EstimatorSettings for ShroFboSettings {
    fn build<'p>(&self, oracles: &'p Oracles<'p>, context: &Context) -> Built<'p> {
        Ok(Box::new(self.0.server(true, oracles, context)?))
    }
}

impl Settings {
    fn server<'p>(self, is_shro: bool, oracles: &'p Oracles<'p>, context: &Context) -> Checked<SimFbo<'p>> {
        let rule = step_rule(oracles, context);
        let (cluster, locals) = Cluster::new(oracles, context, Role::Federated, rule.metric())?;
        let (steps, sampling) =
            (&cluster.network.local_steps, cluster.nodes() as f64 / cluster.network.participants as f64);
        let mean: f64 = cluster.weights.iter().zip(steps).map(|(weight, &steps)| weight * steps as f64).sum();
        let client = |(node, local): (usize, Local<'p>)| {
            let factor = if is_shro { mean / steps[node] as f64 } else { 1.0 };
            Client { node, local, steps: steps[node], weight: factor * cluster.weights[node] }
        };
        let clients = cluster.hosted.clone().zip(locals).map(client).collect();

        let mut rule = rule.decaying(if sampling > 1.0 { Decay::NOISE } else { Decay::NONE });
        rule.set_pace(1.0, sampling);
        let server = [("inner_step", self.inner_step), ("linear_step", self.linear_step)]
            .map(|(name, given)| rule.key(name, given).derived_as(1.0 / mean));
        // A client that takes one step never uses the point that it leads to.
        let most = steps.iter().copied().max().unwrap_or(1);
        let unused = (most == 1).then_some(NonNegative::new(0.0));
        let local = [
            ("local_outer_step", self.local_outer_step.or(Some(NonNegative::new(0.0)))),
            ("local_inner_step", self.local_inner_step.or(unused)),
            ("local_linear_step", self.local_linear_step.or(unused)),
        ]
        .map(|(name, given)| match given.map(NonNegative::get) {
            Some(0.0) => rule.plain_key(name, Some(0.0)),
            given => rule.key(name, given.map(Positive::new)).derived_as(DRIFT / most as f64),
        });
        let is_whole = sampling == 1.0 && most == 1;
        let keys = StepKeys { server, local, weights: cluster.weights.clone(), is_whole };
        let (point, v_radius) = (Triple::start(oracles.problem()), self.adjoint_radius.map(Positive::get));
        Ok(SimFbo { cluster, clients, point, v_radius, draws: context.draws("clients"), rule, keys })
    }
}
