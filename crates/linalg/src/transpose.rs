//! Turns a dense matrix from row order to column order where it lies.

use ndarray::{Array2, ShapeBuilder};

use crate::Matrix;

/// The most rows that are turned together, and the most of the matrix that they may be.
const BAND: usize = 64;
const FEWEST_BANDS: usize = 32;
/// Columns that are turned together: a cache line of each row.
const TILE: usize = 8;
/// A copy of fewer entries than this takes no memory to speak of.
const FEWEST_ENTRIES: usize = 1 << 18;

impl Matrix {
    /// Stores a large dense matrix column after column, with no second copy at any time. A
    /// [`ColumnMatrix`](crate::ColumnMatrix) can then share it.
    #[doc(hidden)]
    pub fn store_by_column(&mut self) {
        let Self::Dense(dense) = self else { return };
        let (rows, columns) = dense.dim();
        if !dense.is_standard_layout() || rows.min(columns) < 2 || rows * columns < FEWEST_ENTRIES {
            return;
        }
        let (mut entries, first) = std::mem::take(dense).into_raw_vec_and_offset();
        entries.drain(..first.unwrap_or(0));
        entries.truncate(rows * columns);
        transpose(&mut entries, rows, columns);
        *dense = Array2::from_shape_vec((rows, columns).f(), entries).expect("the size is unchanged");
    }
}

/// Each band of rows is turned on its own, which leaves runs of a column that are long enough to move one by one.
fn transpose(entries: &mut [f64], rows: usize, columns: usize) {
    let band = (rows / FEWEST_BANDS).clamp(1, BAND);
    let (bands, banded) = (rows / band, rows / band * band);
    let mut spare = vec![0.0; band * columns];
    for own in entries.chunks_exact_mut(band * columns) {
        spare.copy_from_slice(own);
        for (tile, runs) in own.chunks_mut(TILE * band).enumerate() {
            for (row, values) in spare.chunks(columns).enumerate() {
                runs.chunks_mut(band).zip(&values[TILE * tile..]).for_each(|(run, &value)| run[row] = value);
            }
        }
    }

    let (mut is_moved, carried) = (vec![false; bands * columns], &mut spare[..band]);
    for first in 0..is_moved.len() {
        let mut run = first;
        if !is_moved[run] {
            carried.copy_from_slice(&entries[run * band..][..band]);
        }
        while !std::mem::replace(&mut is_moved[run], true) {
            run = run % columns * bands + run / columns;
            carried.swap_with_slice(&mut entries[run * band..][..band]);
        }
    }

    // The rows that fill no band go to the end of each column.
    let rest = &mut spare[..(rows - banded) * columns];
    rest.copy_from_slice(&entries[banded * columns..]);
    for column in (0..columns).rev().filter(|_| banded < rows) {
        entries.copy_within(column * banded..(column + 1) * banded, column * rows);
        let ends = entries[column * rows + banded..].iter_mut();
        ends.zip(rest.chunks(columns)).for_each(|(entry, row)| *entry = row[column]);
    }
}
