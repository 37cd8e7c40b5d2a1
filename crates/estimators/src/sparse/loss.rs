//! A smooth loss of the scores `A y`: that of the validation rows, or of the training rows of a smooth model.

use std::ops::Range;

use bilevel_core::structure::{Loss, WeightedRows};
use bilevel_core::{Vector, VectorExt};
use bilevel_linalg::extreme_eigenvalues;

pub(super) struct SmoothLoss<'p> {
    pub(super) rows: &'p WeightedRows,
    pub(super) kind: Loss,
    /// `A y` at the latest point, and the gradient in those scores.
    pub(super) scores: Vec<f64>,
    pub(super) slopes: Vec<f64>,
}

impl<'p> SmoothLoss<'p> {
    pub(super) fn new(rows: &'p WeightedRows, kind: Loss) -> Self {
        Self { rows, kind, scores: vec![0.0; rows.targets.len()], slopes: vec![0.0; rows.targets.len()] }
    }

    pub(super) fn value(&mut self, y: &[f64]) -> f64 {
        self.rows.product(y, &mut self.scores);
        self.kind.value(self.rows, &self.scores)
    }

    /// Moves to y, where the next three methods answer.
    pub(super) fn move_to(&mut self, y: &[f64]) -> &Self {
        self.rows.product(y, &mut self.scores);
        self.kind.slopes(self.rows, &self.scores, &mut self.slopes);
        self
    }

    /// The matrix's column for an entry of y, and the scores that it acts on: under a softmax, those of one class.
    #[inline]
    pub(super) fn place(&self, entry: usize) -> (usize, Range<usize>) {
        let (rows, columns) = (self.rows.matrix.rows(), self.rows.matrix.columns());
        let class = if entry < columns { 0 } else { entry / columns };
        (entry - class * columns, class * rows..(class + 1) * rows)
    }

    /// One entry of `A' v`.
    pub(super) fn dot(&self, entry: usize, v: &[f64]) -> f64 {
        let (column, span) = self.place(entry);
        self.rows.matrix.dot(column, &v[span])
    }

    /// Adds the change of the scores that a step in one entry of y makes.
    pub(super) fn add(&self, entry: usize, step: f64, out: &mut [f64]) {
        let (column, span) = self.place(entry);
        self.rows.matrix.add(column, step, &mut out[span]);
    }

    /// One entry of the gradient.
    pub(super) fn slope(&self, column: usize) -> f64 {
        self.dot(column, &self.slopes)
    }

    pub(super) fn gradient(&self, out: &mut [f64]) {
        out.iter_mut().enumerate().for_each(|(column, entry)| *entry = self.slope(column));
    }

    pub(super) fn curvatures(&self, out: &mut [f64]) {
        self.kind.curvatures(self.rows, &self.scores, out);
    }

    /// Puts `H v` in the place of the gradient, for the Hessian at the point that has these curvatures.
    pub(super) fn curve(&mut self, curvatures: &[f64], v: &[f64]) -> &Self {
        self.rows.product(v, &mut self.slopes);
        self.slopes.iter_mut().zip(curvatures).for_each(|(slope, curvature)| *slope *= curvature);
        self
    }
}

/// The greatest eigenvalue of `B' diag(weights) B`, from below, where B holds the given columns of a matrix, each
/// times its factor.
pub(super) fn gram_norm(rows: &WeightedRows, weights: &[f64], columns: &[(usize, f64)], steps: usize) -> f64 {
    let mut scores = vec![0.0; weights.len()];
    let product = |v: &Vector, out: &mut Vector| {
        scores.fill(0.0);
        for (&(column, factor), entry) in columns.iter().zip(v.flat()) {
            rows.matrix.add_weighted(column, factor * entry, weights, &mut scores);
        }
        for (&(column, factor), entry) in columns.iter().zip(out.flat_mut()) {
            *entry = factor * rows.matrix.dot(column, &scores);
        }
    };
    if columns.is_empty() { 0.0 } else { extreme_eigenvalues(columns.len(), steps, product).greatest }
}
