//! A design's weighted Gram matrix, from which problems make bounds and preconditioners.

use ndarray::linalg::general_mat_mul;
use ndarray::{Array2, Axis, s};
use rayon::prelude::*;

use super::{Design, Rows, Storage};
use crate::isa::{Isa, Kernel};
use crate::lanes::scaled_add;
use crate::tile::{self, add_band, padded};
use crate::{Vector, VectorExt, extreme_eigenvalues};

/// The rows of a dense block, and the entries of a sparse one.
const GRAM_BLOCK: usize = 64;
const SPARSE_BLOCK: usize = 1 << 15;
const BAND: usize = 16;
/// The rows of `A D A'` that make a task.
const ROW_BAND: usize = 64;

/// Each method takes the rows to use and `weight(position)`, the diagonal of `W`.
impl Design {
    /// `A' W A`.
    pub fn gram(&self, rows: Rows<'_>, weight: impl Fn(usize) -> f64) -> Array2<f64> {
        self.grams(rows, 1, |position, _| weight(position)).remove(0)
    }

    /// `A' W A` for each of `count` diagonals, of which `weight` takes the number second.
    pub fn grams(
        &self,
        rows: Rows<'_>,
        count: usize,
        weight: impl Fn(usize, usize) -> f64,
    ) -> Vec<Array2<f64>> {
        let mut grams = match self.storage {
            Storage::Compressed => {
                (0..count).map(|own| self.sparse_gram(rows, |position| weight(position, own))).collect()
            }
            Storage::Dense => self.dense_grams(rows, count, weight),
        };
        for gram in &mut grams {
            self.communicator().sum(gram.as_slice_mut().expect("a new array is contiguous"));
        }
        grams
    }

    /// A copy of the rows.
    pub fn dense_rows(&self, rows: Rows<'_>) -> Array2<f64> {
        let (count, columns) = (rows.count(self.rows()), self.columns());
        let mut all = vec![0.0; count * columns];
        self.held(rows).for_each(|(position, place)| {
            self.engine.copy_row(place, &mut all[position * columns..][..columns])
        });
        self.communicator().sum(&mut all);
        Array2::from_shape_vec((count, columns), all).expect("the rows are whole")
    }

    fn dense_grams(
        &self,
        rows: Rows<'_>,
        count: usize,
        weight: impl Fn(usize, usize) -> f64,
    ) -> Vec<Array2<f64>> {
        let (columns, stride, isa) = (self.columns(), padded(self.columns()), Isa::best());
        let mut sums = vec![vec![0.0; columns.next_multiple_of(tile::BAND) * stride]; count];
        let (mut block, mut weighted) = (vec![0.0; GRAM_BLOCK * stride], Vec::new());
        for held in Vec::from_iter(self.held(rows)).chunks(GRAM_BLOCK) {
            block
                .chunks_mut(stride)
                .zip(held)
                .for_each(|(line, &(_, place))| self.engine.copy_row(place, line));
            for (own, sum) in sums.iter_mut().enumerate() {
                weighted.clear();
                for (line, &(position, _)) in block.chunks(stride).zip(held) {
                    let root = weight(position, own).sqrt();
                    if root != 0.0 {
                        weighted.extend(line.iter().map(|entry| root * entry));
                    }
                }
                for (index, band) in sum.chunks_mut(tile::BAND * stride).enumerate() {
                    add_band(isa, &weighted, index * tile::BAND, 1.0, band);
                }
            }
        }
        let mirrored = |sum: &Vec<f64>| {
            Array2::from_shape_fn((columns, columns), |(i, j)| sum[i.min(j) * stride + i.max(j)])
        };
        sums.iter().map(mirrored).collect()
    }

    /// Each band of the lower triangle is a task of its own, so that the number of threads changes no bit.
    fn sparse_gram(&self, rows: Rows<'_>, weight: impl Fn(usize) -> f64) -> Array2<f64> {
        let (columns, isa, count) = (self.columns(), Isa::best(), self.held(rows).count());
        let mut bands =
            Vec::from_iter((1..=columns.div_ceil(BAND)).map(|band| vec![[0.0; BAND]; band * BAND]));
        let (mut entries, mut ends, mut seen) = (Vec::new(), Vec::new(), 0);
        self.for_each_row(rows, |position, own| {
            entries.extend_from_slice(own);
            ends.push((entries.len(), weight(position)));
            seen += 1;
            if entries.len() >= SPARSE_BLOCK || seen == count {
                bands.par_iter_mut().for_each(|band| isa.run(Band { entries: &entries, ends: &ends, band }));
                entries.clear();
                ends.clear();
            }
        });
        Array2::from_shape_fn((columns, columns), |(i, j)| bands[i.max(j) / BAND][i.min(j)][i.max(j) % BAND])
    }

    /// The diagonal of `A' W A`.
    pub fn gram_diagonal(&self, rows: Rows<'_>, weight: impl Fn(usize) -> f64) -> Vec<f64> {
        let mut diagonal = vec![0.0; self.columns()];
        self.for_each_row(rows, |position, entries| {
            entries.iter().for_each(|&(column, value)| diagonal[column] += weight(position) * value * value);
        });
        self.communicator().sum(&mut diagonal);
        diagonal
    }

    /// `A D A'`, for the `diagonal` D that has no entry below 0. Rows that another process holds count as 0.
    pub fn row_gram(&self, rows: Rows<'_>, diagonal: &[f64]) -> Array2<f64> {
        let count = rows.count(self.rows());
        let mut gram = Array2::zeros((count, count));
        if self.storage == Storage::Compressed {
            let mut all = Vec::new();
            self.for_each_row(rows, |position, entries| {
                all.extend(entries.iter().map(|&(column, value)| (column, position, value)));
            });
            all.sort_by_key(|entry| entry.0);
            for entries in all.chunk_by(|left, right| left.0 == right.0) {
                for (last, &(column, i, value)) in entries.iter().enumerate() {
                    let (mut line, factor) = (gram.row_mut(i), diagonal[column] * value);
                    entries[..=last].iter().for_each(|&(_, j, other)| line[j] += factor * other);
                }
            }
        } else {
            let roots = Vec::from_iter(diagonal.iter().map(|entry| entry.sqrt()));
            let mut scaled = Array2::zeros((count, self.columns()));
            self.for_each_row(rows, |position, entries| {
                entries
                    .iter()
                    .for_each(|&(column, value)| scaled[[position, column]] = roots[column] * value);
            });
            let bands = Vec::from_iter(gram.axis_chunks_iter_mut(Axis(0), ROW_BAND));
            bands.into_par_iter().enumerate().for_each(|(index, mut band)| {
                let (first, end) = (index * ROW_BAND, index * ROW_BAND + band.nrows());
                let (own, earlier) = (scaled.slice(s![first..end, ..]), scaled.slice(s![..end, ..]));
                general_mat_mul(1.0, &own, &earlier.t(), 0.0, &mut band.slice_mut(s![.., ..end]));
            });
        }
        Array2::from_shape_fn((count, count), |(i, j)| gram[[i.max(j), i.min(j)]])
    }

    /// An estimate from below of the largest eigenvalue of `A' W A`.
    pub fn gram_norm(&self, rows: Rows<'_>, weight: impl Fn(usize) -> f64 + Sync) -> f64 {
        let product = |v: &Vector, out: &mut Vector| {
            self.pull_back(rows, v.flat(), out.flat_mut(), |position, scores| {
                scores.iter_mut().for_each(|score| *score *= weight(position));
                0.0
            });
        };
        extreme_eigenvalues(self.columns() * self.outputs(), 20, product).greatest
    }

    fn for_each_row(&self, rows: Rows<'_>, mut visit: impl FnMut(usize, &[(usize, f64)])) {
        let mut entries = Vec::new();
        for (position, place) in self.held(rows) {
            self.engine.entries(place, &mut entries);
            visit(position, &entries);
        }
    }
}

/// Adds some sparse rows' products of the last [`BAND`] columns that `band` reaches with every column up to there.
struct Band<'a> {
    entries: &'a [(usize, f64)],
    /// Where each row ends, and its weight.
    ends: &'a [(usize, f64)],
    band: &'a mut [[f64; BAND]],
}

impl Kernel for Band<'_> {
    #[inline(always)]
    fn run<const FUSED: bool>(self) {
        let (first, mut start) = (self.band.len() - BAND, 0);
        for &(end, weight) in self.ends {
            let row = &self.entries[std::mem::replace(&mut start, end)..end];
            let row = &row[..row.partition_point(|entry| entry.0 < first + BAND)];
            if row.last().is_none_or(|entry| entry.0 < first) {
                continue;
            }
            let mut line = [0.0; BAND];
            for &(column, value) in row.iter().rev().take_while(|entry| entry.0 >= first) {
                line[column - first] = weight * value;
            }
            for &(column, value) in row {
                self.band[column] = scaled_add::<f64, BAND, FUSED>(self.band[column], value, line);
            }
        }
    }
}
