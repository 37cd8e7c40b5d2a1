//! Scaling columns.

use bilevel_linalg::{Communicator, Matrix, SparseMatrix};
use serde::{Deserialize, Serialize};

use crate::settings::Scale;
use crate::table::push_row;

/// The map `(value - offset) / scale` that was applied to each column.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Scaling {
    /// What was subtracted from each column.
    pub offsets: Vec<f64>,
    /// What each column was then divided by.
    pub scales: Vec<f64>,
}

impl Scaling {
    pub(crate) fn identity(columns: usize) -> Self {
        Self { offsets: vec![0.0; columns], scales: vec![1.0; columns] }
    }
}

/// How much each row counts, as so many repeats of it would.
pub(crate) struct Shares {
    /// Those of the rows that this process holds. The largest of all is 1, so that no sum overflows.
    held: Vec<f64>,
    /// The sum over all processes.
    total: f64,
}

impl Shares {
    pub(crate) fn of(weights: Option<&[f64]>, rows: usize, is_held: impl Fn(usize) -> bool) -> Self {
        let weights = weights.map_or_else(|| vec![1.0; rows], <[f64]>::to_vec);
        let largest = weights.iter().copied().fold(0.0, f64::max);
        let shares = weights.iter().map(|weight| weight / largest);
        let held = shares.clone().zip(0..).filter(|&(_, row): &(f64, usize)| is_held(row));
        Self { held: held.map(|(share, _)| share).collect(), total: shares.sum() }
    }

    /// Calls `visit(column, value, share)` for the entries of the rows that count.
    fn for_each_nonzero(&self, matrix: &Matrix, mut visit: impl FnMut(usize, f64, f64)) {
        for (row, &share) in self.held.iter().enumerate().filter(|(_, share)| **share > 0.0) {
            matrix.row(row).for_each_nonzero(|column, value| visit(column, value, share));
        }
    }
}

/// Whether the values from `low` to `high` differ by no more than the arithmetic that made them can explain.
fn is_rounding(low: f64, high: f64) -> bool {
    // Whole numbers are exact, as microseconds since 1970 are.
    let is_exact = |end: f64| end.fract() == 0.0 && end.abs() < 2.0 / f64::EPSILON;
    let roundings = if is_exact(low) && is_exact(high) { 0.0 } else { 64.0 };
    high / 2.0 - low / 2.0 <= roundings * f64::EPSILON * low.abs().max(high.abs())
}

/// The scaling of `train`, which are this process's rows of the pool's, and the columns that vary only by rounding.
/// Those are made constant, since nothing could tell their noise from a signal once they are shifted.
///
/// Sparse columns get the same divisor as dense ones would, but no offset.
pub(super) fn fit(
    scale: Scale,
    train: &mut Matrix,
    shares: &Shares,
    pool: &dyn Communicator,
) -> (Scaling, Vec<usize>) {
    let (columns, total) = (train.columns(), shares.total);
    let mut zeros = vec![shares.held.iter().filter(|&&share| share > 0.0).count() as f64; columns];
    let mut zero_shares = vec![shares.held.iter().sum::<f64>(); columns];
    let mut ranges = vec![(f64::INFINITY, f64::NEG_INFINITY); columns];
    let mut means = vec![0.0; columns];
    shares.for_each_nonzero(train, |column, value, share| {
        zeros[column] -= 1.0;
        zero_shares[column] -= share;
        ranges[column] = (ranges[column].0.min(value), ranges[column].1.max(value));
        means[column] += share * value / total;
    });
    pool.sum(&mut zeros);
    pool.sum(&mut zero_shares);
    pool.sum(&mut means);
    for ends in pool.gather(&Vec::from_iter(ranges.iter().flat_map(|&(low, high)| [low, high]))) {
        for (range, ends) in ranges.iter_mut().zip(ends.chunks(2)) {
            *range = (range.0.min(ends[0]), range.1.max(ends[1]));
        }
    }
    for (range, _) in ranges.iter_mut().zip(&zeros).filter(|(_, zeros)| **zeros > 0.0) {
        *range = (range.0.min(0.0), range.1.max(0.0));
    }
    let half_ranges: Vec<f64> = ranges.iter().map(|(low, high)| high / 2.0 - low / 2.0).collect();

    // Deviations are squared in units of the range, where they can neither overflow nor vanish.
    let square = |column: usize, value: f64| ((value - means[column]) / half_ranges[column]).powi(2);
    let mut squares = vec![0.0; columns];
    if scale == Scale::Standard {
        shares
            .for_each_nonzero(train, |column, value, share| squares[column] += share * square(column, value));
        pool.sum(&mut squares);
    }

    let mut scaling = Scaling::identity(columns);
    for (column, &(low, high)) in ranges.iter().enumerate() {
        let (offset, divisor) = match scale {
            _ if is_rounding(low, high) => (low, 1.0),
            Scale::Standard => {
                let of_zeros = if zeros[column] > 0.0 {
                    zero_shares[column].max(0.0) * square(column, 0.0)
                } else {
                    0.0
                };
                (means[column], half_ranges[column] * ((squares[column] + of_zeros) / total).sqrt())
            }
            _ => (low.midpoint(high), half_ranges[column]),
        };
        scaling.offsets[column] = if matches!(train, Matrix::Sparse(_)) { 0.0 } else { offset };
        scaling.scales[column] = divisor;
    }
    let is_noisy = |column: usize| {
        ranges[column].0 < ranges[column].1 && is_rounding(ranges[column].0, ranges[column].1)
    };
    let noisy = Vec::from_iter((0..columns).filter(|&column| is_noisy(column)));
    if !noisy.is_empty() {
        change(train, |column, value| if is_noisy(column) { ranges[column].0 } else { value });
    }
    (scaling, noisy)
}

pub(super) fn apply(Scaling { offsets, scales }: &Scaling, features: &mut Matrix) {
    match features {
        Matrix::Dense(_) => change(features, |column, value| (value - offsets[column]) / scales[column]),
        _ => change(features, |column, value| value / scales[column]),
    }
}

/// Replaces each stored value with `new(column, value)`.
fn change(features: &mut Matrix, new: impl Fn(usize, f64) -> f64) {
    if let Matrix::Dense(matrix) = features {
        for mut row in matrix.rows_mut() {
            row.iter_mut().enumerate().for_each(|(column, value)| *value = new(column, *value));
        }
        return;
    }
    let (mut changed, mut entries) = (SparseMatrix::new(features.columns()), Vec::new());
    for row in 0..features.rows() {
        features.row(row).for_each_nonzero(|column, value| entries.push((column, new(column, value))));
        push_row(&mut changed, entries.drain(..));
    }
    *features = Matrix::Sparse(changed);
}
