//! The inverse Hessian that the last few steps imply.

use std::collections::VecDeque;

use bilevel_core::{State, Stateful, Vector};
use ndarray::Zip;

/// A pair whose two vectors are closer to a right angle than this cosine says nothing about curvature.
const LEAST_COSINE: f64 = 1e-10;

/// A step s and the change y of the gradient over it.
struct CurvaturePair {
    shift: Vector,
    change: Vector,
    /// `s . y` and the first loop's coefficient, for a pair that the current product uses.
    used: Option<(f64, f64)>,
}

pub(super) struct Memory {
    pairs: VecDeque<CurvaturePair>,
    capacity: usize,
    size: usize,
    /// A pair across a kink shows a curvature without limit, which must not set the scale of all other directions.
    pub(super) has_met_kink: bool,
}

impl Memory {
    pub(super) fn new(capacity: usize, size: usize) -> Self {
        Self { pairs: VecDeque::new(), capacity, size, has_met_kink: false }
    }

    fn blank(size: usize) -> CurvaturePair {
        CurvaturePair { shift: Vector::zeros(size), change: Vector::zeros(size), used: None }
    }

    pub(super) fn push(&mut self, shift: &Vector, gradient_after: &Vector, gradient_before: &Vector) {
        let oldest = if self.pairs.len() == self.capacity { self.pairs.pop_front() } else { None };
        let mut pair = oldest.unwrap_or_else(|| Self::blank(self.size));
        pair.shift.assign(shift);
        pair.change.assign(gradient_after);
        pair.change -= gradient_before;
        self.pairs.push_back(pair);
    }

    /// Drops every pair, and says whether there were any.
    pub(super) fn forget(&mut self) -> bool {
        self.pairs.drain(..).count() > 0
    }

    /// Multiplies `v` by the inverse Hessian of the free entries (Nocedal and Wright 2006, algorithm 7.4).
    /// Returns `false`, and leaves `v` as it is, if no pair shows curvature there.
    pub(super) fn apply(&mut self, free: &Vector, v: &mut Vector) -> bool {
        let dot = |a: &Vector, b: &Vector| {
            Zip::from(a).and(b).and(free).fold(0.0, |sum, a, b, free| sum + a * b * free)
        };
        let mut scale = None;
        for CurvaturePair { shift, change, used } in self.pairs.iter_mut().rev() {
            let (curvature, change_size) = (dot(shift, change), dot(change, change));
            *used = None;
            if curvature > LEAST_COSINE * (dot(shift, shift) * change_size).sqrt() {
                let coefficient = dot(shift, v) / curvature;
                v.scaled_add(-coefficient, change);
                *used = Some((curvature, coefficient));
                let own = curvature / change_size;
                if scale.is_none_or(|newer| self.has_met_kink && own > newer) {
                    scale = Some(own);
                }
            }
        }
        let Some(scale) = scale else { return false };
        *v *= scale;
        for CurvaturePair { shift, change, used } in &self.pairs {
            if let Some((curvature, coefficient)) = used {
                v.scaled_add(coefficient - dot(change, v) / curvature, shift);
            }
        }
        *v *= free;
        true
    }
}

impl Stateful for Memory {
    fn state(&mut self, state: &mut State<'_>) {
        let (mut count, size) = (self.pairs.len(), self.size);
        state.count("pairs", &mut count).flag("has_met_kink", &mut self.has_met_kink);
        self.pairs.resize_with(count.min(self.capacity), || Self::blank(size));
        for pair in &mut self.pairs {
            state.vector("shift", &mut pair.shift).vector("change", &mut pair.change);
        }
    }
}

#[cfg(test)]
mod tests {
    use ndarray::{Array2, Axis, array};

    use super::*;

    #[test]
    fn the_two_loops_are_the_dense_update_from_the_newest_pairs_scale() {
        let hessian = array![[4.0, 1.0, 0.0], [1.0, 2.0, 0.5], [0.0, 0.5, 0.7]];
        let (shifts, zeros) = ([array![0.1, -0.2, 1.0], array![1.0, 0.3, 0.2]], Vector::zeros(3));
        let scale_of = |shift: &Vector| shift.dot(&hessian.dot(shift)) / hessian.dot(shift).pow2().sum();
        // After a kink it is the largest scale of any pair, which here is the older one's.
        for (has_met_kink, scale) in [(false, scale_of(&shifts[1])), (true, scale_of(&shifts[0]))] {
            let (mut memory, mut inverse) = (Memory::new(5, 3), scale * Array2::<f64>::eye(3));
            memory.has_met_kink = has_met_kink;
            for shift in &shifts {
                let change = hessian.dot(shift);
                memory.push(shift, &change, &zeros);
                let [s, y] = [shift, &change].map(|vector| vector.clone().insert_axis(Axis(1)));
                let turn = Array2::<f64>::eye(3) - s.dot(&y.t()) / shift.dot(&change);
                inverse = turn.dot(&inverse).dot(&turn.t()) + s.dot(&s.t()) / shift.dot(&change);
            }
            let mut v = array![1.0, -2.0, 0.5];
            let want = inverse.dot(&v);
            assert!(memory.apply(&Vector::ones(3), &mut v));
            assert!((v - want).pow2().sum() < 1e-24, "after a kink: {has_met_kink}");
        }
    }
}
