//! Decides whether a run has converged or diverged. No verdict depends on the scale of F.

use bilevel_linalg::{Vector, VectorExt};

use crate::{Failure, Progress, Quality, State, Stateful};

/// Growth of x beyond its start, or of y beyond its early sizes, that counts as divergence.
const RUNAWAY_GROWTH: f64 = 1e15;

pub(super) struct StoppingTest {
    pub(super) tolerance: f64,
    pub(super) x_scale: f64,
    x_limit: f64,
    first_y: f64,
    pub(super) largest_y: f64,
    pub(super) largest_stationarity: f64,
    previous_x: Vector,
    previous_y: Vector,
}

impl StoppingTest {
    pub(super) fn new(tolerance: f64, x_scale: f64, x: &Vector, y: &Vector) -> Self {
        Self {
            tolerance,
            x_scale,
            x_limit: RUNAWAY_GROWTH * (x_scale + x.norm()),
            first_y: 0.0,
            largest_y: 0.0,
            largest_stationarity: 0.0,
            previous_x: x.clone(),
            previous_y: y.clone(),
        }
    }

    /// Takes in the latest step and says whether the run has converged.
    pub(super) fn converged(&mut self, progress: &Progress, x: &Vector, y: &Vector) -> Result<bool, Failure> {
        self.check_growth(x.norm(), y.norm())?;
        let (x_move, y_move) = (x.distance(&self.previous_x), y.distance(&self.previous_y));
        self.previous_x.assign(x);
        self.previous_y.assign(y);
        let Some(stationarity) = progress.stationarity else { return Ok(false) };
        self.largest_stationarity = self.largest_stationarity.max(stationarity);

        let (estimate, tolerance) = (&progress.estimate, self.tolerance);
        let y_has_settled = match estimate.quality {
            Quality::Solved => true,
            // A thresholding prox can freeze x while y still lags.
            Quality::Tracking => y_move.max(estimate.y_error) <= tolerance * self.largest_y,
            Quality::Unsettled | Quality::Sampled | Quality::Searched => false,
        };
        let x_size = self.x_scale + x.norm();
        let has_shrunk = stationarity <= tolerance * self.largest_stationarity;
        let is_flat = self.is_flat(progress, x);
        // Shrinking alone would flatter a start on a steep wall, and flatness alone one on a plateau.
        let is_critical = stationarity <= estimate.noise
            || (has_shrunk && (is_flat || x_move <= tolerance * x_size))
            || (is_flat && progress.stalled);
        Ok(tolerance > 0.0 && y_has_settled && is_critical)
    }

    /// Whether a direction is negligible beside rounding or beside Phi, whatever earlier ones were.
    pub(super) fn is_flat(&self, progress: &Progress, x: &Vector) -> bool {
        let (Some(stationarity), estimate) = (progress.stationarity, &progress.estimate) else {
            return false;
        };
        let change = stationarity * (self.x_scale + x.norm());
        stationarity <= estimate.noise
            || estimate.value.is_some_and(|value| change <= self.tolerance * value.abs())
    }

    fn check_growth(&mut self, x_size: f64, y_size: f64) -> Result<(), Failure> {
        if self.first_y == 0.0 {
            self.first_y = y_size;
        }
        self.largest_y = self.largest_y.max(y_size);
        if !x_size.is_finite() {
            Err(Failure::NonFinite("x"))
        } else if x_size > self.x_limit {
            Err(Failure::Unbounded("x"))
        } else if y_size > RUNAWAY_GROWTH * (self.first_y + x_size + self.x_scale) {
            Err(Failure::Unbounded("y"))
        } else {
            Ok(())
        }
    }
}

impl Stateful for StoppingTest {
    fn state(&mut self, state: &mut State<'_>) {
        state.number("first_y", &mut self.first_y).number("largest_y", &mut self.largest_y);
        state.number("largest_stationarity", &mut self.largest_stationarity);
        state.vector("previous_x", &mut self.previous_x).vector("previous_y", &mut self.previous_y);
    }
}
