//! The `[network]` table, and the network that it describes.

use std::sync::Arc;

use bilevel_core::setting::{Count, Fraction};
use bilevel_core::{Checked, Context, Pool, SettingError};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smart_default::SmartDefault;

use crate::{Graph, InProcess, Ranks, Transport};

const USUAL_NODES: usize = 4;
/// The mixing matrix is checked as a dense one.
const MOST_NODES: usize = 1024;
const MOST_LOCAL_STEPS: usize = 1_000_000;

/// The nodes that a decentralised or federated method runs on, or that the rows are sharded over.
#[derive(Clone, Debug, SmartDefault, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct NetworkSettings {
    /// The number of nodes. Left out, it is that of the matrix, or of the MPI ranks, or 4.
    nodes: Option<Count>,
    /// Who talks to whom in a decentralised method: "ring", "complete", "star", "random", or a mixing matrix as a
    /// list of rows. The named ones get Metropolis weights.
    #[default(Topology::Named(Shape::Ring))]
    topology: Topology,
    /// The chance of each edge that a random graph has beyond a spanning tree.
    #[default(Fraction::new(0.2))]
    edge_probability: Fraction,
    /// How the rows are dealt out.
    #[default(DealKind::Even)]
    deal: DealKind,
    /// The share of the rows that `deal = "label"` deals by label. The others are dealt evenly.
    #[default(Fraction::new(1.0))]
    skew: Fraction,
    /// The steps that a federated client takes in a round: one number, or one for each client.
    #[default(LocalSteps::Same(Count::new(1)))]
    local_steps: LocalSteps,
    /// The share of the clients that take part in a federated round.
    #[default(Fraction::new(1.0))]
    participation: Fraction,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(
    untagged,
    expecting = "must be \"ring\", \"complete\", \"star\", \"random\" or a matrix as a list of rows"
)]
enum Topology {
    Named(Shape),
    Matrix(Vec<Vec<f64>>),
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum Shape {
    Ring,
    Complete,
    Star,
    Random,
}

/// Which node gets which row.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum DealKind {
    /// The rows of a file go to the nodes in turn.
    Even,
    /// The rows are sorted by target and cut into equal runs, so that each node sees few classes.
    Label,
    /// Each node reads files of its own. Their paths in `[data]` have `{node}` in place of its number.
    Files,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(untagged, expecting = "must be a whole number, 1 or more, or a list with one for each node")]
enum LocalSteps {
    Same(Count),
    Each(Vec<Count>),
}

/// What the nodes are for, which settles the links that sums over all of them travel on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Role {
    /// Each talks to its neighbours in the graph.
    Decentralised,
    /// Each talks to node 0, the server.
    Federated,
    /// Each holds some rows of an ordinary run.
    Sharded,
}

impl NetworkSettings {
    /// How the rows are dealt out, and the share that goes by label.
    pub fn deal(&self) -> (DealKind, f64) {
        (self.deal, self.skew.get())
    }

    /// Checks the settings, fills in the number of nodes, and links them: in this process, or one on each rank.
    pub fn connect(&mut self, role: Role, ranks: Option<&Ranks>, context: &Context) -> Checked<Network> {
        let nodes = self.settle_nodes(ranks)?;
        let graph = self.graph(nodes, context).map_err(|reason| SettingError::at("topology", reason))?;
        let local_steps = match &self.local_steps {
            LocalSteps::Same(steps) => vec![steps.get(); nodes],
            LocalSteps::Each(steps) => steps.iter().map(|steps| steps.get()).collect(),
        };
        if local_steps.len() != nodes || local_steps.iter().any(|&steps| steps > MOST_LOCAL_STEPS) {
            let message =
                format!("needs one number up to {MOST_LOCAL_STEPS}, or one for each of the {nodes} nodes");
            return Err(SettingError::at("local_steps", message));
        }
        let participants = (self.participation.get() * nodes as f64).round() as usize;
        if participants == 0 {
            let message = format!("leaves none of the {nodes} clients; raise it");
            return Err(SettingError::at("participation", message));
        }
        let parents = || match role {
            Role::Decentralised => graph.spanning_tree(),
            Role::Federated => (0..nodes).map(|node| (node > 0).then_some(0)).collect(),
            Role::Sharded => (0..nodes).map(|node| node.checked_sub(1).map(|before| before / 2)).collect(),
        };
        let transport =
            ranks.map_or(Arc::new(InProcess) as Arc<dyn Transport>, |ranks| ranks.along(&parents()));
        Ok(Network { graph, local_steps, participants, transport })
    }

    fn settle_nodes(&mut self, ranks: Option<&Ranks>) -> Checked<usize> {
        let of_matrix = if let Topology::Matrix(rows) = &self.topology { Some(rows.len()) } else { None };
        let of_job = ranks.map(Ranks::size);
        let nodes = self.nodes.map(Count::get).or(of_matrix).or(of_job).unwrap_or(USUAL_NODES);
        let fault = match (of_matrix, of_job) {
            _ if !(1..=MOST_NODES).contains(&nodes) => format!("must be from 1 to {MOST_NODES}"),
            (Some(rows), _) if rows != nodes => {
                format!("is {nodes}, but the matrix has {rows} rows; leave it out")
            }
            (_, Some(size)) if size != nodes => {
                format!(
                    "is {nodes}, but the job has {size} ranks; start it with `mpirun -n {nodes}`, or change this"
                )
            }
            _ => return Ok(self.nodes.insert(Count::new(nodes)).get()),
        };
        Err(SettingError::at("nodes", fault))
    }

    fn graph(&self, nodes: usize, context: &Context) -> Result<Graph, String> {
        match &self.topology {
            Topology::Named(Shape::Ring) => Graph::metropolis(nodes, |i, j| j - i == 1 || j - i == nodes - 1),
            Topology::Named(Shape::Complete) => Graph::metropolis(nodes, |_, _| true),
            Topology::Named(Shape::Star) => Graph::metropolis(nodes, |i, _| i == 0),
            Topology::Named(Shape::Random) => {
                Graph::random(nodes, self.edge_probability.get(), &mut context.random("graph"))
            }
            Topology::Matrix(rows) => Graph::from_matrix(rows),
        }
    }
}

/// Nodes that are linked. Estimators find it among the inputs of their [`Context`].
#[derive(Clone)]
pub struct Network {
    pub(crate) graph: Graph,
    pub(crate) local_steps: Vec<usize>,
    /// The clients of one federated round.
    pub(crate) participants: usize,
    pub(crate) transport: Arc<dyn Transport>,
}

impl Network {
    /// The graph and its weights.
    pub fn graph(&self) -> &Graph {
        &self.graph
    }

    /// The processes that run the nodes.
    pub fn pool(&self) -> Arc<dyn Pool> {
        self.transport.pool()
    }

    /// The same nodes over another transport.
    #[must_use]
    pub fn over(self, transport: impl Transport + 'static) -> Self {
        Self { transport: Arc::new(transport), ..self }
    }

    /// The context's network, or else the usual one.
    pub(crate) fn of(context: &Context, role: Role) -> Checked<Arc<Self>> {
        let usual = || NetworkSettings::default().connect(role, None, context).map(Arc::new);
        context.input().map_or_else(usual, Ok)
    }
}
