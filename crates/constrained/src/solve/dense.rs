//! Slices as vectors, and as matrices row by row.

use bilevel_core::{Bounds, Relation};

pub(crate) fn dot(a: &[f64], b: &[f64]) -> f64 {
    // Four sums, so that none waits for its last addition.
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<4>(), b[..a.len()].as_chunks::<4>());
    let mut sums = [0.0; 4];
    for (a, b) in a.iter().zip(b) {
        sums = std::array::from_fn(|lane| sums[lane] + a[lane] * b[lane]);
    }
    sums.iter().sum::<f64>() + a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum::<f64>()
}

pub(crate) fn add_scaled(sum: &mut [f64], factor: f64, other: &[f64]) {
    if factor != 0.0 {
        sum.iter_mut().zip(other).for_each(|(sum, entry)| *sum += factor * entry);
    }
}

/// The largest absolute entry, which is infinite if any is NaN.
pub(crate) fn max_norm(entries: &[f64]) -> f64 {
    entries
        .iter()
        .fold(0.0, |largest, entry| if entry.is_nan() { f64::INFINITY } else { entry.abs().max(largest) })
}

pub(crate) fn multiply(matrix: &[f64], vector: &[f64]) -> Vec<f64> {
    matrix.chunks(vector.len()).map(|row| dot(row, vector)).collect()
}

/// Constraints as they are at one point: `value + gradient . step` is to be at most 0, or 0.
#[derive(Clone, Debug)]
pub(crate) struct Rows {
    pub(crate) width: usize,
    pub(crate) gradients: Vec<f64>,
    pub(crate) values: Vec<f64>,
    pub(crate) relations: Vec<Relation>,
}

impl Rows {
    pub(crate) fn new(width: usize) -> Self {
        Self { width, gradients: Vec::new(), values: Vec::new(), relations: Vec::new() }
    }

    pub(crate) fn len(&self) -> usize {
        self.values.len()
    }

    pub(crate) fn gradient(&self, row: usize) -> &[f64] {
        &self.gradients[row * self.width..][..self.width]
    }

    /// Appends a row whose gradient begins with `head` and is 0 beyond, and lends that gradient.
    pub(crate) fn push(&mut self, relation: Relation, value: f64, head: &[f64]) -> &mut [f64] {
        let start = self.gradients.len();
        self.gradients.extend_from_slice(head);
        self.gradients.resize(start + self.width, 0.0);
        self.values.push(value);
        self.relations.push(relation);
        &mut self.gradients[start..]
    }

    /// Appends a row for each finite bound on a point whose entries begin at column `first`.
    pub(crate) fn push_bounds(&mut self, bounds: &Bounds, point: &[f64], first: usize) {
        for (i, entry) in point.iter().enumerate() {
            for (sign, end) in [(-1.0, bounds.min()[i]), (1.0, bounds.max()[i])] {
                if end.is_finite() {
                    self.push(Relation::AtMost, sign * (entry - end), &[])[first + i] = sign;
                }
            }
        }
    }

    /// The same rows in the columns from `first` on.
    pub(crate) fn columns_from(&self, first: usize) -> Self {
        let gradients = self.gradients.chunks(self.width).flat_map(|row| &row[first..]).copied().collect();
        Self {
            width: self.width - first,
            gradients,
            values: self.values.clone(),
            relations: self.relations.clone(),
        }
    }

    /// The rows' values after a step.
    pub(crate) fn after(&self, step: &[f64]) -> Vec<f64> {
        (0..self.len()).map(|row| self.values[row] + dot(self.gradient(row), step)).collect()
    }

    /// Adds each row's gradient times its weight.
    pub(crate) fn add_weighted(&self, weights: &[f64], sum: &mut [f64]) {
        self.gradients
            .chunks(self.width)
            .zip(weights)
            .for_each(|(row, &weight)| add_scaled(sum, weight, row));
    }
}
