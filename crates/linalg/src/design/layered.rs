//! One pass of a model with a hidden layer.
//!
//! The first layer is the product of a linear model, whose panels hold hidden units. Everything between its forward
//! and its backward half stays in those panels, so it too runs on whole registers.

use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use rayon::prelude::*;

use super::activation::{Activation, Smooth};
use super::layout::Layout;
use super::panels::{Panels, Table, load_from_panels, store_in_panels, zeros};
use super::rule::{Pass, RuleRoom};
use super::sweep::Engine;
use super::{HiddenLayer, Shape};
use crate::isa::{Isa, Kernel};
use crate::lanes::{Real, scaled_add, sum_of_lanes};

/// Each chunk has a gradient of its own to clear and add, which is large here.
const MOST_CHUNKS: usize = 16;

/// Weights, or a gradient in them. Units beyond the last fill their panel with zeros.
struct Layers<T, const W: usize> {
    /// For each panel, a line for each column.
    first: Table<T, W>,
    /// For each output, a line for each panel.
    second: Table<T, W>,
    intercepts: Vec<f64>,
}

struct Chunk<T, const W: usize> {
    pulled: Layers<T, W>,
    /// For each panel, a line for each row of a block.
    lines: Table<T, W>,
    slopes: Table<T, W>,
    /// Each score of one row, before its lanes are added up.
    partial_scores: Table<T, W>,
    scores: Vec<f64>,
    room: RuleRoom,
    rows: Vec<usize>,
    total: f64,
}

struct Workspace<T, const W: usize> {
    weights: Layers<T, W>,
    chunks: Vec<Chunk<T, W>>,
}

pub(super) struct Layered<L: Layout<W>, const W: usize> {
    layout: L,
    shape: Shape,
    hidden: HiddenLayer,
    isa: Isa,
    idle: Mutex<Vec<Workspace<L::Real, W>>>,
}

impl<L: Layout<W>, const W: usize> Layered<L, W> {
    pub(super) fn new(layout: L, shape: Shape, hidden: HiddenLayer, isa: Isa) -> Self {
        Self { layout, shape, hidden, isa, idle: Mutex::default() }
    }

    fn panels(&self) -> usize {
        self.hidden.units.div_ceil(W)
    }

    fn layers(&self) -> Layers<L::Real, W> {
        let Shape { columns, outputs, .. } = self.shape;
        Layers {
            first: zeros(self.panels() * columns),
            second: zeros(outputs * self.panels()),
            intercepts: vec![0.0; outputs],
        }
    }

    fn workspace(&self, chunks: usize) -> Workspace<L::Real, W> {
        let idle = self.idle.lock().unwrap_or_else(PoisonError::into_inner).pop();
        let mut workspace = idle.unwrap_or_else(|| Workspace { weights: self.layers(), chunks: Vec::new() });
        while workspace.chunks.len() < chunks {
            let (lines, slopes) = (
                zeros(self.panels() * self.shape.block_rows()),
                zeros(self.panels() * self.shape.block_rows()),
            );
            let (partial_scores, scores) = (zeros(self.shape.outputs), vec![0.0; self.shape.outputs]);
            workspace.chunks.push(Chunk {
                pulled: self.layers(),
                lines,
                slopes,
                partial_scores,
                scores,
                room: RuleRoom::new(self.isa, 1, self.shape.outputs),
                rows: Vec::with_capacity(self.shape.block_rows()),
                total: 0.0,
            });
        }
        workspace
    }

    fn spread(&self, weights: &[f64], layers: &mut Layers<L::Real, W>) {
        let (Shape { columns, outputs, .. }, units) = (self.shape, self.hidden.units);
        let (first, rest) = weights.split_at(columns * units);
        let (second, intercepts) = rest.split_at(units * outputs);
        store_in_panels(first, units, columns, &mut layers.first);
        for (place, &weight) in second.iter().enumerate() {
            let (unit, output) = (place / outputs, place % outputs);
            layers.second[output * self.panels() + unit / W][unit % W] = Real::narrow(weight);
        }
        layers.intercepts[..intercepts.len()].copy_from_slice(intercepts);
    }

    /// Adds the chunks' gradients in their fixed order, so that the number of threads changes no bit.
    fn gather(&self, chunks: &mut [Chunk<L::Real, W>], pulled: &mut [f64]) {
        let [Chunk { pulled: sum, .. }, others @ ..] = chunks else { return pulled.fill(0.0) };
        for Chunk { pulled: other, .. } in others {
            for (sums, parts) in [(&mut sum.first, &other.first), (&mut sum.second, &other.second)] {
                sums.as_flattened_mut()
                    .iter_mut()
                    .zip(parts.as_flattened())
                    .for_each(|(sum, &part)| *sum = *sum + part);
            }
            sum.intercepts.iter_mut().zip(&other.intercepts).for_each(|(sum, part)| *sum += part);
        }
        let (Shape { columns, outputs, .. }, units) = (self.shape, self.hidden.units);
        let (first, rest) = pulled.split_at_mut(columns * units);
        let (second, intercepts) = rest.split_at_mut(units * outputs);
        load_from_panels(&sum.first, columns, units, first);
        for (place, entry) in second.iter_mut().enumerate() {
            let (unit, output) = (place / outputs, place % outputs);
            *entry = sum.second[output * self.panels() + unit / W][unit % W].into();
        }
        intercepts.copy_from_slice(&sum.intercepts[..intercepts.len()]);
    }

    fn sweep_block(&self, block: Block<'_, L::Real, W>) {
        let mut room = std::mem::take(&mut block.chunk.rows);
        let rows = block.pass.rows.listed(block.positions.clone(), &mut room);
        let Block { chunk, pulls_back, stride, weights, .. } = block;
        self.layout.forward(self.isa, rows, &weights.first, &mut chunk.lines, stride);
        self.isa.run(Block { chunk: &mut *chunk, ..block });
        if pulls_back {
            self.layout.backward(self.isa, rows, &chunk.lines, stride, &mut chunk.pulled.first);
        }
        chunk.rows = room;
    }
}

impl<L: Layout<W>, const W: usize> Engine for Layered<L, W> {
    fn sweep(&self, pass: &Pass<'_>, kept: &mut [f64], pulled: Option<&mut [f64]>) -> f64 {
        let count = pass.rows.count(self.shape.rows);
        let (chunk_rows, stride) = (self.shape.chunk_rows(count, MOST_CHUNKS), self.shape.block_rows());
        let (chunk_count, kept_per_row) =
            (count.div_ceil(chunk_rows), kept.len().checked_div(count).unwrap_or(0));
        let (activation, pulls_back) = (self.hidden.activation, pulled.is_some());

        let mut workspace = self.workspace(chunk_count);
        self.spread(pass.weights, &mut workspace.weights);
        let (weights, chunks) = (&workspace.weights, &mut workspace.chunks[..chunk_count]);
        let mut slots: [&mut [f64]; MOST_CHUNKS] = Default::default();
        slots
            .iter_mut()
            .zip(kept.chunks_mut((chunk_rows * kept_per_row).max(1)))
            .for_each(|(slot, part)| *slot = part);
        chunks.par_iter_mut().zip(&mut slots[..]).enumerate().for_each(|(index, (chunk, kept))| {
            chunk.total = 0.0;
            if pulls_back {
                chunk.pulled.first.fill([Real::ZERO; W]);
                chunk.pulled.second.fill([Real::ZERO; W]);
                chunk.pulled.intercepts.fill(0.0);
            }
            let first = index * chunk_rows;
            let length = chunk_rows.min(count - first);
            for start in (0..length).step_by(stride) {
                let end = length.min(start + stride);
                let (positions, kept) =
                    (first + start..first + end, &mut kept[start * kept_per_row..end * kept_per_row]);
                self.sweep_block(Block {
                    positions,
                    stride,
                    pass,
                    weights,
                    activation,
                    chunk,
                    kept,
                    pulls_back,
                });
            }
        });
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

    fn copy_row(&self, row: usize, out: &mut [f64]) {
        self.layout.for_each_entry(row, |column, value| out[column] = value);
    }

    fn entries(&self, row: usize, out: &mut Vec<(usize, f64)>) {
        out.clear();
        self.layout.for_each_entry(row, |column, value| out.push((column, value)));
    }
}

/// A block of rows. As a kernel it takes the hidden units' inputs in the chunk's lines through the second layer and
/// the rule, and leaves the derivatives in those inputs in their place.
struct Block<'a, T, const W: usize> {
    positions: Range<usize>,
    /// The lines from one panel to the next.
    stride: usize,
    pass: &'a Pass<'a>,
    weights: &'a Layers<T, W>,
    activation: Activation,
    chunk: &'a mut Chunk<T, W>,
    kept: &'a mut [f64],
    pulls_back: bool,
}

impl<T: Smooth, const W: usize> Kernel for Block<'_, T, W> {
    #[inline(always)]
    fn run<const FUSED: bool>(self) {
        let (Chunk { pulled, lines, slopes, partial_scores, scores, room, total, .. }, stride) =
            (self.chunk, self.stride);
        let (lines, slopes, second, pulled_second) =
            (&mut lines[..], &mut slopes[..], &self.weights.second[..], &mut pulled.second[..]);
        let (panels, kept_per_row) = (lines.len() / stride, self.kept.len() / self.positions.len());
        for start in (0..lines.len()).step_by(stride) {
            let used = start..start + self.positions.len();
            self.activation
                .apply::<T, FUSED>(lines[used.clone()].as_flattened_mut(), slopes[used].as_flattened_mut());
        }
        for (i, position) in self.positions.enumerate() {
            for (output, partial) in partial_scores.iter_mut().enumerate() {
                let mut sums = [T::ZERO; W];
                for panel in 0..panels {
                    let (units, weights) = (lines[panel * stride + i], second[output * panels + panel]);
                    for lane in 0..W {
                        sums[lane] = units[lane].multiply_add::<FUSED>(weights[lane], sums[lane]);
                    }
                }
                *partial = sums;
            }
            for ((score, intercept), &partial) in
                scores.iter_mut().zip(&self.weights.intercepts).zip(&partial_scores[..])
            {
                *score = intercept + sum_of_lanes(partial).into();
            }
            let row = Panels::<f64, 1> { outputs: scores.len(), lines: scores.as_chunks_mut().0, stride: 1 };
            let slot = &mut self.kept[i * kept_per_row..][..kept_per_row];
            *total += room.apply(self.pass, position..position + 1, row, slot);
            if !self.pulls_back {
                continue;
            }
            pulled.intercepts.iter_mut().zip(&*scores).for_each(|(sum, residual)| *sum += residual);
            for panel in 0..panels {
                let (units, mut back) = (lines[panel * stride + i], [T::ZERO; W]);
                for (output, &residual) in scores.iter().enumerate() {
                    let (residual, place) = (T::narrow(residual), output * panels + panel);
                    back = scaled_add::<T, W, FUSED>(back, residual, second[place]);
                    pulled_second[place] = scaled_add::<T, W, FUSED>(pulled_second[place], residual, units);
                }
                let slope = slopes[panel * stride + i];
                lines[panel * stride + i] = std::array::from_fn(|lane| back[lane] * slope[lane]);
            }
        }
    }
}
