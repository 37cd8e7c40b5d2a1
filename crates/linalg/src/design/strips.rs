//! Products with a dense matrix, with neighbouring columns in the lanes. No lane is idle, whatever the number of
//! outputs, but each score ends with a sum across the lanes, which only long rows pay for.

use std::array::from_fn;
use std::hint::black_box;
use std::ops::Range;

use rayon::prelude::*;

use super::Source;
use super::activation::Smooth;
use super::layout::Layout;
use super::shape::BLOCK_ROWS;
use crate::Isa;
use crate::isa::Kernel;
use crate::lanes::{Real, scaled_add, sum_of_lanes};
use crate::memory::{CACHE_LINE, FETCHED_BYTES, Fetcher, prefetch_at, zeros_on_large_pages};

/// The most outputs that are summed at a time. With four rows that takes 20 of 32 registers, and with two 10 of 16.
const MOST_OUTPUTS: usize = 5;

/// `WIDE` numbers fill a cache line or a register of AVX-512, and `NARROW` half of that.
pub(super) struct Strips<T, const WIDE: usize, const NARROW: usize> {
    columns: usize,
    /// From the entry `first` on, each row fills whole cache lines: `length` entries.
    values: Vec<T>,
    first: usize,
    length: usize,
}

impl<T: Real, const WIDE: usize, const NARROW: usize> Strips<T, WIDE, NARROW> {
    pub(super) fn new(source: &Source<'_>) -> Self {
        let (columns, length) = (source.columns(), source.columns().next_multiple_of(WIDE));
        let mut values = zeros_on_large_pages(T::ZERO, source.rows() * length + WIDE);
        let first = values.as_ptr().align_offset(CACHE_LINE).min(WIDE);
        let rows = values[first..][..source.rows() * length].par_chunks_mut(length);
        rows.with_min_len(BLOCK_ROWS).enumerate().for_each(|(row, own)| {
            source.for_each_nonzero(row, |column, value| own[column] = T::narrow(value));
        });
        Self { columns, values, first, length }
    }

    /// Cuts the outputs into groups that are as even as can be. Where the rows are consecutive, each group also gets an
    /// equal part of the next block to fetch: of its first `half` on the way forward, and of its second on the way back.
    fn groups(
        &self,
        rows: &[usize],
        table_length: usize,
        half: usize,
    ) -> impl Iterator<Item = (Range<usize>, &[T])> {
        let outputs = table_length / self.length;
        let count = outputs.div_ceil(MOST_OUTPUTS);
        let next = rows[rows.len() - 1] + 1;
        let part = if next == rows[0] + rows.len() { rows.len() * self.length / (2 * count) } else { 0 };
        (0..count).map(move |group| {
            let start = self.first + next * self.length + (half * count + group) * part;
            let ahead = self.values.get(start..start + part).unwrap_or(&self.values[..0]);
            (group * outputs / count..(group + 1) * outputs / count, ahead)
        })
    }
}

/// Runs a kernel that is compiled for its number of outputs and for the registers at hand.
macro_rules! run_for_outputs {
    ($isa:expr, $outputs:expr, $kernel:ident $fields:tt) => {
        run_for_outputs!($isa, $outputs, $kernel $fields, 1 2 3 4 5)
    };
    ($isa:expr, $outputs:expr, $kernel:ident $fields:tt, $($count:literal)*) => {
        match ($outputs, $isa.has_many_registers()) {
            $(($count, true) => $isa.run($kernel::<T, WIDE, 4, $count> $fields),
              ($count, false) => $isa.run($kernel::<T, NARROW, 2, $count> $fields),)*
            _ => unreachable!("a group has 1 to {MOST_OUTPUTS} outputs"),
        }
    };
}

impl<T: Smooth, const WIDE: usize, const NARROW: usize> Layout<1> for Strips<T, WIDE, NARROW> {
    type Real = T;

    fn table_length(&self) -> usize {
        self.length
    }

    fn forward(&self, isa: Isa, rows: &[usize], tables: &[[T; 1]], lines: &mut [[T; 1]], stride: usize) {
        let matrix = &self.values[self.first..];
        for (group, ahead) in self.groups(rows, tables.len(), 0) {
            let tables = tables[group.start * self.length..group.end * self.length].as_flattened();
            let lines = lines[group.start * stride..].as_flattened_mut();
            run_for_outputs!(isa, group.len(), Forward { matrix, rows, tables, lines, stride, ahead });
        }
    }

    fn backward(&self, isa: Isa, rows: &[usize], lines: &[[T; 1]], stride: usize, tables: &mut [[T; 1]]) {
        let matrix = &self.values[self.first..];
        for (group, ahead) in self.groups(rows, tables.len(), 1) {
            let tables = tables[group.start * self.length..group.end * self.length].as_flattened_mut();
            let lines = lines[group.start * stride..].as_flattened();
            run_for_outputs!(isa, group.len(), Backward { matrix, rows, tables, lines, stride, ahead });
        }
    }

    fn fetch(&self, rows: &[usize]) {
        let bytes = FETCHED_BYTES.min(self.length * size_of::<T>());
        for row in rows {
            let start = self.values.as_ptr().wrapping_add(self.first + row * self.length);
            (0..bytes / CACHE_LINE).for_each(|line| prefetch_at(start.wrapping_add(line * WIDE)));
        }
    }

    fn for_each_entry(&self, row: usize, mut visit: impl FnMut(usize, f64)) {
        let values = &self.values[self.first + row * self.length..][..self.columns];
        values.iter().enumerate().for_each(|(column, &value)| visit(column, value.into()));
    }
}

/// `R` rows in `count` strips each. The last of `rows` stands in for any that are missing.
#[inline(always)]
fn strips_of<'a, T, const S: usize, const R: usize>(
    matrix: &'a [T],
    rows: &[usize],
    count: usize,
) -> [&'a [[T; S]]; R] {
    let mut strips: [&[[T; S]]; R] = [&[]; R];
    for r in 0..R {
        strips[r] = &matrix.as_chunks().0[rows[r.min(rows.len() - 1)] * count..][..count];
    }
    strips
}

/// `K` outputs of `R` rows at a time, in strips of `S` columns.
struct Forward<'a, T, const S: usize, const R: usize, const K: usize> {
    matrix: &'a [T],
    rows: &'a [usize],
    tables: &'a [T],
    lines: &'a mut [T],
    stride: usize,
    ahead: &'a [T],
}

impl<T: Real, const S: usize, const R: usize, const K: usize> Kernel for Forward<'_, T, S, R, K> {
    #[inline(always)]
    fn run<const FUSED: bool>(self) {
        let count = self.tables.len() / (K * S);
        let tables = strips_of::<T, S, K>(self.tables, &from_fn::<_, K, _>(|k| k), count);
        let mut fetcher = Fetcher::new(self.ahead, self.rows.len().div_ceil(R) * count);
        for (group, rows) in self.rows.chunks(R).enumerate() {
            let (strips, mut sums) = (strips_of::<T, S, R>(self.matrix, rows, count), [[[T::ZERO; S]; R]; K]);
            for strip in 0..count {
                fetcher.advance();
                for k in 0..K {
                    for r in 0..R {
                        sums[k][r] =
                            multiply_add::<T, S, FUSED>(strips[r][strip], tables[k][strip], sums[k][r]);
                    }
                }
            }
            // Left alone, the compiler vectorises across the sums instead of along their lanes.
            for (k, sums) in black_box(sums).iter().enumerate() {
                let lines = &mut self.lines[k * self.stride + group * R..][..rows.len()];
                lines.iter_mut().zip(sums).for_each(|(line, &sum)| *line = sum_of_lanes(sum));
            }
        }
    }
}

/// As [`Forward`].
struct Backward<'a, T, const S: usize, const R: usize, const K: usize> {
    matrix: &'a [T],
    rows: &'a [usize],
    tables: &'a mut [T],
    lines: &'a [T],
    stride: usize,
    ahead: &'a [T],
}

impl<T: Real, const S: usize, const R: usize, const K: usize> Kernel for Backward<'_, T, S, R, K> {
    #[inline(always)]
    fn run<const FUSED: bool>(self) {
        let count = self.tables.len() / (K * S);
        let mut tables = self.tables.as_chunks_mut::<S>().0.chunks_exact_mut(count);
        let tables: [_; K] = from_fn(|_| tables.next().expect("a table for each output"));
        let mut fetcher = Fetcher::new(self.ahead, self.rows.len().div_ceil(R) * count);
        for (group, rows) in self.rows.chunks(R).enumerate() {
            let strips = strips_of::<T, S, R>(self.matrix, rows, count);
            let mut factors: [[T; R]; K] = from_fn(|k| self.lines[k * self.stride..].as_chunks().0[group]);
            if rows.len() < R {
                factors = factors.map(|own| from_fn(|r| if r < rows.len() { own[r] } else { T::ZERO }));
            }
            for strip in 0..count {
                fetcher.advance();
                let entries: [[T; S]; R] = from_fn(|r| strips[r][strip]);
                for k in 0..K {
                    let mut sum = tables[k][strip];
                    for r in 0..R {
                        sum = scaled_add::<T, S, FUSED>(sum, factors[k][r], entries[r]);
                    }
                    tables[k][strip] = sum;
                }
            }
        }
    }
}

#[inline(always)]
fn multiply_add<T: Real, const S: usize, const FUSED: bool>(
    left: [T; S],
    right: [T; S],
    mut sum: [T; S],
) -> [T; S] {
    for lane in 0..S {
        sum[lane] = left[lane].multiply_add::<FUSED>(right[lane], sum[lane]);
    }
    sum
}
