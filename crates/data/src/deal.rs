//! Dealing rows out to the nodes of a network.

use std::sync::Arc;

use bilevel_linalg::{Communicator, Random, SingleProcess};

/// Which node gets which row.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Deal {
    /// Row i of a file goes to node i modulo their number.
    Even,
    /// The rows are sorted by target and cut into equal runs.
    Label {
        /// The share of the rows that is dealt so. The others are dealt evenly.
        skew: f64,
    },
    /// Each node has files of its own, whose paths hold `{node}` in place of its number.
    Files,
}

/// How rows are dealt out, and which of them this process keeps.
#[derive(Clone)]
pub struct Dealing {
    pub(crate) nodes: usize,
    pub(crate) deal: Deal,
    pub(crate) pool: Arc<dyn Communicator>,
    /// Whether the rows' weights count in scaling, filling and encoding.
    pub(crate) weighs_columns: bool,
}

impl Dealing {
    /// A pool of one process keeps every row. In a larger one, process i keeps those of node i.
    pub fn new(nodes: usize, deal: Deal, pool: Arc<dyn Communicator>) -> Self {
        assert!(nodes > 0 && [1, nodes].contains(&pool.size()), "one process, or one for each node");
        Self { nodes, deal, pool, weighs_columns: true }
    }

    /// Prepares the columns as release 0.1.0 did, for its checkpoints.
    #[doc(hidden)]
    #[must_use]
    pub fn with_unweighted_columns(self) -> Self {
        Self { weighs_columns: false, ..self }
    }

    pub(crate) fn undivided() -> Self {
        Self::new(1, Deal::Even, Arc::new(SingleProcess))
    }

    pub(crate) fn holds(&self, node: usize) -> bool {
        self.pool.size() == 1 || self.pool.place() == node
    }

    /// The rows of a file that this process keeps, where that is known before the file is read.
    pub(crate) fn stride(&self) -> Option<Stride> {
        let stride = Stride { first: self.pool.place(), step: self.pool.size() };
        (self.deal == Deal::Even && stride.step > 1).then_some(stride)
    }

    /// The node of each of the given rows of a file.
    pub(crate) fn owners(&self, rows: &[usize], targets: &[f64], seed: u64) -> Vec<usize> {
        let mut owners: Vec<usize> = rows.iter().map(|row| row % self.nodes).collect();
        if let Deal::Label { skew } = self.deal {
            let mut skewed: Vec<usize> = (0..targets.len()).collect();
            Random::new(seed, "deal").shuffle(&mut skewed);
            skewed.truncate((skew * skewed.len() as f64).round() as usize);
            skewed.sort_by(|&a, &b| targets[a].total_cmp(&targets[b]));
            for (rank, &position) in skewed.iter().enumerate() {
                owners[position] = rank * self.nodes / skewed.len();
            }
        }
        owners
    }
}

/// The rows `first`, `first + step` and so on.
#[derive(Clone, Copy)]
pub(crate) struct Stride {
    pub(crate) first: usize,
    pub(crate) step: usize,
}

impl Stride {
    pub(crate) fn below(self, rows: usize) -> impl ExactSizeIterator<Item = usize> {
        (self.first..rows).step_by(self.step)
    }

    /// A row's place among these, if it is one of them.
    pub(crate) fn place(self, row: usize) -> Option<usize> {
        (row % self.step == self.first).then_some(row / self.step)
    }
}
