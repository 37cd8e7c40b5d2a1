//! Columns from which the target follows almost exactly.
//!
//! Rows that have the same or neighbouring values in such a column have the same class, or neighbouring targets.

use bilevel_linalg::Random;
use ndarray::ArrayView1;

use crate::table::Column;

const MOST_ROWS: usize = 2000;
/// The share of the target's variance that is left, within such rows, by a column that gives it away.
const LEFT: f64 = 0.01;
/// Fewer comparisons between rows than this prove nothing.
const FEWEST_PAIRS: usize = 12;

pub(super) struct Judge {
    /// Some rows, each with its class or the rank of its target. Ranks also show a target's logarithm to be a leak.
    rows: Vec<(usize, f64)>,
    is_classes: bool,
}

impl Judge {
    pub(super) fn new(targets: &[f64], is_classes: bool) -> Self {
        let mut rows =
            Vec::from_iter(targets.iter().copied().enumerate().filter(|(_, target)| !target.is_nan()));
        Random::new(0, "leaks").shuffle(&mut rows);
        rows.truncate(MOST_ROWS);
        if !is_classes {
            rows.sort_by(|a, b| a.1.total_cmp(&b.1));
            let mut below = 0.0;
            for tied in rows.chunk_by_mut(|a, b| a.1 == b.1) {
                let count = tied.len() as f64;
                tied.iter_mut().for_each(|row| row.1 = below + count / 2.0);
                below += count;
            }
        }
        Self { rows, is_classes }
    }

    pub(super) fn is_given_away(&self, column: &Column, values: ArrayView1<f64>) -> bool {
        // Missing cells count as one more value, since a gap may be what tells.
        let value = |row: usize| if values[row].is_nan() { f64::INFINITY } else { values[row] + 0.0 };
        let mut pairs = Vec::from_iter(self.rows.iter().map(|&(row, target)| (value(row), target)));
        pairs.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        let (mut left, mut comparisons, mut lone) = (0.0, 0, None);
        for tied in pairs.chunk_by(|a, b| a.0 == b.0) {
            let is_lone = tied.len() == 1 && column.levels.is_none();
            match (is_lone, lone.take()) {
                (true, None) => lone = Some(tied[0]),
                (true, Some(last)) => {
                    (left, comparisons) = (left + self.spread(&[last, tied[0]]), comparisons + 1)
                }
                (false, _) => (left, comparisons) = (left + self.spread(tied), comparisons + tied.len() - 1),
            }
        }
        let whole = self.spread(&pairs) / (pairs.len() as f64 - 1.0);
        let is_enough = comparisons >= FEWEST_PAIRS.max(pairs.len() / 4) && whole > 0.0;
        // In a series, any column that grows with time puts like targets side by side.
        let is_direct = || self.is_classes || column.levels.is_some() || rises_or_falls(&pairs);
        is_enough
            && is_direct()
            && (left <= LEFT * whole * comparisons as f64 && self.is_varied(&pairs)
                || self.splits_classes(column, &pairs))
    }

    /// Whether enough rows lie outside the commonest target for the comparisons to have met some.
    fn is_varied(&self, pairs: &[(f64, f64)]) -> bool {
        pairs.len() - counts(pairs).into_iter().max().unwrap_or(0) >= FEWEST_PAIRS
    }

    /// Whether each class has a range of the column to itself. One pair across a border then fails the other test.
    fn splits_classes(&self, column: &Column, pairs: &[(f64, f64)]) -> bool {
        let borders = || pairs.windows(2).filter(|pair| pair[0].1 != pair[1].1);
        self.is_classes
            && column.levels.is_none()
            && borders().all(|pair| pair[0].0 < pair[1].0)
            && borders().count() < counts(pairs).len()
            && self.is_varied(pairs)
    }

    /// The sum of squares about the mean: of the ranks, or of the classes' indicators.
    fn spread(&self, pairs: &[(f64, f64)]) -> f64 {
        let rows = pairs.len() as f64;
        if self.is_classes {
            return rows - counts(pairs).into_iter().map(|count| (count * count) as f64).sum::<f64>() / rows;
        }
        let mean = pairs.iter().map(|pair| pair.1).sum::<f64>() / rows;
        pairs.iter().map(|pair| (pair.1 - mean).powi(2)).sum()
    }
}

/// Whether nearly all rows agree with the row a quarter further on in how the column and the target differ.
fn rises_or_falls(pairs: &[(f64, f64)]) -> bool {
    let steps = pairs.iter().zip(&pairs[pairs.len() / 4..]).filter(|(a, b)| a.0 < b.0 && b.0.is_finite());
    let [rising, falling] =
        [1.0, -1.0].map(|sign| steps.clone().filter(|(a, b)| sign * (b.1 - a.1) > 0.0).count());
    50 * rising.min(falling) <= rising.max(falling)
}

/// The number of rows with each target.
fn counts(pairs: &[(f64, f64)]) -> Vec<usize> {
    let mut targets = Vec::from_iter(pairs.iter().map(|pair| pair.1));
    targets.sort_unstable_by(f64::total_cmp);
    targets.chunk_by(|a, b| a == b).map(<[f64]>::len).collect()
}
