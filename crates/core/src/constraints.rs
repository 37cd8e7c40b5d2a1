//! Constraints that couple x and y, and what is known of the form of a problem that has them.

use bilevel_linalg::{Vector, VectorExt};

/// How a row `c(x, y)` must compare with 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Relation {
    /// `c <= 0`.
    AtMost,
    /// `c = 0`.
    Equal,
}

impl Relation {
    /// By how much a row of this value fails. A row that is undefined fails without limit.
    pub fn violation(self, value: f64) -> f64 {
        match self {
            _ if value.is_nan() => f64::INFINITY,
            Self::AtMost => value.max(0.0),
            Self::Equal => value.abs(),
        }
    }
}

/// The constraints of one level, as rows `c(x, y)`. Values and a Jacobian are all that is needed.
///
/// A gradient here has the entries for x, and then those for y.
pub trait Constraints: Sync {
    /// The relation of each row, and so their number.
    fn relations(&self) -> &[Relation];

    /// The value of each row.
    fn values(&self, x: &Vector, y: &Vector, out: &mut [f64]);

    /// The gradient of each row, one after another.
    fn jacobian(&self, x: &Vector, y: &Vector, out: &mut [f64]);

    /// The gradient of `weights . c`. Override it where that costs less than the Jacobian.
    fn weighted_gradient(&self, x: &Vector, y: &Vector, weights: &[f64], out: &mut [f64]) {
        let mut jacobian = vec![0.0; weights.len() * out.len()];
        self.jacobian(x, y, &mut jacobian);
        out.fill(0.0);
        for (row, weight) in jacobian.chunks(out.len()).zip(weights).filter(|(_, weight)| **weight != 0.0) {
            out.iter_mut().zip(row).for_each(|(sum, entry)| *sum += weight * entry);
        }
    }

    /// The derivative of that gradient as y moves along `v`. The default takes central differences.
    fn second_product(&self, x: &Vector, y: &Vector, weights: &[f64], v: &Vector, out: &mut [f64]) {
        let step = f64::EPSILON.cbrt() * (1.0 + y.max_norm()) / v.max_norm();
        if !step.is_finite() {
            return out.fill(0.0);
        }
        let mut behind = vec![0.0; out.len()];
        self.weighted_gradient(x, &(y + step * v), weights, out);
        self.weighted_gradient(x, &(y - step * v), weights, &mut behind);
        out.iter_mut().zip(behind).for_each(|(ahead, behind)| *ahead = (*ahead - behind) / (2.0 * step));
    }

    /// What reports call a row, which is counted from 0 here.
    fn name(&self, row: usize) -> String {
        format!("row {}", row + 1)
    }
}

/// What is certain about a constrained problem, at every point. Proofs rest on it, so it never comes from samples.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Form {
    /// At each x, f is at most quadratic in y and the lower rows are affine in y.
    pub is_lower_quadratic: bool,
    /// At each x, f and the lower rows are affine in y.
    pub is_lower_linear: bool,
    /// Every row is affine in x and y together, F is a convex quadratic, and f is convex in y with a gradient in y
    /// that is affine in both.
    pub is_linear_quadratic: bool,
}

/// What a method has proved about all feasible points.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Proof {
    /// None is better than the method's own.
    Optimal,
    /// F is at least this at each.
    Bound(f64),
    /// There is none.
    Infeasible,
    /// F falls without limit among them.
    Unbounded,
}
