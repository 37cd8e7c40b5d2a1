//! Products with a matrix in compressed rows.
#![allow(unsafe_code)]

use rayon::prelude::*;

use super::activation::Smooth;
use super::layout::ByPanel;
use super::tiles::{SIDE, Tiles};
use super::{Shape, Source};
use crate::lanes::{Real, add, scaled_add};
use crate::memory::{prefetch, prefetch_at, zeros_on_large_pages};

/// Independent running sums, enough to hide the latency of a multiply-add.
const SUMS: usize = 4;

/// Invariant: every index is below `columns`.
pub(super) struct Compressed<T> {
    columns: usize,
    row_starts: Vec<usize>,
    indices: Vec<u32>,
    values: Vec<T>,
    /// Each block of rows again, or none.
    blocks: Vec<Tiles<T>>,
}

impl<T: Real> Compressed<T> {
    pub(super) fn new(source: &Source<'_>, shape: Shape) -> Self {
        let Shape { rows, columns, stored, .. } = shape;
        let (mut indices, mut values) =
            (zeros_on_large_pages(0, stored), zeros_on_large_pages(T::ZERO, stored));
        let (mut row_starts, mut rest) = (vec![0], (&mut indices[..], &mut values[..]));
        let mut places = Vec::with_capacity(rows);
        for &length in source.lengths {
            row_starts.push(row_starts[places.len()] + length);
            places.push(rest.0.split_off_mut(..length).zip(rest.1.split_off_mut(..length)));
        }
        places.into_par_iter().with_min_len(SIDE).enumerate().for_each(|(row, own)| {
            let (indices, values) = own.expect("the lengths add up to what is stored");
            let mut place = 0;
            source.for_each_nonzero(row, |column, value| {
                assert!(column < columns);
                indices[place] = u32::try_from(column).expect("a matrix has fewer than 2^32 columns");
                values[place] = T::narrow(value);
                place += 1;
            });
        });
        let mut matrix = Self { columns, row_starts, indices, values, blocks: Vec::new() };
        if shape.is_tiled {
            let block =
                |first: usize| Vec::from_iter((first..rows.min(first + SIDE)).map(|row| matrix.row(row)));
            let firsts = (0..rows).into_par_iter().step_by(SIDE);
            matrix.blocks = firsts.map(|first| Tiles::new(&block(first), columns)).collect();
        }
        matrix
    }

    /// The tiles of these rows, if they are exactly one block.
    #[inline(always)]
    fn tiles(&self, rows: &[usize]) -> Option<&Tiles<T>> {
        let block = rows.first()? / SIDE;
        let own = block * SIDE..(self.row_starts.len() - 1).min((block + 1) * SIDE);
        self.blocks.get(block).filter(|_| rows.iter().copied().eq(own))
    }

    #[inline(always)]
    fn row(&self, row: usize) -> (&[u32], &[T]) {
        let span = self.row_starts[row]..self.row_starts[row + 1];
        (&self.indices[span.clone()], &self.values[span])
    }
}

impl<T: Smooth> ByPanel for Compressed<T> {
    type Real = T;

    fn columns(&self) -> usize {
        self.columns
    }

    #[inline(always)]
    fn forward<const W: usize, const FUSED: bool>(
        &self,
        rows: &[usize],
        table: &[[T; W]],
        lines: &mut [[T; W]],
    ) {
        if let Some(tiles) = self.tiles(rows) {
            return tiles.forward::<W, FUSED>(table, lines);
        }
        assert_eq!(table.len(), self.columns);
        for (&row, line) in rows.iter().zip(lines) {
            let (indices, values) = self.row(row);
            let (index_groups, last_indices) = indices.as_chunks::<SUMS>();
            let (value_groups, last_values) = values.as_chunks::<SUMS>();
            let mut sums = [[T::ZERO; W]; SUMS];
            for (indices, values) in index_groups.iter().zip(value_groups) {
                for k in 0..SUMS {
                    // SAFETY: indices are below `columns`, which is the table's length.
                    let entry = unsafe { *table.get_unchecked(indices[k] as usize) };
                    sums[k] = scaled_add::<T, W, FUSED>(sums[k], values[k], entry);
                }
            }
            let mut sum = add(add(sums[0], sums[1]), add(sums[2], sums[3]));
            for (&index, &value) in last_indices.iter().zip(last_values) {
                sum = scaled_add::<T, W, FUSED>(sum, value, table[index as usize]);
            }
            *line = sum;
        }
    }

    #[inline(always)]
    fn backward<const W: usize, const FUSED: bool>(
        &self,
        rows: &[usize],
        lines: &[[T; W]],
        table: &mut [[T; W]],
    ) {
        if let Some(tiles) = self.tiles(rows) {
            return tiles.backward::<W, FUSED>(lines, table);
        }
        assert_eq!(table.len(), self.columns);
        // This loop waits on its stores and leaves memory idle, so it fetches the next block of a run of rows.
        let is_run =
            rows.first().zip(rows.last()).is_some_and(|(first, last)| first + rows.len() == last + 1);
        for (&row, &line) in rows.iter().zip(lines) {
            if is_run && row + rows.len() + 1 < self.row_starts.len() {
                let (indices, values) = self.row(row + rows.len());
                prefetch(indices);
                prefetch(values);
            }
            let (indices, values) = self.row(row);
            for (&index, &value) in indices.iter().zip(values) {
                // SAFETY: indices are below `columns`, which is the table's length.
                let entry = unsafe { table.get_unchecked_mut(index as usize) };
                *entry = scaled_add::<T, W, FUSED>(*entry, value, line);
            }
        }
    }

    fn fetch(&self, row: usize) {
        let (indices, values) = self.row(row);
        prefetch_at(indices.as_ptr());
        prefetch_at(values.as_ptr());
    }

    fn for_each_entry(&self, row: usize, mut visit: impl FnMut(usize, f64)) {
        let (indices, values) = self.row(row);
        indices.iter().zip(values).for_each(|(&index, &value)| visit(index as usize, value.into()));
    }
}
