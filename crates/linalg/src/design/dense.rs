//! Products with a dense matrix, with the outputs in the lanes. That suits short rows, and the units of a layer.

use rayon::prelude::*;

use super::Source;
use super::activation::Smooth;
use super::layout::ByPanel;
use super::shape::BLOCK_ROWS;
use crate::lanes::{Real, scaled_add};
use crate::memory::{FETCHED_BYTES, prefetch, prefetch_at, zeros_on_large_pages};

/// Rows that share each load of the table. Their sums fill most of AVX2's sixteen registers.
const GROUP: usize = 4;

pub(super) struct Dense<T> {
    columns: usize,
    values: Vec<T>,
}

impl<T: Real> Dense<T> {
    pub(super) fn new(source: &Source<'_>) -> Self {
        let columns = source.columns();
        let mut values = zeros_on_large_pages(T::ZERO, source.rows() * columns);
        values.par_chunks_mut(columns).with_min_len(BLOCK_ROWS).enumerate().for_each(|(row, own)| {
            source.for_each_nonzero(row, |column, value| own[column] = T::narrow(value));
        });
        Self { columns, values }
    }

    /// The given rows, cut to `length` so that the compiler drops the bounds checks.
    #[inline(always)]
    fn rows<const R: usize>(&self, rows: &[usize; R], length: usize) -> [&[T]; R] {
        assert_eq!(length, self.columns);
        let mut slices: [&[T]; R] = [&[]; R];
        for r in 0..R {
            slices[r] = &self.values[rows[r] * length..][..length];
        }
        slices
    }

    #[inline(always)]
    fn forward_group<const R: usize, const W: usize, const FUSED: bool>(
        &self,
        rows: &[usize; R],
        table: &[[T; W]],
    ) -> [[T; W]; R] {
        let rows = self.rows(rows, table.len());
        let mut sums = [[T::ZERO; W]; R];
        for column in 0..table.len() {
            for r in 0..R {
                sums[r] = scaled_add::<T, W, FUSED>(sums[r], rows[r][column], table[column]);
            }
        }
        sums
    }

    #[inline(always)]
    fn backward_group<const R: usize, const W: usize, const FUSED: bool>(
        &self,
        rows: &[usize; R],
        lines: [[T; W]; R],
        table: &mut [[T; W]],
    ) {
        // The rows are in cache by now and memory is idle, so those of the next block are fetched meanwhile.
        let is_run = rows[R - 1] == rows[0] + R - 1;
        let rows = self.rows(rows, table.len());
        let next = rows[0].as_ptr().wrapping_add(usize::from(is_run) * BLOCK_ROWS * table.len());
        for column in 0..table.len() {
            let mut entry = table[column];
            for r in 0..R {
                entry = scaled_add::<T, W, FUSED>(entry, rows[r][column], lines[r]);
            }
            table[column] = entry;
            prefetch_at(next.wrapping_add(R * column));
            // Left alone, the compiler vectorises across columns instead of lanes, at a third of the speed.
            std::hint::black_box(());
        }
    }
}

impl<T: Smooth> ByPanel for Dense<T> {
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
        let (groups, last_rows) = rows.as_chunks::<GROUP>();
        let (line_groups, last_lines) = lines.as_chunks_mut::<GROUP>();
        for (rows, lines) in groups.iter().zip(line_groups) {
            *lines = self.forward_group::<GROUP, W, FUSED>(rows, table);
        }
        for (&row, line) in last_rows.iter().zip(last_lines) {
            [*line] = self.forward_group::<1, W, FUSED>(&[row], table);
        }
    }

    #[inline(always)]
    fn backward<const W: usize, const FUSED: bool>(
        &self,
        rows: &[usize],
        lines: &[[T; W]],
        table: &mut [[T; W]],
    ) {
        let (groups, last_rows) = rows.as_chunks::<GROUP>();
        let (line_groups, last_lines) = lines.as_chunks::<GROUP>();
        for (rows, &lines) in groups.iter().zip(line_groups) {
            self.backward_group::<GROUP, W, FUSED>(rows, lines, table);
        }
        for (&row, &line) in last_rows.iter().zip(last_lines) {
            self.backward_group::<1, W, FUSED>(&[row], [line], table);
        }
    }

    fn fetch(&self, row: usize) {
        prefetch(&self.values[row * self.columns..][..self.columns.min(FETCHED_BYTES / size_of::<T>())]);
    }

    fn for_each_entry(&self, row: usize, mut visit: impl FnMut(usize, f64)) {
        let values = &self.values[row * self.columns..][..self.columns];
        values.iter().enumerate().for_each(|(column, &value)| visit(column, value.into()));
    }
}
