//! The points around (x, y) whose values one step needs, gathered into one request.

use bilevel_core::setting::Positive;
use bilevel_core::{Bounds, Checked, Context, Draws, Failure, Hints, Level, NoisyValues, Oracles, Query};
use bilevel_core::{Vector, VectorExt};

/// A derived radius, as a share of the scale of x or y.
const RADIUS_SHARE: f64 = 0.01;

/// A direction in both blocks.
#[derive(Clone)]
pub(super) struct Direction {
    pub(super) x: Vector,
    pub(super) y: Vector,
}

impl Direction {
    /// One of the axes, of which those of x come first.
    pub(super) fn axis(x_size: usize, y_size: usize, index: usize) -> Self {
        let unit = |size, first: usize| Vector::from_shape_fn(size, |i| f64::from(first + i == index));
        Self { x: unit(x_size, 0), y: unit(y_size, x_size) }
    }

    /// Fills it with standard normal draws, x first. If it does not move x, that part is 0.
    pub(super) fn draw(&mut self, draws: &mut Draws, moves_x: bool) {
        self.x.map_inplace(|entry| *entry = if moves_x { draws.normal() } else { 0.0 });
        self.y.map_inplace(|entry| *entry = draws.normal());
    }

    fn dot(&self, other: &Self) -> f64 {
        self.x.dot(&other.x) + self.y.dot(&other.y)
    }

    /// Draws orthonormal directions (Gram-Schmidt).
    pub(super) fn draw_frame(frame: &mut [Self], draws: &mut Draws, moves_x: bool) {
        for count in 1..=frame.len() {
            let [earlier @ .., own] = &mut frame[..count] else { return };
            own.draw(draws, moves_x);
            for other in earlier {
                let overlap = own.dot(other);
                own.x.scaled_add(-overlap, &other.x);
                own.y.scaled_add(-overlap, &other.y);
            }
            let length = own.dot(own).sqrt();
            own.x /= length;
            own.y /= length;
        }
    }
}

pub(super) struct Stencil<'p> {
    oracle: &'p dyn NoisyValues,
    bounds: Option<&'p Bounds>,
    hints: Hints,
    given_radii: [Option<Positive>; 2],
    /// Whether the problem has no exact values, so that the trace has to make do with samples.
    pub(super) is_only_source: bool,
    /// The stream of the samples of noise, which is all its state.
    pub(super) seeds: Draws,
    /// The x around which points are placed.
    pub(super) centre: Vector,
    pub(super) x_radius: f64,
    pub(super) y_radius: f64,
    /// The first `asked` are this request's; the rest is kept for its memory.
    queries: Vec<Query>,
    asked: usize,
    /// The values of the last request, in the order in which they were asked for.
    pub(super) values: Vec<f64>,
}

impl<'p> Stencil<'p> {
    pub(super) fn new(
        given_radii: [Option<Positive>; 2],
        oracles: &'p Oracles<'p>,
        context: &Context,
    ) -> Checked<Self> {
        let problem = oracles.problem();
        Ok(Self {
            oracle: oracles.noisy_values()?,
            bounds: problem.x_bounds(),
            hints: problem.hints(),
            given_radii,
            is_only_source: problem.values().is_none(),
            seeds: context.draws("seeds"),
            centre: problem.start_x(),
            x_radius: 0.0,
            y_radius: 0.0,
            queries: Vec::new(),
            asked: 0,
            values: Vec::new(),
        })
    }

    /// Sets the radii, and the centre: x, or the nearest point that is a radius away from the bounds.
    pub(super) fn move_to(&mut self, x: &Vector, y: &Vector) {
        // A second difference keeps half of the digits at this share of a point's size.
        let least_share = self.hints.epsilon.powf(0.25);
        let radius = |given: Option<Positive>, scale: f64, point: &Vector| {
            given.map_or_else(|| (RADIUS_SHARE * scale).max(least_share * point.max_norm()), Positive::get)
        };
        // An entry whose range is under two radii could only ever be differenced at its middle.
        let widths = self.bounds.iter().flat_map(|bounds| bounds.max().iter().zip(bounds.min()));
        let narrowest =
            widths.map(|(max, min)| max - min).filter(|&width| width > 0.0).fold(f64::INFINITY, f64::min);
        self.x_radius = radius(self.given_radii[0], self.hints.x_scale.min(narrowest), x);
        self.y_radius = radius(self.given_radii[1], 1.0, y);
        self.centre.assign(x);
        let Some(bounds) = self.bounds else { return };
        for ((entry, min), max) in self.centre.iter_mut().zip(bounds.min()).zip(bounds.max()) {
            let margin = self.x_radius.min((max - min) / 2.0);
            *entry = entry.max(min + margin).min(max - margin);
        }
    }

    /// Adds the centre and y to the request, moved by each of the `reaches`, in radii, along a direction. Values
    /// that share a seed share their sample of the noise.
    pub(super) fn ask(&mut self, level: Level, seed: u32, y: &Vector, along: &Direction, reaches: &[f64]) {
        for reach in reaches {
            if self.asked == self.queries.len() {
                self.queries.push(Query::new(level, self.centre.clone(), y.clone(), seed));
            }
            let query = &mut self.queries[self.asked];
            (query.level, query.seed) = (level, seed);
            query.x.assign(&self.centre);
            query.x.scaled_add(reach * self.x_radius, &along.x);
            query.y.assign(y);
            query.y.scaled_add(reach * self.y_radius, &along.y);
            if let Some(bounds) = self.bounds {
                bounds.project(&mut query.x);
            }
            self.asked += 1;
        }
    }

    /// Sends the request.
    pub(super) fn evaluate(&mut self) -> Result<(), Failure> {
        let queries = &self.queries[..std::mem::take(&mut self.asked)];
        // An outside program should not be blamed for a point that is not a number.
        if !queries.iter().all(|query| query.y.is_finite()) {
            return Err(Failure::NonFinite("y"));
        }
        self.values.resize(queries.len(), 0.0);
        self.oracle.evaluate(queries, &mut self.values)?;
        match queries.iter().zip(&self.values).find(|(_, value)| !value.is_finite()) {
            None => Ok(()),
            Some((query, _)) if query.level == Level::Upper => Err(Failure::NonFinite("the upper objective")),
            Some(_) => Err(Failure::NonFinite("the lower objective")),
        }
    }
}
