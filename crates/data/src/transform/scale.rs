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

/// The scaling of `train`, if any. Sparse columns get the same divisor as dense ones would, but no offset.
///
/// The pool has `rows` rows, of which `train` are this process's.
pub(super) fn fit(scale: Scale, train: &Matrix, rows: usize, pool: &dyn Communicator) -> Option<Scaling> {
    if scale == Scale::None {
        return None;
    }
    let columns = train.columns();
    let mut zeros = vec![train.rows() as f64; columns];
    let mut ranges = vec![(f64::INFINITY, f64::NEG_INFINITY); columns];
    let mut means = vec![0.0; columns];
    for_each_nonzero(train, |column, value| {
        zeros[column] -= 1.0;
        ranges[column] = (ranges[column].0.min(value), ranges[column].1.max(value));
        means[column] += value / rows as f64;
    });
    pool.sum(&mut zeros);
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
        for_each_nonzero(train, |column, value| squares[column] += square(column, value));
        pool.sum(&mut squares);
    }

    let mut scaling = Scaling::identity(columns);
    for (column, &(low, high)) in ranges.iter().enumerate() {
        // A spread that is only rounding error must not be blown up into a signal.
        let is_constant = half_ranges[column] <= 2.0 * f64::EPSILON * low.abs().max(high.abs());
        let (offset, divisor) = match scale {
            _ if is_constant => (low, 1.0),
            Scale::Standard => {
                let of_zeros = if zeros[column] > 0.0 { zeros[column] * square(column, 0.0) } else { 0.0 };
                (means[column], half_ranges[column] * ((squares[column] + of_zeros) / rows as f64).sqrt())
            }
            _ => (low.midpoint(high), half_ranges[column]),
        };
        scaling.offsets[column] = if matches!(train, Matrix::Sparse(_)) { 0.0 } else { offset };
        scaling.scales[column] = divisor;
    }
    Some(scaling)
}

pub(super) fn apply(Scaling { offsets, scales }: &Scaling, features: &mut Matrix) {
    if let Matrix::Dense(matrix) = features {
        for mut row in matrix.rows_mut() {
            row.iter_mut()
                .zip(offsets.iter().zip(scales))
                .for_each(|(v, (offset, scale))| *v = (*v - offset) / scale);
        }
        return;
    }
    let (mut scaled, mut entries) = (SparseMatrix::new(features.columns()), Vec::new());
    for row in 0..features.rows() {
        features.row(row).for_each_nonzero(|column, value| entries.push((column, value / scales[column])));
        push_row(&mut scaled, entries.drain(..));
    }
    *features = Matrix::Sparse(scaled);
}

fn for_each_nonzero(matrix: &Matrix, mut visit: impl FnMut(usize, f64)) {
    (0..matrix.rows()).for_each(|row| matrix.row(row).for_each_nonzero(&mut visit));
}
