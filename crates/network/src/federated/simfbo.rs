//! SimFBO, simple federated bilevel optimisation, and ShroFBO, its form for unequal clients.
//!
//! **Problem.** Minimise Phi, where F and f are sums of m clients' parts with weights p_i.
//!
//! **Assumptions.** Each f_i is strongly convex in y.
//!
//! **Algorithm.** In each round the server draws a set S of clients, and sends them x, y and v:
//!
//! ```text
//! client:   n_i times:  D = SOBA's directions at its own point;    q_i += D;    that point -= (local step sizes) D
//! server:   q = (m / |S|) sum over S of w_i q_i,    w_i = p_i (SimFBO) or p_i mean(n) / n_i (ShroFBO)
//!           y -= gamma_y q_y;    v = ball(v - gamma_v q_v);    x -= gamma_x q_x
//! ```
//!
//! **Guarantee.** The error is in proportion to the local step sizes. Under unequal n_i, SimFBO solves the problem with
//! weights `p_i n_i`.
//!
//! **Reference.** Yang, Xiao and Ji (2023), as in algorithm 5.1 of Ma (2024). The clients' steps are our reconstruction.

use bilevel_core::{Draws, Estimate, Estimator, Failure, Quality, Vector, VectorExt, stateful};
use bilevel_solvers::{StepRule, USUAL_ITERATIONS, getters};

use super::steps::StepKeys;
use crate::cluster::{Cluster, quality};
use crate::local::{Local, Triple, project};

pub(super) struct Client<'p> {
    pub(super) node: usize,
    pub(super) local: Local<'p>,
    /// n_i and w_i.
    pub(super) steps: usize,
    pub(super) weight: f64,
}

impl Client<'_> {
    /// One round: the sum q of its directions, and the squared distance from the server at which it took the last.
    fn update(&mut self, server: &Triple, local_steps: [f64; 3]) -> (Triple, f64) {
        let (mut point, mut sum, mut drift) = (server.clone(), server.zeros_like(), 0.0);
        for _ in 0..self.steps {
            drift = point.x.distance(&server.x).powi(2) + point.y.distance(&server.y).powi(2);
            let directions = self.local.directions(&point);
            sum.add([1.0; 3], &directions);
            point.add(local_steps.map(|step| -step), &directions);
        }
        (sum, drift)
    }
}

/// Every process keeps the server's point, which stands for its message to the clients.
pub(super) struct SimFbo<'p> {
    pub(super) cluster: Cluster<'p>,
    pub(super) clients: Vec<Client<'p>>,
    pub(super) point: Triple,
    pub(super) v_radius: Option<f64>,
    pub(super) draws: Draws,
    pub(super) rule: StepRule<'p>,
    pub(super) keys: StepKeys,
}

impl SimFbo<'_> {
    /// The clients of a round, drawn uniformly without replacement.
    fn choose(&mut self) -> Vec<usize> {
        let mut nodes: Vec<usize> = (0..self.cluster.nodes()).collect();
        let count = self.cluster.network.participants;
        for place in (0..count).filter(|_| count < self.cluster.nodes()) {
            nodes.swap(place, place + self.draws.index(self.cluster.nodes() - place));
        }
        nodes.truncate(count);
        nodes
    }
}

impl Estimator for SimFbo<'_> {
    fn estimate(&mut self, x: &Vector, _: f64, d_x: &mut Vector) -> Result<Estimate, Failure> {
        let (chosen, Self { cluster, clients, point, v_radius, rule, keys, .. }) = (self.choose(), self);
        point.x.assign(x);
        let spectra = || cluster.spectra(&cluster.each(clients, |client| client.local.spectrum(x, &point.y)));
        let ([gamma_y, gamma_v], local) = keys.steps(rule, x, &point.y, spectra)?;

        let sampling = cluster.nodes() as f64 / chosen.len() as f64;
        let replies = cluster.each(clients, |client| {
            let mut weighted = point.zeros_like();
            let Some((q, drift)) = chosen.contains(&client.node).then(|| client.update(point, local)) else {
                return (weighted, 0.0);
            };
            weighted.add([sampling * client.weight; 3], &q);
            (weighted, drift)
        });
        let [q_x, q_y, q_v] = cluster.sums(replies.iter().map(|(q, _)| [&q.x, &q.y, &q.v]));

        let before = point.v.clone();
        point.y.scaled_add(-gamma_y, &q_y);
        point.v.scaled_add(-gamma_v, &q_v);
        let is_projecting = project(&mut point.v, *v_radius);
        d_x.assign(&q_x); // whose step the driver takes

        let work = clients.iter_mut().map(|client| std::mem::take(&mut client.local.work));
        cluster.take_stock(work, replies.iter().map(|(_, drift)| drift).sum(), is_projecting);
        cluster.count_round(2 * chosen.len(), x.len() + 2 * point.y.len());
        let mut estimate =
            rule.report(x, d_x, if sampling > 1.0 { Quality::Sampled } else { quality(&before, &point.v) });
        estimate.traffic = Some(cluster.traffic);
        Ok(estimate)
    }

    fn finish(&mut self, _: &Vector) -> Result<(), Failure> {
        self.cluster.report_projection();
        Ok(())
    }

    getters!(self => y: &self.point.y, rule: self.rule, usual_iterations: USUAL_ITERATIONS);
}

stateful!(SimFbo<'_> => point.y: vector("y"), point.v: vector("v"), draws, cluster, rule);
