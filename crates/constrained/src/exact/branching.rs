//! `branch-and-bound`: branches on which of a lower row and its multiplier is 0. No bound on either is assumed.

use bilevel_core::setting::Count;
use bilevel_core::{
    Checked, Context, Estimator, EstimatorSettings, Failure, Feature, Features, Info, Level, Oracles,
};
use bilevel_core::{Plugin, Proof, State, Stateful, Status, Vector, register};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::relaxation::{Curvatures, Pair, Relaxation, Solved, root};
use crate::joint::BOTH_LEVELS;
use crate::model::Model;
use crate::search::{Judge, Multistart, SEARCHING, Searching, Strategy, USUAL_POINTS, is_affordable};

/// A solution whose pairs all have a side below this is tried as a point. No proof rests on it.
const COMPLEMENTARY: f64 = 1e-5;
/// The follower responds to the x of every so many nodes, which finds good points long before the leaves do.
const RESPONSE_PERIOD: usize = 16;
const PAIRS: [Pair; 3] = [Pair::Open, Pair::RowAtZero, Pair::MultiplierAtZero];

/// Solves a linear or linear-quadratic problem to proven global optimality, or proves it infeasible or unbounded.
/// Each step solves one node's convex QP. If a limit comes first, the summary has the `gap` that is left.
///
/// The nodes may double in number with each lower inequality and each bound on y.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct BranchAndBound {
    /// The most nodes. If they do not settle the problem, the search of `relaxed-kkt` goes on from the best point.
    nodes: Count,
}

impl Default for BranchAndBound {
    fn default() -> Self {
        Self { nodes: Count::new(20_000) }
    }
}

impl Plugin for BranchAndBound {
    const INFO: Info =
        Info::new("branch-and-bound", "branching on complementarity, after Bard and Moore (1990)")
            .needs(Features::of(&[Feature::LinearQuadratic]))
            .prefers(Features::of(&[Feature::Small]))
            .offers(SEARCHING)
            .handles(BOTH_LEVELS)
            .preference(140);
}
register!(estimator, BranchAndBound);

impl EstimatorSettings for BranchAndBound {
    fn build<'p>(&self, oracles: &'p Oracles<'p>, context: &Context) -> Checked<Box<dyn Estimator + 'p>> {
        let model = Model::new(oracles)?;
        let pairs = root(&model);
        let tree = Tree {
            curvatures: Curvatures::new(&model),
            most_nodes: self.nodes.get(),
            pairs: pairs.len(),
            open: vec![Node { pairs, bound: f64::NEG_INFINITY }],
            is_diving: true,
            solved: 0,
            unsettled: f64::INFINITY,
            is_unbounded: false,
            sequel: is_affordable(&model).then(|| Multistart::new(USUAL_POINTS, context)),
        };
        Ok(Box::new(Searching::new(Judge::new(model, context), tree)))
    }
}

struct Node {
    pairs: Vec<Pair>,
    /// F is at least this throughout it.
    bound: f64,
}

struct Tree {
    curvatures: Curvatures,
    most_nodes: usize,
    pairs: usize,
    open: Vec<Node>,
    /// Whether the last node is a child of the one just solved. Otherwise the one with the least bound comes next.
    is_diving: bool,
    solved: usize,
    /// The least bound of the leaves that could not be settled.
    unsettled: f64,
    is_unbounded: bool,
    sequel: Option<Multistart>,
}

/// The bound from which a node has nothing better to offer.
fn cutoff(judge: &Judge<'_>) -> f64 {
    judge.value.map_or(f64::INFINITY, |value| value - judge.resolution())
}

impl Tree {
    fn bound(&self) -> f64 {
        self.open.iter().fold(self.unsettled, |least, node| least.min(node.bound))
    }

    fn next_node(&mut self) -> Option<Node> {
        let least =
            (0..self.open.len()).rev().min_by(|&a, &b| self.open[a].bound.total_cmp(&self.open[b].bound))?;
        if std::mem::take(&mut self.is_diving) { self.open.pop() } else { Some(self.open.remove(least)) }
    }

    fn explore(&mut self, mut node: Node, judge: &mut Judge<'_>) -> Result<(), Failure> {
        let relaxation = Relaxation::new(&judge.model, &self.curvatures, &judge.best);
        let open = Vec::from_iter((0..self.pairs).filter(|&i| node.pairs[i] == Pair::Open));
        let mut choice = open.first().map(|&i| (i, Pair::RowAtZero));
        let before = judge.value;
        match relaxation.solve(&node.pairs) {
            Solved::Infeasible => return Ok(()),
            Solved::Unbounded if open.is_empty() => {
                self.is_unbounded = true;
                return Err(Failure::Other(
                    "the upper objective is proved unbounded: it falls without limit along feasible points; bound x and y"
                        .to_owned(),
                ));
            }
            Solved::Unbounded | Solved::Unsolved => {}
            Solved::Least(bound, _) if bound >= cutoff(judge) => return Ok(()),
            Solved::Least(bound, solution) => {
                node.bound = bound;
                let sides = relaxation.sides(&solution);
                let breach = |i: usize| sides[i][0].min(sides[i][1]);
                let nearer = |i: usize| {
                    if sides[i][0] < sides[i][1] { Pair::RowAtZero } else { Pair::MultiplierAtZero }
                };
                let worst = open.iter().copied().max_by(|&a, &b| breach(a).total_cmp(&breach(b)));
                choice = worst.map(|i| (i, nearer(i)));
                if worst.is_none_or(|i| breach(i) <= COMPLEMENTARY) {
                    let mut face = node.pairs.clone();
                    open.iter().for_each(|&i| face[i] = nearer(i));
                    let polished = relaxation.polish(&face, solution.clone()).unwrap_or(solution);
                    let _ = judge.hear(&relaxation.point(&judge.model, &polished));
                } else if self.solved % RESPONSE_PERIOD == 1 {
                    let _ = judge.hear(&relaxation.point(&judge.model, &solution));
                }
            }
        }
        match choice {
            _ if node.bound >= cutoff(judge) => {}
            Some((i, first)) => {
                let second = if first == Pair::RowAtZero { Pair::MultiplierAtZero } else { Pair::RowAtZero };
                for pair in [second, first] {
                    node.pairs[i] = pair;
                    self.open.push(Node { pairs: node.pairs.clone(), bound: node.bound });
                }
                self.is_diving = true;
            }
            // Its bound is sharper around the point that it has just given.
            None if judge.value != before => self.open.push(node),
            None => self.unsettled = self.unsettled.min(node.bound),
        }
        Ok(())
    }
}

impl Strategy for Tree {
    const USUAL_STEPS: usize = 1_000_000_000;

    fn step(&mut self, judge: &mut Judge<'_>, origin: &Vector) -> Result<Option<Status>, Failure> {
        let mut ending = None;
        match (self.solved < self.most_nodes).then(|| self.next_node()).flatten() {
            Some(node) => {
                self.solved += 1;
                self.explore(node, judge)?;
            }
            None => {
                ending =
                    self.sequel.as_mut().map_or(Ok(Some(Status::Stalled)), |own| own.step(judge, origin))?
            }
        }
        let cutoff = cutoff(judge);
        self.open.retain(|node| node.bound < cutoff);
        Ok(if self.bound() >= cutoff { Some(Status::Converged) } else { ending })
    }

    fn proof(&self, judge: &Judge<'_>) -> Option<Proof> {
        let bound = self.bound();
        match judge.value {
            _ if self.is_unbounded => Some(Proof::Unbounded),
            None if bound == f64::INFINITY => Some(Proof::Infeasible),
            Some(_) if bound >= cutoff(judge) => Some(Proof::Optimal),
            _ => bound.is_finite().then(|| Proof::Bound(bound / judge.model.scale(Level::Upper))),
        }
    }

    fn diagnostics(&self, judge: &Judge<'_>) -> Vec<(&'static str, f64)> {
        let bound = self.bound().min(judge.value.unwrap_or(f64::INFINITY)) / judge.model.scale(Level::Upper);
        vec![
            ("bound", if bound.is_finite() { bound } else { f64::NAN }),
            ("open_nodes", self.open.len() as f64),
        ]
    }
}

impl Stateful for Tree {
    fn state(&mut self, state: &mut State<'_>) {
        state.count("tree.solved", &mut self.solved).flag("tree.is_diving", &mut self.is_diving);
        let mut count = self.open.len();
        state.number("tree.unsettled", &mut self.unsettled).count("tree.open", &mut count);
        let numbers = |node: &Node| {
            [node.bound]
                .into_iter()
                .chain(node.pairs.iter().map(|&pair| f64::from(pair as u8)))
                .collect::<Vec<_>>()
        };
        let mut flat = Vec::from_iter(self.open.iter().flat_map(numbers));
        flat.resize(count * (1 + self.pairs), 0.0);
        state.numbers("tree.nodes", &mut flat);
        let node = |own: &[f64]| Node {
            bound: own[0],
            pairs: own[1..].iter().map(|&code| PAIRS[code as usize % 3]).collect(),
        };
        self.open = flat.chunks(1 + self.pairs).map(node).collect();
        self.sequel.state(state);
    }
}
