//! One round of messages between neighbours.

use std::ops::Range;
use std::sync::Arc;

use bilevel_core::{Communicator, SingleProcess, Vector};

use crate::Graph;

/// Carries the messages of the nodes that one process runs.
pub trait Transport: Send + Sync {
    /// The nodes that this process runs, out of `nodes`.
    fn hosted(&self, nodes: usize) -> Range<usize>;

    /// One round: each hosted node sends its message to its neighbours, and gets `sum of W_ij message_j` in its place.
    fn mix(&self, graph: &Graph, messages: &mut [Vector]);

    /// The processes, for sums over all nodes.
    fn pool(&self) -> Arc<dyn Communicator>;
}

/// Runs every node in this process.
#[derive(Clone, Copy, Debug)]
pub struct InProcess;

impl Transport for InProcess {
    fn hosted(&self, nodes: usize) -> Range<usize> {
        0..nodes
    }

    fn mix(&self, graph: &Graph, messages: &mut [Vector]) {
        let mixed: Vec<Vector> =
            (0..graph.nodes()).map(|node| mixture(graph, node, |other| &messages[other])).collect();
        messages.iter_mut().zip(mixed).for_each(|(message, mixed)| *message = mixed);
    }

    fn pool(&self) -> Arc<dyn Communicator> {
        Arc::new(SingleProcess)
    }
}

/// A node's weighted sum. Both transports add in this order, and so get the same bits.
pub(super) fn mixture<'a>(graph: &Graph, node: usize, message_of: impl Fn(usize) -> &'a Vector) -> Vector {
    let mut sum = Vector::zeros(message_of(node).len());
    graph.row(node).iter().for_each(|&(other, weight)| sum.scaled_add(weight, message_of(other)));
    sum
}
