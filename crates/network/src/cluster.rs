//! What every method on a network shares: its nodes, sums over them, and the count of what was sent.

use std::ops::Range;
use std::sync::Arc;

use bilevel_core::{Checked, Communicator, Context, Estimator, Feature, Features, Info, Oracles, Quality};
use bilevel_core::{SettingError, State, Traffic, Vector, VectorExt, Warnings, Work};
use bilevel_linalg::Spectrum;
use bilevel_solvers::{Metric, StepRule};
use rayon::prelude::*;

use crate::local::Local;
use crate::settings::{Network, Role};

/// From this size of y, a node's step is worth waking a thread for.
const WORTH_SHARING: usize = 128;
/// An adjoint that moves by more than this share of its size in a step is still far off.
const UNSETTLED: f64 = 0.01;

pub(crate) type Built<'p> = Checked<Box<dyn Estimator + 'p>>;

/// The nodes' parts may be all that a problem offers, and then it has no preconditioner.
pub(crate) fn step_rule<'p>(oracles: &'p Oracles<'p>, context: &Context) -> StepRule<'p> {
    StepRule::new(oracles, context).unwrap_or_else(|_| StepRule::for_values(oracles.problem()))
}

/// The description of a method on a network, which offers `direction` as its way to move x.
pub(crate) const fn networked(kind: &'static str, citation: &'static str, direction: Feature) -> Info {
    let needs = [Feature::Gradients, Feature::SecondOrder, Feature::SmoothLower, Feature::Shards];
    Info::new(kind, citation)
        .needs(Features::of(&needs))
        .assumes(Features::of(&[Feature::StronglyConvexLower]))
        .offers(Features::of(&[direction, Feature::Networked]))
}

pub(crate) struct Cluster<'p> {
    oracles: &'p Oracles<'p>,
    pub(crate) network: Arc<Network>,
    pub(crate) pool: Arc<dyn Communicator>,
    pub(crate) hosted: Range<usize>,
    /// p_i, for every node.
    pub(crate) weights: Vec<f64>,
    pub(crate) traffic: Traffic,
    /// Whether the latest step was cut short by a ball.
    pub(crate) is_projecting: bool,
    /// The calls of single nodes that do not yet make up a call on all.
    uncounted: [f64; 3],
    is_parallel: bool,
    metric: Metric<'p>,
    warnings: Warnings,
}

impl<'p> Cluster<'p> {
    /// The cluster, and the oracles of each hosted node.
    pub(crate) fn new(
        oracles: &'p Oracles<'p>,
        context: &Context,
        role: Role,
        metric: &Metric<'p>,
    ) -> Checked<(Self, Vec<Local<'p>>)> {
        let network = Network::of(context, role)?;
        let (problem, nodes) = (oracles.problem(), network.graph.nodes());
        let weights = problem.shards().map(|shards| shards.weights(nodes)).unwrap_or_default();
        if let Some(empty) = weights.iter().position(|&weight| weight <= 0.0) {
            let message = format!("node {empty} of {nodes} gets no training rows; lower `network.nodes`");
            return Err(SettingError::new(message));
        }
        let hosted = network.transport.hosted(nodes);
        // Gossip reaches the plain mean of the nodes, so each one's weight goes into its own derivatives.
        let factor =
            |node: usize| if role == Role::Decentralised { nodes as f64 * weights[node] } else { 1.0 };
        let shards = oracles.shards(hosted.clone(), nodes)?.iter().zip(hosted.clone());
        let locals = shards.map(|(shard, node)| Local::new(&**shard, factor(node), metric.clone()));
        let locals = locals.collect::<Result<_, _>>()?;
        let cluster = Self {
            oracles,
            pool: network.pool(),
            network,
            hosted,
            weights,
            traffic: Traffic::default(),
            is_projecting: false,
            uncounted: [0.0; 3],
            metric: metric.clone(),
            is_parallel: problem.start_y().len() >= WORTH_SHARING,
            warnings: context.warnings().clone(),
        };
        Ok((cluster, locals))
    }

    pub(crate) fn nodes(&self) -> usize {
        self.weights.len()
    }

    /// Does some work for each hosted node, on all threads where that pays.
    pub(crate) fn each<N: Send, T: Send>(&self, nodes: &mut [N], job: impl Fn(&mut N) -> T + Sync) -> Vec<T> {
        // The nodes take turns at a preconditioner, which may itself wait for the threads.
        if self.is_parallel && !self.metric.is_preconditioned() {
            nodes.par_iter_mut().map(&job).collect()
        } else {
            nodes.iter_mut().map(job).collect()
        }
    }

    /// The sums over all nodes of some vectors, in one message. `parts` gives them for each hosted node.
    pub(crate) fn sums<'v, const N: usize>(
        &self,
        mut parts: impl Iterator<Item = [&'v Vector; N]>,
    ) -> [Vector; N] {
        let mut sums = parts.next().expect("a process hosts a node").map(Vector::clone);
        parts.for_each(|part| sums.iter_mut().zip(part).for_each(|(sum, part)| *sum += part));
        if self.pool.size() > 1 {
            let mut message = Vec::from_iter(sums.iter().flatten().copied());
            self.pool.sum(&mut message);
            sums.iter_mut().flatten().zip(message).for_each(|(sum, total)| *sum = total);
        }
        sums
    }

    /// Ends a step: adds up the hosted nodes' work, their squared disagreement and whether a ball cut any short.
    pub(crate) fn take_stock(&mut self, work: impl Iterator<Item = Work>, disagreement: f64, was_cut: bool) {
        let mut sums = [0.0, 0.0, 0.0, disagreement, was_cut.into(), 0.0];
        for Work { gradients, hessian_products, cross_products, samples, .. } in work {
            sums[5] += samples as f64;
            let counts = [gradients, hessian_products, cross_products];
            sums.iter_mut().zip(counts).for_each(|(sum, count)| *sum += count as f64);
        }
        self.pool.sum(&mut sums);
        // A call on every node passes over the data once, and so counts as one.
        let (nodes, mut work) = (self.nodes() as f64, Work::default());
        [work.gradients, work.hessian_products, work.cross_products] = [0, 1, 2].map(|kind| {
            let calls = self.uncounted[kind] + sums[kind];
            self.uncounted[kind] = calls % nodes;
            (calls / nodes) as u64
        });
        work.samples = sums[5] as u64;
        self.oracles.count(work);
        (self.traffic.consensus_error, self.is_projecting) = (sums[3].sqrt(), sums[4] > 0.0);
    }

    /// Counts a round of `messages` messages, each of `length` numbers.
    pub(crate) fn count_round(&mut self, messages: usize, length: usize) {
        self.traffic.rounds += 1;
        self.traffic.bytes_sent += messages * length * size_of::<f64>();
    }

    /// The spectrum of every node, from those of the hosted ones.
    pub(crate) fn spectra(&self, own: &[Spectrum]) -> Vec<Spectrum> {
        let ends = Vec::from_iter(own.iter().flat_map(|ends| [ends.least, ends.greatest]));
        let all = self.pool.gather(&ends).concat();
        all.chunks(2).map(|ends| Spectrum { least: ends[0], greatest: ends[1] }).collect()
    }

    pub(crate) fn report_projection(&self) {
        if self.is_projecting {
            self.warnings.add(
                "a projection is still active at the end, so the answer may be wrong; raise the estimator's \
                 `adjoint_radius` or `y_radius`, or leave them out",
            );
        }
    }

    /// Names one vector of every node as one field, so that any process's snapshot holds the whole network.
    pub(crate) fn field(&self, state: &mut State<'_>, name: &'static str, mut own: Vec<&mut Vector>) {
        let size = own[0].len();
        let mut all =
            self.pool.gather(&Vec::from_iter(own.iter().flat_map(|vector| vector.iter().copied()))).concat();
        state.numbers(name, &mut all);
        for (node, vector) in self.hosted.clone().zip(&mut own) {
            vector.flat_mut().copy_from_slice(&all[node * size..][..size]);
        }
    }

    pub(crate) fn state(&mut self, state: &mut State<'_>) {
        state.count("rounds", &mut self.traffic.rounds).count("bytes_sent", &mut self.traffic.bytes_sent);
        state.flag("is_projecting", &mut self.is_projecting).numbers("uncounted", &mut self.uncounted);
    }
}

/// How far a direction can be trusted, after a step that took the adjoint from `before` to `after`.
pub(crate) fn quality(before: &Vector, after: &Vector) -> Quality {
    if after.distance(before) <= UNSETTLED * after.norm() { Quality::Tracking } else { Quality::Unsettled }
}
