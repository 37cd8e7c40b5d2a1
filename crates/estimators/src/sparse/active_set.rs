//! The exact solver for a squared loss that is given by its Gram matrix, and penalties on single columns.
//!
//! With the signs of the support fixed, the objective is a quadratic. A step goes to its minimum, or stops where a
//! coefficient reaches 0 and drops that. After a whole step, the column that most violates its condition joins
//! (Osborne, Presnell and Turlach 2000). No step reads a row, and none minds correlated columns.

use bilevel_core::Work;
use bilevel_core::structure::{Block, Gram, Strength};
use bilevel_linalg::UpdatedCholesky;

use super::folds::Fitted;
use super::gap::{Gap, LossAt};
use super::{DAMPING, is_free, is_in_support};

/// Limits on the steps for each column, and on those in a row that change no sign.
const MOST_STEPS: usize = 50;
const MOST_REFINEMENTS: usize = 30;
/// A column joins only if it is this many times further from its condition than rounding leaves the support.
const CLEARLY: f64 = 4.0;

/// A squared loss and its gradient at some y.
pub(super) struct GramLoss<'a> {
    gram: &'a Gram,
    value: f64,
    pub(super) gradient: Vec<f64>,
}

impl<'a> GramLoss<'a> {
    pub(super) fn new(gram: &'a Gram, y: &[f64]) -> Self {
        let mut loss = Self { gram, value: 0.0, gradient: vec![0.0; y.len()] };
        loss.move_to(y);
        loss
    }

    fn move_to(&mut self, y: &[f64]) {
        let of_target = self.gram.row(y.len());
        self.gradient.iter_mut().zip(of_target).for_each(|(entry, product)| *entry = -product);
        for (column, &factor) in y.iter().enumerate().filter(|own| *own.1 != 0.0) {
            let entries = self.gradient.iter_mut().zip(self.gram.row(column));
            entries.for_each(|(entry, product)| *entry += factor * product);
        }
        let terms =
            y.iter().zip(&self.gradient).zip(of_target).map(|((y, slope), product)| y * (slope - product));
        self.value = (of_target[y.len()] + terms.sum::<f64>()).max(0.0) / 2.0;
    }
}

pub(super) struct ActiveSet<'a> {
    loss: GramLoss<'a>,
    blocks: &'a [Block],
    x: &'a [Strength],
    sizes: Vec<f64>,
    /// The support, each column with its sign. That of a free one is 0.
    support: Vec<(usize, f64)>,
    /// The columns that may join. One that is dropped at once is collinear with the support, and stays out.
    is_candidate: Vec<bool>,
    /// That of the Hessian on the support. It is made anew for each solve, so that the result follows from y alone.
    factor: UpdatedCholesky,
}

impl<'a> ActiveSet<'a> {
    pub(super) fn new(gram: &'a Gram, blocks: &'a [Block], x: &'a [Strength], y: &mut [f64]) -> Self {
        let sizes = Vec::from_iter((0..y.len()).map(|column| gram.row(column)[column].sqrt()));
        y.iter_mut().zip(&sizes).filter(|own| *own.1 == 0.0).for_each(|own| *own.0 = 0.0);
        let is_candidate = sizes.iter().map(|&size| size > 0.0).collect();
        let (loss, factor) = (GramLoss::new(gram, y), UpdatedCholesky::new(DAMPING));
        let mut set = Self { loss, blocks, x, sizes, support: Vec::new(), is_candidate, factor };
        for (column, block) in blocks.iter().enumerate() {
            if set.is_candidate[column] && is_in_support(block, y) {
                set.add(column, if is_free(block) { 0.0 } else { y[column].signum() });
            }
        }
        set
    }

    fn add(&mut self, column: usize, sign: f64) {
        let row = self.loss.gram.row(column);
        self.factor.push(self.support.iter().map(|own| row[own.0]), row[column] + self.x[column].l2);
        self.support.push((column, sign));
        self.is_candidate[column] = false;
    }

    /// Minus the objective's gradient in a column of the support.
    fn downhill(&self, (column, sign): (usize, f64), y: &[f64]) -> f64 {
        -self.loss.gradient[column] - self.x[column].l2 * y[column] - self.x[column].l1 * sign
    }

    /// Takes y to the solution, and goes on while rounding leaves the relative duality gap above the tolerance.
    pub(super) fn solve(&mut self, y: &mut [f64], tolerance: f64) -> Fitted {
        let (all, mut refinements, mut work) = (Vec::from_iter(0..y.len()), 0, Work::default());
        let gap = |set: &Self, y: &[f64]| Gap::new(set, set.x, y, &set.loss.gradient, &all);
        for _ in 0..MOST_STEPS * y.len() {
            work.gradients += 1;
            work.proxes += 1;
            if !self.step(y) {
                continue;
            }
            if let Some(column) = self.newcomer(y) {
                self.add(column, -self.loss.gradient[column].signum());
                refinements = 0;
            } else if refinements == MOST_REFINEMENTS || gap(self, y).is_within(tolerance) {
                break;
            } else {
                refinements += 1;
            }
        }
        let gap = gap(self, y);
        Fitted { gap: Some(gap.relative), fell_short: !gap.is_within(tolerance), work, ..Fitted::default() }
    }

    /// Returns whether the step was whole.
    fn step(&mut self, y: &mut [f64]) -> bool {
        let mut direction = Vec::from_iter(self.support.iter().map(|&own| self.downhill(own, y)));
        self.factor.solve(&mut direction);
        let (mut length, mut first_zero) = (1.0, None);
        for (place, (&(column, sign), &d)) in self.support.iter().zip(&direction).enumerate() {
            if sign * d < 0.0 && -y[column] / d < length {
                (length, first_zero) = (-y[column] / d, Some(place));
            }
        }
        for (&(column, sign), d) in self.support.iter().zip(direction) {
            // Rounding must not carry a coefficient through 0.
            y[column] = Some(y[column] + length * d).filter(|moved| sign * moved >= 0.0).unwrap_or(0.0);
        }
        if let Some(place) = first_zero {
            let (column, _) = self.support.remove(place);
            self.factor.remove(place);
            (y[column], self.is_candidate[column]) = (0.0, length > 0.0 || place < self.support.len());
        }
        self.loss.move_to(y);
        first_zero.is_none()
    }

    fn newcomer(&self, y: &[f64]) -> Option<usize> {
        let errors = self.support.iter().map(|&own| self.downhill(own, y).abs() / self.sizes[own.0]);
        let (mut worst, mut found) = (CLEARLY * errors.fold(0.0, f64::max), None);
        for column in (0..y.len()).filter(|&column| self.is_candidate[column]) {
            let excess = self.blocks[column].pull(&self.loss.gradient) - (1.0 + 1e-14) * self.x[column].l1;
            if excess > worst * self.sizes[column] {
                (worst, found) = (excess / self.sizes[column], Some(column));
            }
        }
        found
    }

    /// Solves `H_SS v = -gradient` on the support of the solution, and returns the relative residual.
    pub(super) fn solve_adjoint(&self, gradient: impl Fn(usize) -> f64, accuracy: f64, v: &mut [f64]) -> f64 {
        let columns = || self.support.iter().map(|own| own.0);
        let norm = |b: &[f64]| columns().zip(b).map(|(j, b)| (b / self.sizes[j]).powi(2)).sum::<f64>().sqrt();
        let side = Vec::from_iter(columns().map(|column| -gradient(column)));
        let (size, mut residual) = (norm(&side), side.clone());
        v.fill(0.0);
        for _ in 0..MOST_REFINEMENTS {
            let before = norm(&residual);
            self.factor.solve(&mut residual);
            columns().zip(&residual).for_each(|(column, change)| v[column] += change);
            for ((entry, column), side) in residual.iter_mut().zip(columns()).zip(&side) {
                let product =
                    ndarray::aview1(&self.loss.gram.row(column)[..v.len()]).dot(&ndarray::aview1(v));
                *entry = side - product - self.x[column].l2 * v[column];
            }
            if norm(&residual) <= accuracy * size || norm(&residual) > before / 2.0 {
                break;
            }
        }
        if size > 0.0 { norm(&residual) / size } else { 0.0 }
    }
}

impl LossAt for ActiveSet<'_> {
    fn blocks(&self) -> &[Block] {
        self.blocks
    }

    fn sizes(&self) -> &[f64] {
        &self.sizes
    }

    fn value(&self) -> f64 {
        self.loss.value
    }
}
