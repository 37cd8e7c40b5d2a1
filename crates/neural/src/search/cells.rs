//! The space of cells of Liu, Simonyan and Yang (2019).
//!
//! Nodes 0 and 1 are the outputs of the two cells before. Each later node is a sum of operations on earlier ones,
//! and the cell's output is those later nodes side by side.

use bilevel_core::{Picture, Random, Vector, VectorExt};
use serde::Serialize;

/// The version of cell.json.
const FORMAT: u32 = 1;
/// The edges that a node of a chosen cell keeps.
const KEPT_EDGES: usize = 2;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Operation {
    MaxPool,
    AveragePool,
    Skip,
    /// A depthwise filter of this size and a pointwise one, twice.
    Separable(usize),
    /// The same once, with gaps between the taps.
    Dilated(usize),
}

/// In the order of an edge's logits. The last logit belongs to "none", which adds nothing.
pub(super) const OPERATIONS: [Operation; 7] = [
    Operation::MaxPool,
    Operation::AveragePool,
    Operation::Skip,
    Operation::Separable(3),
    Operation::Separable(5),
    Operation::Dilated(3),
    Operation::Dilated(5),
];
pub(super) const LOGITS: usize = OPERATIONS.len() + 1;

impl Serialize for Operation {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&self.name())
    }
}

impl Operation {
    fn name(self) -> String {
        match self {
            Self::MaxPool => "max-pool-3".to_owned(),
            Self::AveragePool => "avg-pool-3".to_owned(),
            Self::Skip => "skip".to_owned(),
            Self::Separable(size) => format!("separable-{size}"),
            Self::Dilated(size) => format!("dilated-{size}"),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub(super) struct Edge {
    pub(super) from: usize,
    pub(super) to: usize,
    pub(super) operation: Operation,
    /// The entry of x that weighs it, in a mixture.
    #[serde(skip)]
    pub(super) logit: Option<usize>,
}

/// The edges of both kinds of cell, by rising `to`.
#[derive(Debug, Serialize)]
pub(super) struct Cells {
    format: u32,
    pub(super) normal: Vec<Edge>,
    pub(super) reduction: Vec<Edge>,
}

impl Cells {
    /// From the edges that lead into each node, for the normal cell and then for the reduction cell.
    fn new(nodes: usize, mut edges_to: impl FnMut(usize) -> Vec<Edge>) -> Self {
        let mut cell = || (2..2 + nodes).flat_map(&mut edges_to).collect();
        Self { format: FORMAT, normal: cell(), reduction: cell() }
    }

    /// Every operation on every edge.
    pub(super) fn mixed(nodes: usize) -> Self {
        let mut firsts = (0..).step_by(LOGITS);
        Self::new(nodes, |to| {
            let of_edge = |(from, first): (usize, usize)| {
                (first..).zip(OPERATIONS).map(move |(logit, operation)| Edge {
                    from,
                    to,
                    operation,
                    logit: Some(logit),
                })
            };
            (0..to).zip(&mut firsts).flat_map(of_edge).collect()
        })
    }

    /// The size of x for a mixture.
    pub(super) fn logits(&self) -> usize {
        (self.normal.len() + self.reduction.len()) / OPERATIONS.len() * LOGITS
    }

    /// For each node, the two edges whose likeliest operation is the likeliest. "None" is never chosen.
    pub(super) fn chosen(nodes: usize, x: &Vector) -> Self {
        let mut logits = x.flat().chunks(LOGITS);
        Self::new(nodes, |to| {
            let best = |(from, logits): (usize, &[f64])| {
                let place = (0..OPERATIONS.len())
                    .fold(0, |best, place| if logits[place] > logits[best] { place } else { best });
                let inverse_share: f64 = logits.iter().map(|logit| (logit - logits[place]).exp()).sum();
                (inverse_share, Edge { from, to, operation: OPERATIONS[place], logit: None })
            };
            let mut edges: Vec<(f64, Edge)> = (0..to).zip(&mut logits).map(best).collect();
            edges.sort_by(|a, b| a.0.total_cmp(&b.0));
            edges.truncate(KEPT_EDGES);
            edges.sort_by_key(|(_, edge)| edge.from);
            edges.into_iter().map(|(_, edge)| edge).collect()
        })
    }

    /// A uniform draw from the cells that can be chosen.
    pub(super) fn random(nodes: usize, random: &mut Random) -> Self {
        Self::chosen(nodes, &random.normal_array(Self::mixed(nodes).logits()))
    }

    /// The cells with the most weights that can be chosen.
    pub(super) fn heaviest(nodes: usize) -> Self {
        Self::new(nodes, |to| {
            (0..KEPT_EDGES)
                .map(|from| Edge { from, to, operation: Operation::Separable(5), logit: None })
                .collect()
        })
    }

    pub(super) fn pictures(&self) -> [Picture; 2] {
        [("normal", &self.normal), ("reduction", &self.reduction)].map(|(kind, edges)| {
            let inner = (2..=edges[edges.len() - 1].to).map(|node| format!("node {node}"));
            Picture::Graph {
                name: format!("{kind}-cell"),
                caption: format!("The {kind} cell. Its output is the numbered nodes side by side."),
                nodes: ["cell k − 2", "cell k − 1"].map(String::from).into_iter().chain(inner).collect(),
                edges: edges.iter().map(|edge| (edge.from, edge.to, edge.operation.name())).collect(),
            }
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_node_keeps_its_two_likeliest_edges_and_never_none() {
        let mut x = Vector::zeros(Cells::mixed(2).logits());
        // Edges 2, 3 and 4 lead to node 3. The first has the largest logit of an operation, but mostly does nothing.
        for (edge, place, logit) in [(2, 0, 3.0), (2, 7, 9.0), (3, 2, 1.0), (4, 6, 2.0)] {
            x[edge * LOGITS + place] = logit;
        }
        let kept = Vec::from_iter(
            Cells::chosen(2, &x).normal[2..].iter().map(|edge| (edge.from, edge.to, edge.operation)),
        );
        assert_eq!(kept, [(1, 3, Operation::Skip), (2, 3, Operation::Dilated(5))]);
    }
}
