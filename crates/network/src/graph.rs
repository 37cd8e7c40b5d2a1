//! Who talks to whom, and with which weights.

use bilevel_core::Random;
use bilevel_linalg::symmetric_eigenvalues;
use ndarray::Array2;

/// How far the entries of a given matrix may be off, as when thirds are written in decimals.
const SLACK: f64 = 1e-6;

/// A connected graph with its mixing matrix W, which is symmetric and has rows that add up to 1.
#[derive(Clone, Debug)]
pub struct Graph {
    /// The entries of each row of W that are not 0.
    rows: Vec<Vec<(usize, f64)>>,
    least_eigenvalue: f64,
    contraction: f64,
}

impl Graph {
    /// The weights of Metropolis and Hastings on a connected graph.
    pub(crate) fn metropolis(nodes: usize, is_edge: impl Fn(usize, usize) -> bool) -> Result<Self, String> {
        let is_linked = |i: usize, j: usize| i != j && is_edge(i.min(j), i.max(j));
        let degrees: Vec<usize> =
            (0..nodes).map(|i| (0..nodes).filter(|&j| is_linked(i, j)).count()).collect();
        let weight =
            |(i, j): (usize, usize)| f64::from(is_linked(i, j)) / (1 + degrees[i].max(degrees[j])) as f64;
        Self::from_links(Array2::from_shape_fn((nodes, nodes), weight))
    }

    /// A random tree, with each other edge added by chance.
    pub(crate) fn random(nodes: usize, probability: f64, random: &mut Random) -> Result<Self, String> {
        let mut edges =
            Array2::from_shape_simple_fn((nodes, nodes), || random.uniform(0.0, 1.0) < probability);
        (1..nodes).for_each(|node| edges[[random.index(node), node]] = true);
        Self::metropolis(nodes, |i, j| edges[[i, j]])
    }

    /// A user's mixing matrix. The error says what is wrong with it.
    pub(crate) fn from_matrix(rows: &[Vec<f64>]) -> Result<Self, String> {
        let nodes = rows.len();
        if let Some((i, length)) = rows.iter().map(Vec::len).enumerate().find(|row| row.1 != nodes) {
            return Err(format!("row {i} has {length} entries, but there are {nodes} rows; make it square"));
        }
        let given = Array2::from_shape_fn((nodes, nodes), |(i, j)| rows[i][j]);
        for ((i, j), &weight) in given.indexed_iter() {
            if !(0.0..=1.0).contains(&weight) {
                return Err(format!("entry ({i}, {j}) is {weight}; every weight must be from 0 to 1"));
            }
            if (weight - given[[j, i]]).abs() > SLACK {
                return Err(format!("entries ({i}, {j}) and ({j}, {i}) differ; make the matrix symmetric"));
            }
        }
        let sums = given.sum_axis(ndarray::Axis(1));
        let is_off = |sum: f64| (sum - 1.0).abs() > SLACK * nodes as f64;
        if let Some((i, sum)) = sums.iter().enumerate().find(|&(_, &sum)| is_off(sum)) {
            return Err(format!("row {i} adds up to {sum}; every row must add up to 1"));
        }
        Self::from_links((&given + &given.t()) / 2.0)
    }

    /// Fills in the diagonal so that no mass is lost, and checks that mixing leads to consensus.
    fn from_links(mut matrix: Array2<f64>) -> Result<Self, String> {
        matrix.diag_mut().fill(0.0);
        let rest = 1.0 - matrix.sum_axis(ndarray::Axis(1));
        matrix.diag_mut().assign(&rest);
        let values = symmetric_eigenvalues(matrix.view()).ok_or("it has no nodes; give a row for each")?;
        let nonzeros = |row: ndarray::ArrayView1<'_, f64>| {
            row.iter().copied().enumerate().filter(|entry| entry.1 != 0.0).collect()
        };
        let contraction = values[..values.len() - 1].iter().fold(0.0, |most, value| value.abs().max(most));
        let rows = matrix.outer_iter().map(nonzeros).collect();
        let graph = Self { rows, least_eigenvalue: values[0], contraction };
        let parents = graph.spanning_tree();
        if let Some(lost) = (1..graph.nodes()).find(|&node| parents[node].is_none()) {
            return Err(format!(
                "the graph is disconnected: no path leads from node 0 to node {lost}; add a link"
            ));
        }
        if graph.contraction > 1.0 - SLACK {
            let advice = "put weight on the diagonal and on every link";
            return Err(format!("mixing by this matrix never reaches consensus; {advice}"));
        }
        Ok(graph)
    }

    /// The number of nodes (m).
    pub fn nodes(&self) -> usize {
        self.rows.len()
    }

    /// The entries of a node's row of W that are not 0, its own among them.
    pub fn row(&self, node: usize) -> &[(usize, f64)] {
        &self.rows[node]
    }

    /// The factor by which one round of mixing shrinks the nodes' disagreement at least (omega).
    pub fn contraction(&self) -> f64 {
        self.contraction
    }

    pub(crate) fn neighbours(&self, node: usize) -> impl Iterator<Item = usize> {
        self.rows[node].iter().map(|&(other, _)| other).filter(move |&other| other != node)
    }

    /// The messages of one round.
    pub(crate) fn messages(&self) -> usize {
        (0..self.nodes()).map(|node| self.neighbours(node).count()).sum()
    }

    /// The step, in units of 1/L, at which a tracked solve turns unstable on identical nodes.
    pub(crate) fn stable_share(&self) -> f64 {
        (1.0 + self.least_eigenvalue).powi(2) / 2.0
    }

    /// Each node's parent on a shortest path to node 0.
    pub(crate) fn spanning_tree(&self) -> Vec<Option<usize>> {
        let (mut parents, mut queue) = (vec![None; self.nodes()], std::collections::VecDeque::from([0]));
        while let Some(node) = queue.pop_front() {
            for other in self.neighbours(node).filter(|&other| other != 0) {
                if parents[other].is_none() {
                    parents[other] = Some(node);
                    queue.push_back(other);
                }
            }
        }
        parents
    }
}
