//! The loss's second-order expansion, and coordinate descent on it and the penalty.

use std::cell::OnceCell;
use std::ops::Range;

use bilevel_core::structure::{Block, Loss, SparseModels, Strength, WeightedRows};

use crate::sparse::loss::{SmoothLoss, gram_norm};

/// The least curvature of a row, for a share of 1. A row that is classified with certainty has none to speak of.
const LEAST_CURVATURE: f64 = 1e-9;
const LANCZOS_STEPS: usize = 6;

pub(crate) struct Quadratic<'p> {
    /// Its scores are those at the point of the expansion, but its slopes follow y as steps are taken.
    pub(super) loss: SmoothLoss<'p>,
    pub(super) blocks: &'p [Block],
    /// The diagonal of the Hessian in the scores. A softmax's has `-share p p'` off it, for these probabilities p.
    pub(super) curvatures: Vec<f64>,
    pub(super) probabilities: Vec<f64>,
    /// Beyond Huber's threshold the loss is straight. Steps take this share of the curvature that bounds it there.
    pub(super) caution: f64,
    /// The root of each block's sum of weighted squares. The first solve finds them, on the fold's own thread.
    sizes: OnceCell<Vec<f64>>,
    /// A bound on the expansion's curvature in each block, or NaN until it is needed.
    stiffness: Vec<f64>,
    /// Room for a block's entries.
    entries: Vec<f64>,
}

impl<'p> Quadratic<'p> {
    pub(super) fn new(models: &'p dyn SparseModels, rows: &'p WeightedRows) -> Self {
        let (loss, blocks) = (SmoothLoss::new(rows, models.loss()), &models.penalty().blocks);
        Self {
            blocks,
            curvatures: vec![0.0; rows.targets.len()],
            probabilities: vec![0.0; if loss.kind == Loss::Softmax { rows.targets.len() } else { 0 }],
            caution: 0.0,
            sizes: OnceCell::new(),
            stiffness: vec![f64::NAN; blocks.len()],
            entries: Vec::new(),
            loss,
        }
    }

    pub(super) fn block_sizes(&self) -> &[f64] {
        self.sizes.get_or_init(|| {
            let squares = self.loss.rows.matrix.weighted_squares(&self.loss.rows.shares);
            let square = |entry: usize| squares[self.loss.place(entry).0];
            let size = |block: &Block| block.columns.clone().map(square).sum::<f64>().sqrt();
            self.blocks.iter().map(size).collect()
        })
    }

    pub(super) fn expand_at(&mut self, y: &[f64]) {
        self.loss.move_to(y).curvatures(&mut self.curvatures);
        let SmoothLoss { rows, kind, scores, .. } = &self.loss;
        for run in self.curvatures.chunks_mut(rows.shares.len()) {
            run.iter_mut().zip(&rows.shares).for_each(|(own, share)| *own = own.max(LEAST_CURVATURE * share));
        }
        match kind {
            Loss::Softmax => rows.probabilities(scores, &mut self.probabilities),
            Loss::Huber => {
                for (row, curvature) in self.curvatures.iter_mut().enumerate() {
                    let bound = (rows.parameter / (scores[row] - rows.targets[row]).abs()).min(1.0);
                    *curvature = curvature.max(self.caution * bound * rows.shares[row]);
                }
            }
            _ => {}
        }
    }

    /// The expansion's second derivative in one entry of y.
    pub(super) fn diagonal(&self, entry: usize) -> f64 {
        let (column, span) = self.loss.place(entry);
        self.loss.rows.matrix.weighted_square(column, &self.curvatures[span])
    }

    /// Turns a change of the scores into that of the expansion's slopes.
    pub(super) fn curve(&self, change: &mut [f64]) {
        if self.probabilities.is_empty() {
            return change.iter_mut().zip(&self.curvatures).for_each(|(own, curvature)| *own *= curvature);
        }
        let shares = &self.loss.rows.shares;
        let (rows, mut means) = (shares.len(), vec![0.0; shares.len()]);
        for (change, p) in change.chunks(rows).zip(self.probabilities.chunks(rows)) {
            means.iter_mut().zip(change).zip(p).for_each(|((mean, own), p)| *mean += p * own);
        }
        let classes = self.probabilities.chunks(rows).zip(self.curvatures.chunks(rows));
        for (change, (p, curvatures)) in change.chunks_mut(rows).zip(classes) {
            for ((((own, p), curvature), share), mean) in
                change.iter_mut().zip(p).zip(curvatures).zip(shares).zip(&means)
            {
                *own = curvature * *own - share * p * (mean - p * *own);
            }
        }
    }

    /// The true objective at the point of the expansion, which is y.
    pub(super) fn objective(&self, x: &[Strength], y: &[f64], working: &[usize]) -> f64 {
        let penalty: f64 = working.iter().map(|&block| x[block].value(self.blocks[block].norm(y))).sum();
        self.loss.kind.value(self.loss.rows, &self.loss.scores) + penalty
    }

    /// Finds the stiffness of the working blocks. That of the squared loss never changes.
    pub(super) fn measure(&mut self, working: &[usize]) {
        for &block in working {
            let columns = self.blocks[block].columns.clone();
            if self.loss.kind != Loss::Squared || self.stiffness[block].is_nan() {
                self.stiffness[block] = match columns.len() {
                    1 => self.diagonal(columns.start),
                    _ => {
                        let columns = Vec::from_iter(columns.map(|column| (column, 1.0)));
                        gram_norm(self.loss.rows, &self.curvatures, &columns, LANCZOS_STEPS)
                    }
                };
            }
        }
    }

    /// A proximal step in each block in turn. For one column it is the exact minimiser.
    pub(super) fn sweep(&mut self, x: &[Strength], y: &mut [f64], working: &[usize]) {
        let (matrix, blocks) = (&self.loss.rows.matrix, self.blocks);
        let class = |block: usize| blocks[block].columns.start / matrix.columns();
        for of_class in working.chunk_by(|&left, &right| class(left) == class(right)) {
            let (first, rows) = (class(of_class[0]) * matrix.columns(), matrix.rows());
            let span = class(of_class[0]) * rows..(class(of_class[0]) + 1) * rows;
            let (slopes, curvatures) = (&mut self.loss.slopes[span.clone()], &self.curvatures[span.clone()]);
            let mut change = vec![0.0; rows.min(self.probabilities.len())];
            for &index in of_class {
                let (block, stiffness) = (&blocks[index], self.stiffness[index]);
                let entry = |i: usize| block.allowed(stiffness * y[i] - matrix.dot(i - first, slopes));
                self.entries.clear();
                self.entries.extend(block.columns.clone().map(entry));
                let pull = self.entries.iter().map(|entry| entry * entry).sum::<f64>().sqrt();
                let factor = x[index].shrinkage(stiffness, pull);
                for (column, entry) in block.columns.clone().zip(&self.entries) {
                    let step = factor * entry - std::mem::replace(&mut y[column], factor * entry);
                    if step != 0.0 {
                        matrix.add_weighted(column - first, step, curvatures, slopes);
                        if !change.is_empty() {
                            matrix.add(column - first, step, &mut change);
                        }
                    }
                }
            }
            if !change.is_empty() {
                self.spread(span, change);
            }
        }
    }

    /// Passes a change of one class's scores on to the slopes of the others.
    fn spread(&mut self, span: Range<usize>, mut change: Vec<f64>) {
        let own = change.iter_mut().zip(&self.probabilities[span.clone()]).zip(&self.loss.rows.shares);
        own.for_each(|((change, p), share)| *change *= share * p);
        let classes = self.loss.slopes.chunks_mut(span.len()).zip(self.probabilities.chunks(span.len()));
        for (_, (slopes, p)) in classes.enumerate().filter(|own| own.0 * span.len() != span.start) {
            slopes.iter_mut().zip(p).zip(&change).for_each(|((slope, p), change)| *slope -= p * change);
        }
    }
}
