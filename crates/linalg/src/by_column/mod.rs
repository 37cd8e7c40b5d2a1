//! A data matrix stored by column, for methods that touch a few columns at a time.

mod column;
mod kernels;

use std::sync::Arc;

use column::{Column, Lender};
use kernels::{Add, Dot, Square};
use ndarray::{Array2, Axis};
use rayon::prelude::*;

use crate::Matrix;
use crate::isa::Isa;

/// Columns that are transposed together: two cache lines of each row.
const TILE: usize = 16;
/// The entries that make a task worth handing to another thread.
const TASK_ENTRIES: usize = 1 << 18;

/// A matrix whose columns are each dense or sparse, as suits them. Results do not depend on the number of threads.
#[derive(Clone, Debug)]
pub struct ColumnMatrix {
    rows: usize,
    /// Where each column is stored. The empty ones, which are most of a table of hashed features, share the first.
    places: Vec<u32>,
    stored: Vec<Column>,
    isa: Isa,
}

impl ColumnMatrix {
    /// A copy of a matrix.
    pub fn new(matrix: &Matrix) -> Self {
        let (places, stored) = match matrix {
            Matrix::Dense(dense) => (Vec::from_iter((1..=dense.ncols()).map(place)), transpose_dense(dense)),
            Matrix::Sparse(_) | Matrix::Shared(_) => transpose_sparse(matrix),
        };
        let stored = [Column::EMPTY].into_iter().chain(stored).collect();
        Self { rows: matrix.rows(), places, stored, isa: Isa::best() }
    }

    /// A matrix of so many rows that shares the `entries`, which come column after column. Only sparse columns are
    /// copied.
    #[doc(hidden)]
    pub fn sharing(entries: Arc<dyn AsRef<[f64]> + Send + Sync>, rows: usize) -> Self {
        let (columns, lender) = ((*entries).as_ref().len() / rows, Lender(entries));
        let lent = |j: usize| Column::Lent(lender.clone(), j * rows..(j + 1) * rows, 0.0).settled(rows);
        let mut stored = vec![Column::EMPTY];
        stored.par_extend((0..columns).into_par_iter().map(lent));
        Self { rows, places: (1..=columns).map(place).collect(), stored, isa: Isa::best() }
    }

    #[inline]
    fn column(&self, column: usize) -> &Column {
        &self.stored[self.places[column] as usize]
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The number of columns.
    pub fn columns(&self) -> usize {
        self.places.len()
    }

    /// The number of entries that are stored, which is the cost of a product.
    pub fn entries(&self) -> usize {
        (0..self.columns()).map(|column| self.column(column).values().len()).sum()
    }

    /// What to take from each column so that none resembles a column of ones: a dense one's mean, and else 0.
    /// A constant column is left exactly 0.
    pub fn centres(&self) -> Vec<f64> {
        let centre = |column: &Column| {
            column.dense().map_or(0.0, |(values, offset)| {
                values[0] - offset
                    + values.iter().map(|value| value - values[0]).sum::<f64>() / self.rows as f64
            })
        };
        self.places.par_iter().map(|&place| centre(&self.stored[place as usize])).collect()
    }

    /// Takes an offset from each column, and appends a column of ones.
    pub fn add_intercept(&mut self, offsets: &[f64]) {
        let (rows, mut by_place) = (self.rows, vec![0.0; self.stored.len()]);
        for (own, &offset) in self.places.iter_mut().zip(offsets).filter(|(_, offset)| **offset != 0.0) {
            if *own == 0 {
                *own = place(self.stored.len());
                self.stored.push(Column::EMPTY);
                by_place.push(0.0);
            }
            by_place[*own as usize] = offset;
        }
        let shifted = self.stored.par_iter_mut().zip(by_place).filter(|(_, offset)| *offset != 0.0);
        shifted.for_each(|(column, offset)| column.shift(offset, rows));
        self.places.push(place(self.stored.len()));
        self.stored.push(Column::Dense(vec![1.0; rows]));
    }

    /// Sets a column to 0.
    pub fn clear(&mut self, column: usize) {
        self.places[column] = 0;
    }

    /// Puts column `order[k]` in place k. No column may be named twice.
    pub fn reorder(&mut self, order: &[usize]) {
        let mut old: Vec<_> = self.places.drain(..).map(Some).collect();
        self.places.extend(order.iter().map(|&column| old[column].take().expect("no column comes twice")));
    }

    /// Calls `visit(row, value)` for each stored entry of a column.
    pub fn for_each_in(&self, column: usize, visit: impl FnMut(usize, f64)) {
        self.column(column).for_each(visit);
    }

    /// `column . v`.
    pub fn dot(&self, column: usize, v: &[f64]) -> f64 {
        let mut sum = 0.0;
        let column = self.column(column);
        match column.dense() {
            Some(values) => self.isa.run(Dot(values, v, &mut sum)),
            None => column.for_each(|row, value| sum += value * v[row]),
        }
        sum
    }

    /// `sum of weights[row] value^2` over a column.
    pub fn weighted_square(&self, column: usize, weights: &[f64]) -> f64 {
        let mut sum = 0.0;
        let column = self.column(column);
        match column.dense() {
            Some(values) => self.isa.run(Square(values, weights, &mut sum)),
            None => column.for_each(|row, value| sum += value * value * weights[row]),
        }
        sum
    }

    /// `out += factor column`.
    pub fn add(&self, column: usize, factor: f64, out: &mut [f64]) {
        let column = self.column(column);
        match column.dense() {
            Some(values) => self.isa.run(Add(factor, values, None, out)),
            None => column.for_each(|row, value| out[row] += factor * value),
        }
    }

    /// `out += factor weights column`, row by row.
    pub fn add_weighted(&self, column: usize, factor: f64, weights: &[f64], out: &mut [f64]) {
        let column = self.column(column);
        match column.dense() {
            Some(values) => self.isa.run(Add(factor, values, Some(weights), out)),
            None => column.for_each(|row, value| out[row] += factor * value * weights[row]),
        }
    }

    /// `out = A y`, which passes over the columns where y is 0.
    pub fn product(&self, y: &[f64], out: &mut [f64]) {
        out.fill(0.0);
        for (column, &factor) in y.iter().enumerate().filter(|&(_, &factor)| factor != 0.0) {
            self.add(column, factor, out);
        }
    }

    /// `out = A' v`.
    pub fn transposed_product(&self, v: &[f64], out: &mut [f64]) {
        self.fill(out, |column, slot| *slot = self.dot(column, v));
    }

    /// `out[j] = column j . v` for each j among the rising `columns`. The other entries stay.
    pub fn dots(&self, columns: &[usize], v: &[f64], out: &mut [f64]) {
        self.dots_from(0, columns, v, out);
    }

    /// The [`weighted_square`](Self::weighted_square) of every column.
    pub fn weighted_squares(&self, weights: &[f64]) -> Vec<f64> {
        let mut squares = vec![0.0; self.columns()];
        self.fill(&mut squares, |column, slot| *slot = self.weighted_square(column, weights));
        squares
    }

    /// The columns of a task, if they are like this one.
    fn task_size(&self, sample: usize) -> usize {
        TASK_ENTRIES / (self.places.get(sample).map_or(0, |_| self.column(sample).values().len()) + 8) + 1
    }

    fn dots_from(&self, first: usize, columns: &[usize], v: &[f64], out: &mut [f64]) {
        match columns.split_at(columns.len() / 2) {
            (left, right @ [middle, ..]) if left.len() >= self.task_size(*middle) => {
                let (low, high) = out.split_at_mut(middle - first);
                rayon::join(
                    || self.dots_from(first, left, v, low),
                    || self.dots_from(*middle, right, v, high),
                );
            }
            _ => columns.iter().for_each(|&column| out[column - first] = self.dot(column, v)),
        }
    }

    fn fill(&self, out: &mut [f64], rule: impl Fn(usize, &mut f64) + Sync) {
        let task = self.task_size(out.len() / 2);
        out.par_iter_mut().enumerate().with_min_len(task).for_each(|(column, slot)| rule(column, slot));
    }
}

fn place(index: usize) -> u32 {
    u32::try_from(index).expect("columns are counted in 32 bits")
}

fn transpose_dense(dense: &Array2<f64>) -> Vec<Column> {
    let rows = dense.nrows();
    let tiles: Vec<_> = dense.axis_chunks_iter(Axis(1), TILE).collect();
    let transpose = |tile: ndarray::ArrayView2<'_, f64>| {
        let mut columns: Vec<_> = (0..tile.ncols()).map(|_| Vec::with_capacity(rows)).collect();
        for row in tile.rows() {
            columns.iter_mut().zip(row).for_each(|(column, &value)| column.push(value));
        }
        columns.into_iter().map(move |values| Column::Dense(values).settled(rows))
    };
    tiles.into_par_iter().flat_map_iter(transpose).collect()
}

/// The columns that are not empty, and each column's place among them, counted from 1.
fn transpose_sparse(matrix: &Matrix) -> (Vec<u32>, Vec<Column>) {
    let (mut places, mut columns) = (vec![0_u32; matrix.columns()], Vec::new());
    (0..matrix.rows()).for_each(|row| matrix.row(row).for_each_nonzero(|column, _| places[column] += 1));
    for count in places.iter_mut().filter(|count| **count > 0) {
        columns.push((Vec::with_capacity(*count as usize), Vec::with_capacity(*count as usize)));
        *count = place(columns.len());
    }
    for row in 0..matrix.rows() {
        let index = u32::try_from(row).expect("rows are counted in 32 bits");
        matrix.row(row).for_each_nonzero(|column, value| {
            let (rows, values) = &mut columns[places[column] as usize - 1];
            rows.push(index);
            values.push(value);
        });
    }
    let settled =
        columns.into_iter().map(|(rows, values)| Column::Sparse(rows, values).settled(matrix.rows()));
    (places, settled.collect())
}
