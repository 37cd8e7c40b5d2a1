//! When to measure the curvature again: ever more rarely, or when x or the steps call for it.

use bilevel_core::{Problem, State, Stateful, Vector, VectorExt};

use crate::metric::LANCZOS_STEPS;

/// The move of x after which the curvature is measured again: as a share of its size, and in any one entry where
/// x sets the curvature, as the logarithm of a penalty does.
const STALE_MOVE: f64 = 0.1;
const STALE_ENTRY: f64 = 0.25;
/// The same for y, as a share of its largest size.
const STALE_Y: f64 = 0.5;
/// The calls between two looks at that share.
const SPACING: usize = 10;
/// Steps in a row that turn back and grow, after which the curvature is measured at once.
const MOST_OSCILLATIONS: usize = 2;

#[derive(Default)]
pub(super) struct Staleness {
    x_scale: f64,
    measured_at: Vector,
    pub(super) measured_y: Vector,
    largest_y: f64,
    pub(super) calls: usize,
    measured_in_call: usize,
    oscillations: usize,
    is_watched: bool,
    last_mapping: Vector,
}

impl Staleness {
    pub(super) fn new(problem: &dyn Problem) -> Self {
        let (measured_at, measured_y) = (problem.start_x(), problem.start_y());
        let (x_scale, last_mapping) = (problem.hints().x_scale, Vector::zeros(measured_y.len()));
        Self { x_scale, measured_at, measured_y, last_mapping, ..Self::default() }
    }

    /// Takes in the gradient mapping of the latest step, which shows whether the steps are too long.
    /// Steps with momentum have little room to spare, so it also measures whenever that is cheap beside them.
    pub(super) fn watch(&mut self, y: &Vector, mapping: &Vector) {
        self.is_watched = true;
        let has_swung = -mapping.dot(&self.last_mapping) > self.last_mapping.dot(&self.last_mapping);
        self.oscillations = if has_swung { self.oscillations + 1 } else { 0 };
        self.last_mapping.assign(mapping);
        self.largest_y = self.largest_y.max(y.norm());
        if y.distance(&self.measured_y) > STALE_Y * self.largest_y {
            self.oscillations = MOST_OSCILLATIONS;
        }
    }

    /// Counts a call, and says whether to measure in it.
    pub(super) fn is_due(&mut self, x: &Vector, is_unmeasured: bool, follows_x: bool) -> bool {
        let (age, scale) = (self.calls - self.measured_in_call, self.x_scale);
        let size = || scale * (x.len() as f64).sqrt() + self.measured_at.norm();
        let leaps = |(now, then): (&f64, &f64)| (now - then).abs() > STALE_ENTRY * scale;
        let is_due = is_unmeasured
            || self.oscillations >= MOST_OSCILLATIONS
            || age >= 2 * self.measured_in_call.max(1)
            || (self.is_watched && age >= SPACING * self.last_mapping.len().min(LANCZOS_STEPS))
            || (age.is_multiple_of(SPACING) && x.distance(&self.measured_at) > STALE_MOVE * size())
            || (follows_x && x.iter().zip(&self.measured_at).any(leaps));
        if is_due {
            self.measured_at.assign(x);
            (self.measured_in_call, self.oscillations) = (self.calls, 0);
        }
        self.calls += 1;
        is_due
    }
}

impl Stateful for Staleness {
    fn state(&mut self, state: &mut State<'_>) {
        state.vector("curvature.measured_at", &mut self.measured_at);
        state.vector("curvature.measured_y", &mut self.measured_y);
        state.number("curvature.largest_y", &mut self.largest_y);
        state.count("curvature.calls", &mut self.calls);
        state.count("curvature.measured_in_call", &mut self.measured_in_call);
        state.count("curvature.oscillations", &mut self.oscillations);
        state.vector("curvature.last_mapping", &mut self.last_mapping);
    }
}
