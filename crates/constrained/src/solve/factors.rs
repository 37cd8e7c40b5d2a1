//! The factors of an optimality system whose rows come and go (Goldfarb and Idnani 1983).

use super::dense::{add_scaled, dot, max_norm};

/// A row with less than this share of its length outside the span of the others depends on them.
const DEPENDENT: f64 = 1e-10;
/// A Hessian with a pivot below this share of its diagonal entry counts as singular, and is shifted by so much.
const SINGULAR: f64 = 1e-10;
const FIRST_SHIFT: f64 = 1e-6;

/// For a positive definite B and held rows N: a J with `J' B J = I` and `J' N' = [R; 0]`, where R is triangular.
#[derive(Clone)]
pub(crate) struct Factors {
    size: usize,
    /// Both by column.
    j: Vec<f64>,
    r: Vec<Vec<f64>>,
}

impl Factors {
    /// The factors of `hessian + shift I`, if each pivot keeps more than `least` of its diagonal entry.
    pub(crate) fn new(hessian: &[f64], shift: f64, least: f64) -> Option<Self> {
        let size = hessian.len().isqrt();
        let (mut lower, mut j) = (vec![0.0; size * size], vec![0.0; size * size]);
        for i in 0..size {
            let (above, row) = lower.split_at_mut(i * size);
            for (k, earlier) in above.chunks(size).enumerate() {
                row[k] = (hessian[i * size + k] - dot(&row[..k], &earlier[..k])) / earlier[k];
            }
            let diagonal = hessian[i * size + i] + shift;
            let pivot = diagonal - dot(&row[..i], &row[..i]);
            if !(pivot > least * diagonal.abs() && pivot.is_finite()) {
                return None;
            }
            row[i] = pivot.sqrt();
            // Column i of J is row i of the inverse of the Cholesky factor.
            let (before, column) = j.split_at_mut(i * size);
            column[i] = 1.0 / row[i];
            for (k, earlier) in before.chunks(size).enumerate() {
                add_scaled(&mut column[..=k], -row[k] / row[i], earlier);
            }
        }
        Some(Self { size, j, r: Vec::new() })
    }

    /// The factors of a Hessian, shifted as far as it takes. `fallback` is the scale of one that is all 0.
    pub(crate) fn shifted(hessian: &[f64], fallback: f64) -> Option<Self> {
        let scale = [max_norm(hessian), fallback, 1.0].into_iter().find(|&scale| scale > 0.0)?;
        let shifts = (0..12).map(|tries| FIRST_SHIFT * scale * 10_f64.powi(tries));
        [0.0].into_iter().chain(shifts).find_map(|shift| Self::new(hessian, shift, SINGULAR))
    }

    pub(crate) fn identity(size: usize) -> Self {
        Self {
            size,
            j: (0..size * size).map(|place| f64::from(place % (size + 1) == 0)).collect(),
            r: Vec::new(),
        }
    }

    /// `J' vector`.
    pub(super) fn transform(&self, vector: &[f64]) -> Vec<f64> {
        self.j.chunks(self.size).map(|column| dot(column, vector)).collect()
    }

    /// The squared length of a transformed row outside the span of the held ones, unless it depends on them.
    pub(super) fn novelty(&self, transformed: &[f64]) -> Option<f64> {
        let outside = &transformed[self.r.len()..];
        Some(dot(outside, outside))
            .filter(|&square| square > DEPENDENT.powi(2) * dot(transformed, transformed))
    }

    /// Adds `factor J entries`, over the columns from `first` on.
    pub(super) fn expand(&self, entries: &[f64], first: usize, factor: f64, sum: &mut [f64]) {
        for (column, entry) in self.j.chunks(self.size).zip(entries).skip(first) {
            add_scaled(sum, factor * entry, column);
        }
    }

    /// `R^-1` times the first entries.
    pub(super) fn substitute(&self, entries: &[f64]) -> Vec<f64> {
        let mut solution = entries[..self.r.len()].to_vec();
        for (k, column) in self.r.iter().enumerate().rev() {
            solution[k] /= column[k];
            let known = solution[k];
            add_scaled(&mut solution[..k], -known, column);
        }
        solution
    }

    /// Holds one more row, unless it depends on those that are held.
    pub(crate) fn hold(&mut self, row: &[f64]) -> bool {
        let transformed = self.transform(row);
        self.novelty(&transformed).map(|_| self.push(transformed)).is_some()
    }

    pub(super) fn push(&mut self, mut transformed: Vec<f64>) {
        let held = self.r.len();
        for k in (held..self.size - 1).rev() {
            if transformed[k + 1] != 0.0 {
                transformed[k] = self.rotate(k, transformed[k], transformed[k + 1])[2];
            }
        }
        transformed.truncate(held + 1);
        self.r.push(transformed);
    }

    /// Lets go of the row at a place among the held ones.
    pub(super) fn release(&mut self, place: usize) {
        self.r.remove(place);
        for k in place..self.r.len() {
            let [cos, sin, _] = self.rotate(k, self.r[k][k], self.r[k][k + 1]);
            for column in &mut self.r[k..] {
                (column[k], column[k + 1]) =
                    (cos * column[k] + sin * column[k + 1], cos * column[k + 1] - sin * column[k]);
            }
            self.r[k].pop();
        }
    }

    /// Turns columns k and k + 1 of J as takes (a, b) to (length, 0). Returns the cosine, the sine and the length.
    fn rotate(&mut self, k: usize, a: f64, b: f64) -> [f64; 3] {
        let length = a.hypot(b);
        let (cos, sin) = (a / length, b / length);
        let (left, right) = self.j[k * self.size..].split_at_mut(self.size);
        for (left, right) in left.iter_mut().zip(right) {
            (*left, *right) = (cos * *left + sin * *right, cos * *right - sin * *left);
        }
        [cos, sin, length]
    }

    /// The v and w with `B v + N' w = top` and `N v = bottom`.
    pub(crate) fn solve(&self, top: &[f64], bottom: &[f64]) -> [Vec<f64>; 2] {
        let mut entries = self.transform(top);
        let mut rest = entries[..self.r.len()].to_vec();
        for (k, column) in self.r.iter().enumerate() {
            entries[k] = (bottom[k] - dot(&column[..k], &entries[..k])) / column[k];
            rest[k] -= entries[k];
        }
        let mut v = vec![0.0; self.size];
        self.expand(&entries, 0, 1.0, &mut v);
        [v, self.substitute(&rest)]
    }
}
