//! A point that has been estimated.

use bilevel_core::{State, Stateful, Vector};

/// Phi and its gradient at one point.
pub(super) struct Point {
    pub(super) x: Vector,
    pub(super) value: f64,
    pub(super) gradient: Vector,
}

impl Point {
    pub(super) fn new(size: usize) -> Self {
        Self { x: Vector::zeros(size), value: f64::INFINITY, gradient: Vector::zeros(size) }
    }

    /// The number of entries that have a slope.
    pub(super) fn slopes(&self) -> f64 {
        self.gradient.iter().filter(|&&slope| slope != 0.0).count() as f64
    }

    pub(super) fn assign(&mut self, other: &Self) {
        self.x.assign(&other.x);
        self.gradient.assign(&other.gradient);
        self.value = other.value;
    }
}

impl Stateful for Point {
    fn state(&mut self, state: &mut State<'_>) {
        state
            .vector("point", &mut self.x)
            .number("value", &mut self.value)
            .vector("gradient", &mut self.gradient);
    }
}
