//! Walks along lines through the best point: down to the edge of the range, and then up.

use bilevel_core::{Bounds, State, Stateful};

use super::{Point, Resolution};
use crate::trials::MOST_AXES;

/// A scan turns back where Phi, at its present slope, would be this share above its best at the next point.
const COARSE_RISE: f64 = 0.04;
const THOROUGH_RISE: f64 = 3.0;
/// Where Phi changes by less than this share over one spacing, strides double, up to a limit.
const FLAT: f64 = 2e-3;
const LONGEST_STRIDE: f64 = 4.0;
/// How far a ray goes if no bound stops it, in spacings.
const LONGEST_RAY: f64 = 200.0;

pub(super) struct Scan {
    /// The rays that are done. Each line has two.
    ray: usize,
    origin: Point,
    /// How far along the ray the latest point is, how far that was from the one before, and that one's value.
    distance: f64,
    stride: f64,
    previous_value: f64,
    /// The best value when the scan began.
    first_value: f64,
}

impl Scan {
    pub(super) fn new(size: usize) -> Self {
        let origin = Point::new(size);
        Self { ray: 0, origin, distance: 0.0, stride: 0.0, previous_value: 0.0, first_value: 0.0 }
    }

    /// Whether there is more than one line.
    pub(super) fn has_axes(&self) -> bool {
        (2..=MOST_AXES).contains(&self.origin.x.len())
    }

    pub(super) fn has_improved(&self, best: &Point) -> bool {
        best.value < self.first_value - 1e-4 * self.first_value.abs()
    }

    pub(super) fn begin(&mut self, here: &mut Point, best: &Point, resolution: Resolution) {
        self.first_value = best.value;
        self.begin_ray(0, here, best, resolution);
    }

    fn begin_ray(&mut self, ray: usize, here: &mut Point, best: &Point, resolution: Resolution) {
        if ray.is_multiple_of(2) {
            self.origin.assign(best);
        }
        here.assign(&self.origin);
        (self.ray, self.distance, self.stride, self.previous_value) =
            (ray, 0.0, resolution.spacing, f64::INFINITY);
    }

    /// Moves `here.x` from the point that was just estimated to the next, or returns `false` after the last.
    pub(super) fn advance(
        &mut self,
        here: &mut Point,
        best: &Point,
        bounds: Option<&Bounds>,
        resolution: Resolution,
    ) -> bool {
        let size = here.x.len();
        while self.ray < if self.has_axes() { 2 * size } else { 2 } {
            let entries = if self.has_axes() { self.ray / 2..self.ray / 2 + 1 } else { 0..size };
            let heading = if self.ray.is_multiple_of(2) { -1.0 } else { 1.0 };
            let slope: f64 = entries.clone().map(|entry| heading * here.gradient[entry]).sum();
            let rise = if resolution.climbs { THOROUGH_RISE } else { COARSE_RISE };
            let has_risen =
                slope > 0.0 && here.value + slope * resolution.spacing - best.value > rise * best.value.abs();
            let is_blocked =
                |entry: usize| bounds.is_some_and(|bounds| bounds.blocks(entry, here.x[entry], -heading));
            let is_over =
                entries.clone().all(is_blocked) || self.distance >= LONGEST_RAY * resolution.spacing;
            if is_over || has_risen {
                self.begin_ray(self.ray + 1, here, best, resolution);
                continue;
            }
            let rate = ((here.value - self.previous_value).abs() / self.stride).max(slope.abs());
            let is_flat = rate * resolution.spacing
                <= FLAT * here.value.abs() * if resolution.is_thorough { 0.1 } else { 5.0 };
            self.stride = if is_flat {
                (2.0 * self.stride).min(LONGEST_STRIDE * resolution.spacing)
            } else {
                resolution.spacing
            };
            self.distance += self.stride;
            self.previous_value = here.value;
            entries.for_each(|entry| here.x[entry] = self.origin.x[entry] + heading * self.distance);
            bounds.inspect(|bounds| bounds.project(&mut here.x));
            return true;
        }
        false
    }
}

impl Stateful for Scan {
    fn state(&mut self, state: &mut State<'_>) {
        state
            .count("ray", &mut self.ray)
            .number("distance", &mut self.distance)
            .number("stride", &mut self.stride);
        state.number("previous_value", &mut self.previous_value).number("first_value", &mut self.first_value);
        self.origin.state(state);
    }
}
