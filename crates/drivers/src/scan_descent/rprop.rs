//! Steps against the gradient's signs, with a length for each entry (Riedmiller and Braun 1993).
//! They do not depend on the scale of Phi.

use bilevel_core::{Bounds, State, Stateful, Vector};

use super::{Point, Resolution};

const GROWTH: f64 = 1.2;
/// Steps without a better point, after which the descent goes back to the best one and halves every length.
const PATIENCE: usize = 4;

pub(super) struct Rprop {
    lengths: Vector,
    /// How many steps in a row each entry has taken one way; negative for down.
    runs: Vector,
    /// The best value when progress was last made, and the steps since.
    mark: f64,
    idle: usize,
}

impl Rprop {
    pub(super) fn new(size: usize) -> Self {
        Self { lengths: Vector::zeros(size), runs: Vector::zeros(size), mark: 0.0, idle: 0 }
    }

    pub(super) fn begin(&mut self, here: &mut Point, best: &Point, resolution: Resolution) {
        self.lengths.fill(resolution.spacing / 2.0);
        self.return_to(here, best);
    }

    fn return_to(&mut self, here: &mut Point, best: &Point) {
        here.assign(best);
        self.runs.fill(0.0);
        (self.mark, self.idle) = (best.value, 0);
    }

    /// Moves `here.x` on from the point that was just estimated, or returns `false` if no step is worth taking.
    pub(super) fn advance(
        &mut self,
        here: &mut Point,
        best: &Point,
        bounds: Option<&Bounds>,
        resolution: Resolution,
    ) -> bool {
        let negligible = resolution.negligible * best.value.abs();
        if best.value < self.mark - negligible {
            (self.mark, self.idle) = (best.value, 0);
        }
        if self.idle < PATIENCE && self.step(here, bounds, resolution, negligible) {
            return true;
        }
        // Coming to rest above the best point shows only that the steps were too long to stay near that.
        if self.idle < PATIENCE && here.value <= best.value + 10.0 * negligible {
            return false;
        }
        self.lengths /= 2.0;
        self.return_to(here, best);
        self.step(here, bounds, resolution, negligible)
    }

    fn step(
        &mut self,
        here: &mut Point,
        bounds: Option<&Bounds>,
        resolution: Resolution,
        negligible: f64,
    ) -> bool {
        let (mut longest, mut promised) = (0.0_f64, 0.0);
        for (entry, (length, run)) in self.lengths.iter_mut().zip(&mut self.runs).enumerate() {
            let (at, slope) = (&mut here.x[entry], here.gradient[entry]);
            if slope == 0.0 || bounds.is_some_and(|bounds| bounds.blocks(entry, *at, slope)) {
                continue;
            }
            let heading = -slope.signum();
            match *run * heading {
                ..0.0 => (*length, *run) = (*length / 2.0, 0.0),
                2.0.. => *length = (GROWTH * *length).min(2.0 * resolution.spacing),
                _ => {}
            }
            *run += heading;
            *at += heading * *length;
            longest = longest.max(*length);
            promised += slope.abs() * *length;
        }
        bounds.inspect(|bounds| bounds.project(&mut here.x));
        self.idle += 1;
        longest >= resolution.least_step && promised > negligible
    }
}

impl Stateful for Rprop {
    fn state(&mut self, state: &mut State<'_>) {
        state.vector("lengths", &mut self.lengths).vector("runs", &mut self.runs);
        state.number("mark", &mut self.mark).count("idle", &mut self.idle);
    }
}
