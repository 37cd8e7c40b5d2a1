//! One node in each process, over messages from one process to another.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use bilevel_core::{Pool, Vector, VectorExt};

use super::mixing::{Transport, mixture};
use crate::Graph;

/// Sends a message to each of `to`, and waits for one of the same length from each of `from`.
type Exchange = fn(message: &[f64], to: &[usize], from: &[usize]) -> Vec<Vector>;
/// Overwrites every rank's bytes with those of one rank.
type Broadcast = fn(bytes: &mut [u8], from: usize);

/// This process's place in an MPI [`Job`](crate::Job).
#[derive(Clone, Copy)]
pub struct Ranks {
    pub(super) rank: usize,
    pub(super) size: usize,
    pub(super) exchange: Exchange,
    pub(super) broadcast: Broadcast,
}

impl Ranks {
    /// This process's rank. Rank 0 leads: it alone prints and writes.
    pub fn rank(&self) -> usize {
        self.rank
    }

    /// The number of ranks.
    pub fn size(&self) -> usize {
        self.size
    }

    /// Returns once every rank has called it.
    pub fn wait_for_all(&self) {
        self.sum(&mut [0.0]);
    }

    /// The bytes of each rank. Every rank must call it. They travel on any link, so it is not for a method's messages.
    pub fn gather_bytes(&self, own: &[u8]) -> Vec<Vec<u8>> {
        let mut lengths = vec![0.0; self.size];
        lengths[self.rank] = own.len() as f64;
        self.sum(&mut lengths);
        let of_rank = |(rank, length): (usize, f64)| {
            let mut bytes = if rank == self.rank { own.to_vec() } else { vec![0; length as usize] };
            (self.broadcast)(&mut bytes, rank);
            bytes
        };
        lengths.into_iter().enumerate().map(of_rank).collect()
    }

    fn sum(&self, numbers: &mut [f64]) {
        let parents = Vec::from_iter((0..self.size).map(|rank| (rank > 0).then_some(0)));
        self.along(&parents).pool().sum(numbers);
    }

    /// The transport whose sums travel along the tree that gives each rank's parent.
    pub(crate) fn along(&self, parents: &[Option<usize>]) -> Arc<dyn Transport> {
        let children = (0..self.size).filter(|&other| parents[other] == Some(self.rank)).collect();
        Arc::new(Branch { ranks: *self, parent: parents[self.rank], children })
    }
}

impl fmt::Debug for Ranks {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "rank {} of {}", self.rank, self.size)
    }
}

#[derive(Clone)]
struct Branch {
    ranks: Ranks,
    parent: Option<usize>,
    children: Vec<usize>,
}

impl Transport for Branch {
    fn hosted(&self, _nodes: usize) -> Range<usize> {
        self.ranks.rank..self.ranks.rank + 1
    }

    fn mix(&self, graph: &Graph, messages: &mut [Vector]) {
        let (node, own) = (self.ranks.rank, &messages[0]);
        let neighbours: Vec<usize> = graph.neighbours(node).collect();
        let received = (self.ranks.exchange)(own.flat(), &neighbours, &neighbours);
        messages[0] = mixture(graph, node, |other| {
            neighbours.binary_search(&other).map_or(own, |place| &received[place])
        });
    }

    fn pool(&self) -> Arc<dyn Pool> {
        Arc::new(self.clone())
    }
}

impl Pool for Branch {
    fn place(&self) -> usize {
        self.ranks.rank
    }

    fn size(&self) -> usize {
        self.ranks.size
    }

    /// Up the tree and down again. MPI's own all-reduce may use any link, and need not give every rank the same bits.
    fn sum(&self, numbers: &mut [f64]) {
        let exchange = self.ranks.exchange;
        for part in exchange(numbers, &[], &self.children) {
            numbers.iter_mut().zip(part).for_each(|(sum, part)| *sum += part);
        }
        if let Some(parent) = self.parent {
            let total = exchange(numbers, &[parent], &[parent]);
            numbers.copy_from_slice(total[0].flat());
        }
        exchange(numbers, &self.children, &[]);
    }

    fn gather_bytes(&self, own: &[u8]) -> Vec<Vec<u8>> {
        self.ranks.gather_bytes(own)
    }
}
