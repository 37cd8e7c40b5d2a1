//! One pass over the rows: forward product, the caller's rule, backward product.
//!
//! The outputs are cut into panels of `W`, a few registers wide. Rows are cut into chunks, which threads
//! share out, and those into blocks. A block goes forward and then backward, so that only one table at a time
//! competes for the first-level cache while the rows themselves are read from memory once.

use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use rayon::prelude::*;

use super::Shape;
use super::layout::Layout;
use super::panels::{Panels, Table, load_from_panels, store_in_panels, zeros};
use super::rule::{Pass, RuleRoom};
use crate::Isa;
use crate::lanes::Real;

const MOST_CHUNKS: usize = 64;

/// A layout and a panel width, with the types erased.
pub(super) trait Engine: Send + Sync {
    fn sweep(&self, pass: &Pass<'_>, kept: &mut [f64], pulled: Option<&mut [f64]>) -> f64;
    fn fetch(&self, rows: &[usize]);
    fn entries(&self, row: usize, out: &mut Vec<(usize, f64)>);

    /// Writes the entries that a row stores to their columns.
    fn copy_row(&self, row: usize, out: &mut [f64]);
}

struct Chunk<T, const W: usize> {
    pulled: Table<T, W>,
    lines: Table<T, W>,
    rows: Vec<usize>,
    room: RuleRoom,
    total: f64,
}

struct Workspace<T, const W: usize> {
    weights: Table<T, W>,
    chunks: Vec<Chunk<T, W>>,
}

pub(super) struct Sweeper<L: Layout<W>, const W: usize> {
    layout: L,
    shape: Shape,
    isa: Isa,
    /// Kept between sweeps so that none allocates; sweeps that overlap each take their own.
    idle: Mutex<Vec<Workspace<L::Real, W>>>,
}

impl<L: Layout<W>, const W: usize> Sweeper<L, W> {
    pub(super) fn new(layout: L, shape: Shape, isa: Isa) -> Self {
        Self { layout, shape, isa, idle: Mutex::default() }
    }

    fn panels(&self) -> usize {
        self.shape.outputs.div_ceil(W)
    }

    fn columns(&self) -> usize {
        self.layout.table_length()
    }

    fn workspace(&self, chunks: usize) -> Workspace<L::Real, W> {
        let table_length = self.panels() * self.columns();
        let idle = self.idle.lock().unwrap_or_else(PoisonError::into_inner).pop();
        let mut workspace =
            idle.unwrap_or_else(|| Workspace { weights: zeros(table_length), chunks: Vec::new() });
        while workspace.chunks.len() < chunks {
            workspace.chunks.push(Chunk {
                pulled: zeros(table_length),
                lines: zeros(self.panels() * self.shape.block_rows()),
                rows: Vec::with_capacity(self.shape.block_rows()),
                room: RuleRoom::new(self.isa, self.shape.block_rows(), self.shape.outputs),
                total: 0.0,
            });
        }
        workspace
    }

    fn sweep_block(
        &self,
        positions: Range<usize>,
        pass: &Pass<'_>,
        weights: &[[L::Real; W]],
        chunk: &mut Chunk<L::Real, W>,
        kept: &mut [f64],
        pull_back: bool,
    ) {
        let stride = self.shape.block_rows();
        let rows = pass.rows.listed(positions.clone(), &mut chunk.rows);
        self.layout.forward(self.isa, rows, weights, &mut chunk.lines, stride);
        let panels = Panels { lines: &mut chunk.lines, stride, outputs: self.shape.outputs };
        chunk.total += chunk.room.apply(pass, positions, panels, kept);
        if pull_back {
            self.layout.backward(self.isa, rows, &chunk.lines, stride, &mut chunk.pulled);
        }
    }

    /// Adds the chunks' tables in their fixed order, so that the number of threads changes no bit.
    fn gather(&self, chunks: &mut [Chunk<L::Real, W>], pulled: &mut [f64]) {
        let [first, others @ ..] = chunks else { return pulled.fill(0.0) };
        for other in others {
            let parts = other.pulled.as_flattened();
            first.pulled.as_flattened_mut().iter_mut().zip(parts).for_each(|(sum, &part)| *sum = *sum + part);
        }
        load_from_panels(&first.pulled, self.columns(), self.shape.outputs, pulled);
    }
}

impl<L: Layout<W>, const W: usize> Engine for Sweeper<L, W> {
    fn sweep(&self, pass: &Pass<'_>, kept: &mut [f64], pulled: Option<&mut [f64]>) -> f64 {
        let count = pass.rows.count(self.shape.rows);
        let chunk_rows = self.shape.chunk_rows(count, MOST_CHUNKS);
        let chunk_count = count.div_ceil(chunk_rows);
        let kept_per_row = kept.len().checked_div(count).unwrap_or(0);
        let pull_back = pulled.is_some();

        let mut workspace = self.workspace(chunk_count);
        store_in_panels(pass.weights, self.shape.outputs, self.columns(), &mut workspace.weights);
        let (weights, chunks) = (&workspace.weights[..], &mut workspace.chunks[..chunk_count]);
        let sweep_chunk = |index: usize, chunk: &mut Chunk<L::Real, W>, kept: &mut [f64]| {
            chunk.total = 0.0;
            if pull_back {
                chunk.pulled.fill([L::Real::ZERO; W]);
            }
            let first = index * chunk_rows;
            let length = chunk_rows.min(count - first);
            for start in (0..length).step_by(self.shape.block_rows()) {
                let end = length.min(start + self.shape.block_rows());
                let kept = &mut kept[start * kept_per_row..end * kept_per_row];
                self.sweep_block(first + start..first + end, pass, weights, chunk, kept, pull_back);
            }
        };
        match &mut *chunks {
            [only] => sweep_chunk(0, only, kept),
            many if kept.is_empty() => {
                many.par_iter_mut().enumerate().for_each(|(index, chunk)| sweep_chunk(index, chunk, &mut []));
            }
            many => (many.par_iter_mut().zip(kept.par_chunks_mut(chunk_rows * kept_per_row)).enumerate())
                .for_each(|(index, (chunk, kept))| sweep_chunk(index, chunk, kept)),
        }
        if let Some(pulled) = pulled {
            self.gather(chunks, pulled);
        }
        let total = chunks.iter().map(|chunk| chunk.total).sum();
        self.idle.lock().unwrap_or_else(PoisonError::into_inner).push(workspace);
        total
    }

    fn fetch(&self, rows: &[usize]) {
        self.layout.fetch(rows);
    }

    fn entries(&self, row: usize, out: &mut Vec<(usize, f64)>) {
        out.clear();
        self.layout.for_each_entry(row, |column, value| out.push((column, value)));
    }

    fn copy_row(&self, row: usize, out: &mut [f64]) {
        self.layout.for_each_entry(row, |column, value| out[column] = value);
    }
}
