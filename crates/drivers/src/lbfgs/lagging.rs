//! Finds the entries of x whose slopes a steeper entry hides. In other units they would be far from converged,
//! though the gradient's norm says otherwise.

use bilevel_core::{State, Stateful, Vector, VectorExt};

/// An entry lags if it has kept this many times more of its largest slope than the whole gradient has.
const BEHIND: f64 = 1e3;
/// The share of its largest slope, and of its size, below which an entry has converged.
const ENOUGH: f64 = 1e-6;

pub(super) struct LaggingEntries {
    /// The largest slope of each entry.
    largest: Vector,
}

impl LaggingEntries {
    pub(super) fn new(size: usize) -> Self {
        Self { largest: Vector::zeros(size) }
    }

    /// Takes in the projected gradient, and sets `free` to 0 for all but the lagging entries, if there are any.
    pub(super) fn narrow(&mut self, gradient: &Vector, free: &mut Vector) -> bool {
        self.largest.zip_mut_with(gradient, |largest, slope| *largest = largest.max(slope.abs()));
        let share = (BEHIND * gradient.max_norm() / self.largest.max_norm()).max(ENOUGH);
        let lags = |i: usize| gradient[i].abs() > share * self.largest[i];
        let is_any = (0..free.len()).any(lags);
        if is_any {
            free.indexed_iter_mut().for_each(|(i, free)| *free = f64::from(lags(i)));
        }
        is_any
    }

    /// After a step in the `free` entries alone. If it moved none, they are measured like the others from now on.
    pub(super) fn review(&mut self, free: &Vector, x: &Vector, shift: Option<&Vector>) {
        if shift
            .is_none_or(|shift| shift.iter().zip(x).all(|(shift, entry)| shift.abs() <= ENOUGH * entry.abs()))
        {
            let steepest = self.largest.max_norm();
            self.largest.zip_mut_with(free, |largest, free| *largest = largest.max(free * steepest));
        }
    }
}

impl Stateful for LaggingEntries {
    fn state(&mut self, state: &mut State<'_>) {
        state.vector("largest_slopes", &mut self.largest);
    }
}
