//! The lower objective's Hessian on the support:
//!
//! ```text
//! H = A_S' diag(curvatures) A_S + l2 I + blockdiag(l1 (I - n n') / |y_block|),    n = y_block / |y_block|
//! ```

use std::ops::Range;

use bilevel_core::structure::Strength;
use bilevel_core::{Vector, VectorExt};
use bilevel_linalg::{CgLimits, ConjugateGradient, SymmetricOperator};

use super::quadratic::Quadratic;
use crate::sparse::{DAMPING, is_in_support};

/// One block of the support.
pub(super) struct Part {
    /// Its places among the support's columns.
    pub(super) places: Range<usize>,
    pub(super) strength: Strength,
    pub(super) norm: f64,
    /// Whether it must stop at 0.
    pub(super) has_kink: bool,
    /// The penalty's curvature across n, which a single column lacks.
    bend: f64,
}

pub(crate) struct SupportHessian<'a> {
    at: &'a Quadratic<'a>,
    pub(super) parts: Vec<Part>,
    pub(crate) columns: Vec<usize>,
    /// For each column: its entry of n, and the diagonal of the first two terms of H.
    normal: Vec<f64>,
    diagonal: Vec<f64>,
    change: Vec<f64>,
    pub(crate) products: u64,
}

impl<'a> SupportHessian<'a> {
    /// The Hessian on those `candidates` that are not 0 or have no penalty.
    pub(crate) fn new(at: &'a Quadratic<'a>, x: &[Strength], y: &[f64], candidates: &[usize]) -> Self {
        let [mut normal, mut diagonal, change] = [Vec::new(), Vec::new(), vec![0.0; at.curvatures.len()]];
        let (mut parts, mut columns) = (Vec::new(), Vec::new());
        for &index in candidates.iter().filter(|&&block| is_in_support(&at.blocks[block], y)) {
            let (block, strength, start) = (&at.blocks[index], x[index], columns.len());
            let norm = block.norm(y).max(f64::MIN_POSITIVE);
            for column in block.columns.clone() {
                columns.push(column);
                normal.push(y[column] / norm);
                diagonal.push(at.diagonal(column) + strength.l2);
            }
            let bend = if block.columns.len() > 1 { strength.l1 / norm } else { 0.0 };
            let has_kink = strength.l1 > 0.0 || block.is_nonnegative;
            parts.push(Part { places: start..columns.len(), strength, norm, has_kink, bend });
        }
        Self { at, parts, columns, normal, diagonal, change, products: 0 }
    }

    /// Minus the gradient of the expansion and the penalty.
    pub(super) fn downhill(&self) -> Vector {
        let entries = self.parts.iter().flat_map(|part| {
            let slope = part.strength.l1 + part.strength.l2 * part.norm;
            part.places.clone().map(move |i| -self.at.loss.slope(self.columns[i]) - slope * self.normal[i])
        });
        entries.collect()
    }

    /// `H^-1 b` by conjugate gradients, and the relative residual. With no limit, it takes ample steps.
    pub(crate) fn solve(&mut self, b: &Vector, tolerance: f64, most_steps: Option<usize>) -> (Vector, f64) {
        let steps = most_steps.unwrap_or(20 * b.len() + 50);
        let (mut v, limits) = (Vector::zeros(b.len()), CgLimits { steps, tolerance, preconditioned: true });
        // After a breakdown v is the last good iterate, which still points downhill.
        let outcome = ConjugateGradient::new(b.len()).solve(self, b, &mut v, limits);
        (v, outcome.map_or(1.0, |outcome| outcome.residual))
    }
}

impl SymmetricOperator for SupportHessian<'_> {
    fn apply(&mut self, v: &Vector, out: &mut Vector) {
        let (loss, v, out) = (&self.at.loss, v.flat(), out.flat_mut());
        self.products += 1;
        self.change.fill(0.0);
        self.columns.iter().zip(v).for_each(|(&column, &entry)| loss.add(column, entry, &mut self.change));
        self.at.curve(&mut self.change);
        // Backwards, since the columns that were read last are the ones still in the cache.
        for part in self.parts.iter().rev() {
            let along: f64 = part.places.clone().map(|place| self.normal[place] * v[place]).sum();
            for place in part.places.clone() {
                out[place] = loss.dot(self.columns[place], &self.change)
                    + (part.strength.l2 + DAMPING * self.diagonal[place]) * v[place]
                    + part.bend * (v[place] - along * self.normal[place]);
            }
        }
    }

    /// The inverse of H with only the diagonal of its first term, by Sherman and Morrison in each block.
    fn precondition(&mut self, r: &Vector, out: &mut Vector) {
        let (r, out, normal) = (r.flat(), out.flat_mut(), &self.normal);
        for Part { places, bend, .. } in &self.parts {
            let inverse = |place: usize| 1.0 / (self.diagonal[place] + bend).max(f64::MIN_POSITIVE);
            let sum = |of: &dyn Fn(usize) -> f64| -> f64 {
                places.clone().map(|place| normal[place] * inverse(place) * of(place)).sum()
            };
            let mut lift = 0.0;
            if *bend > 0.0 {
                lift = bend * sum(&|place| r[place]) / sum(&|place| normal[place] * self.diagonal[place]);
            }
            places.clone().for_each(|place| out[place] = inverse(place) * (r[place] + lift * normal[place]));
        }
    }
}
