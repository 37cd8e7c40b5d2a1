//! The estimator that runs a program on every node, and shows the run their mean.

use bilevel_core::{Bounds, Context, DerivedSteps, Estimate, Estimator, Failure, Oracles, Quality, State};
use bilevel_core::{Stateful, Vector, VectorExt};
use bilevel_linalg::Spectrum;
use bilevel_solvers::{StepRule, getters};

use super::link::{Link, run_in_rounds};
use super::program::{Node, Program};
use super::steps::{Given, StepKeys, Steps};
use crate::cluster::{Built, Cluster, quality, step_rule};
use crate::local::Triple;
use crate::settings::Role;

/// The calls before which a direction has seen no adjoint.
const BLIND_CALLS: usize = 2;

pub(super) struct Decentralised<'p, P> {
    cluster: Cluster<'p>,
    members: Vec<(Node<'p>, P)>,
    links: Vec<Link>,
    mean: Triple,
    keys: StepKeys,
    rule: StepRule<'p>,
    /// The steps of a call whose second half has not been taken.
    owed: Option<Steps>,
}

impl<'p, P: Program + 'p> Decentralised<'p, P> {
    pub(super) fn boxed(oracles: &'p Oracles<'p>, context: &Context, program: P, given: Given) -> Built<'p> {
        let (mut rule, mean) = (step_rule(oracles, context), Triple::start(oracles.problem()));
        let (cluster, locals) = Cluster::new(oracles, context, Role::Decentralised, rule.metric())?;
        let node =
            |local| Node { local, point: mean.clone(), direction: mean.zeros_like().x, is_projecting: false };
        let members: Vec<_> = locals.into_iter().map(|local| (node(local), program.clone())).collect();
        let links = members.iter().map(|_| Link::default()).collect();
        let keys = StepKeys::new(given, &cluster.network.graph, &mut rule);
        Ok(Box::new(Self { cluster, members, links, mean, keys, rule, owed: None }))
    }

    fn steps(&mut self, x: &Vector) -> Result<Steps, Failure> {
        let Self { cluster, members, rule, mean, .. } = self;
        rule.measure_by(x, &mean.y, |_| {
            let own = cluster.each(members, |(node, _)| node.local.spectrum(&node.point.x, &node.point.y));
            let all = cluster.spectra(&own);
            // The steepest node limits the steps, and the mean Hessian sets the pace.
            let least = all.iter().map(|ends| ends.least).sum::<f64>() / all.len() as f64;
            Ok(Spectrum { least, greatest: all.iter().map(|ends| ends.greatest).fold(0.0, f64::max) })
        })?;
        Ok(self.keys.steps(rule))
    }

    /// Takes the second half of an outer step, if it is owed, and says whether the adjoint has settled.
    fn advance(&mut self, step: f64, bounds: Option<&Bounds>) -> Quality {
        let Self { cluster, members, links, mean, owed, .. } = self;
        let Some(steps) = owed.take() else { return Quality::Unsettled };
        let linked = members.iter_mut().zip(&*links);
        let programs = linked.map(|((node, program), link)| program.advance(node, link, steps, step));
        run_in_rounds(cluster, links, programs);
        if let Some(bounds) = bounds {
            members.iter_mut().for_each(|(node, _)| bounds.project(&mut node.point.x));
        }

        let points = || members.iter().map(|(node, _)| &node.point);
        let sums = cluster.sums(points().map(|point| [&point.x, &point.y, &point.v]));
        let [x, y, v] = sums.map(|sum| sum / cluster.nodes() as f64);
        let before = std::mem::replace(mean, Triple { x, y, v });
        let disagreement =
            points().map(|point| point.x.distance(&mean.x).powi(2) + point.y.distance(&mean.y).powi(2)).sum();
        let is_projecting = members.iter().any(|(node, _)| node.is_projecting);
        let work = members.iter_mut().map(|(node, _)| std::mem::take(&mut node.local.work));
        cluster.take_stock(work, disagreement, is_projecting);
        quality(&before.v, &mean.v)
    }
}

impl<'p, P: Program + 'p> Estimator for Decentralised<'p, P> {
    fn estimate(&mut self, x: &Vector, _: f64, direction: &mut Vector) -> Result<Estimate, Failure> {
        self.advance(0.0, None);
        // The run may start, or be held, elsewhere than at the mean.
        if *x != self.mean.x {
            self.members.iter_mut().for_each(|(node, _)| node.point.x = &node.point.x - &self.mean.x + x);
            self.mean.x.assign(x);
        }
        let steps = self.steps(x)?;
        let Self { cluster, members, links, .. } = self;
        let programs =
            members.iter_mut().zip(&*links).map(|((node, program), link)| program.direct(node, link, steps));
        run_in_rounds(cluster, links, programs);
        self.owed = Some(steps);

        let [sum] = cluster.sums(members.iter().map(|(node, _)| [&node.direction]));
        direction.assign(&(sum / cluster.nodes() as f64));
        Ok(self.rule.report(x, direction, Quality::Unsettled))
    }

    fn move_copies(
        &mut self,
        step: f64,
        bounds: Option<&Bounds>,
        x: &mut Vector,
        estimate: &mut Estimate,
    ) -> Result<(), Failure> {
        let quality = self.advance(step, bounds);
        if self.rule.calls() > BLIND_CALLS {
            estimate.quality = quality;
        }
        // Rounding can put the mean of points on an edge beyond it.
        bounds.inspect(|bounds| bounds.project(&mut self.mean.x));
        x.assign(&self.mean.x);
        // A run has not converged while its nodes disagree.
        (estimate.traffic, estimate.y_error) =
            (Some(self.cluster.traffic), self.cluster.traffic.consensus_error);
        Ok(())
    }

    fn finish(&mut self, _: &Vector) -> Result<(), Failure> {
        self.cluster.report_projection();
        Ok(())
    }

    fn back_off(&mut self) -> bool {
        // The run has gone back to the start of an outer step.
        self.owed = None;
        self.rule.back_off()
    }

    getters!(self => y: &self.mean.y, rule: self.rule, usual_iterations: self.keys.usual_iterations());
}

impl<P: Program> Stateful for Decentralised<'_, P> {
    fn state(&mut self, state: &mut State<'_>) {
        let mut of_nodes: Vec<_> = (self.members.iter_mut())
            .map(|(node, program)| {
                let Triple { x, y, v } = &mut node.point;
                [("node_x", x), ("node_y", y), ("node_v", v)].into_iter().chain(program.fields())
            })
            .collect();
        let mut next_field = || of_nodes.iter_mut().map(Iterator::next).collect::<Option<(Vec<_>, Vec<_>)>>();
        while let Some((names, vectors)) = next_field() {
            self.cluster.field(state, names[0], vectors);
        }
        state.vector("mean_x", &mut self.mean.x).vector("y", &mut self.mean.y).vector("v", &mut self.mean.v);
        self.cluster.state(state);
        self.rule.state(state);
    }
}
