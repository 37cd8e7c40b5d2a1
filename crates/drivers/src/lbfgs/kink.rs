//! Where no step against the gradient descends, x may sit on a kink. The shortest vector in the convex hull of the
//! gradients around it then descends on every side, or is 0 at a critical point. The rule for sampling is our own.

use bilevel_core::{Failure, Objective, State, Stateful, Vector, VectorExt};

use crate::search::Search;

/// The distance at which gradients are sampled, as a share of x's size.
const RADIUS: f64 = 1e-7;
const MOST_SAMPLES: usize = 30;
/// The share of the gradients' size down to which the hull's shortest vector can be computed.
const RESOLUTION: f64 = 1e-7;
const MOST_EXCHANGES: usize = 2000;
/// Steps that stay within the radius and leave this share of the slope suggest a kink, after this many in a row.
const STILL_STEEP: f64 = 1e-4;
const SHORT_STEPS: usize = 10;

/// What the gradients around x show.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Neighbourhood {
    /// Their hull holds 0.
    Critical,
    /// They differ, and one direction descends on every side.
    Ridge,
    /// They agree, or there is a jump, across which they mean nothing.
    Unclear,
}

/// Notices steps that shrink while the gradient does not, as they do on the way into a kink.
#[derive(Default)]
pub(super) struct KinkDetector {
    largest_x: f64,
    largest_slope: f64,
    steps: usize,
}

impl KinkDetector {
    /// Takes in the latest step, and the norm of the gradient after it.
    pub(super) fn note(&mut self, search: &Search, slope: f64) {
        self.largest_x = self.largest_x.max(search.here.x.max_norm());
        self.largest_slope = self.largest_slope.max(slope);
        let is_short = search.shift.max_norm() <= self.radius(search);
        self.steps = if is_short && slope > STILL_STEEP * self.largest_slope { self.steps + 1 } else { 0 };
    }

    pub(super) fn is_due(&self) -> bool {
        self.steps > 0 && self.steps.is_multiple_of(SHORT_STEPS)
    }

    /// The distance at which to sample. An x that has always been tiny is taken to be in tiny units.
    pub(super) fn radius(&self, search: &Search) -> f64 {
        RADIUS * if self.largest_x > 0.0 { self.largest_x.min(search.x_size()) } else { search.x_size() }
    }
}

impl Stateful for KinkDetector {
    fn state(&mut self, state: &mut State<'_>) {
        state.number("largest_x", &mut self.largest_x).number("largest_slope", &mut self.largest_slope);
        state.count("crawl", &mut self.steps);
    }
}

/// Sets `direction` to that shortest vector, within the `free` entries. Each sample is taken against it so far.
pub(super) fn sample(
    search: &mut Search,
    radius: f64,
    free: &Vector,
    direction: &mut Vector,
    objective: &mut Objective<'_>,
) -> Result<Neighbourhood, Failure> {
    let mut gradients = vec![&search.here.gradient * free];
    let mut steepest = gradients[0].norm();
    direction.assign(&gradients[0]);
    for _ in 0..MOST_SAMPLES {
        if direction.norm() <= RESOLUTION * steepest {
            return Ok(Neighbourhood::Critical);
        }
        search.trial.x.assign(&search.here.x);
        search.trial.x.scaled_add(-radius / direction.norm(), direction);
        let Some(change) = search.look(objective)? else { break };
        let gradient = &search.trial.gradient * free;
        steepest = steepest.max(gradient.norm());
        if change.abs() > 10.0 * radius * steepest {
            break;
        }
        if gradient.dot(direction) > 0.5 * direction.dot(direction) {
            return Ok(if gradients.len() > 1 { Neighbourhood::Ridge } else { Neighbourhood::Unclear });
        }
        gradients.push(gradient);
        shortest_in_hull(&gradients, direction);
    }
    Ok(Neighbourhood::Unclear)
}

/// Moves weight from the vector that points most along the mix to the one that points least, until all are level.
fn shortest_in_hull(vectors: &[Vector], out: &mut Vector) {
    let count = vectors.len();
    let gram = ndarray::Array2::from_shape_fn((count, count), |(i, j)| vectors[i].dot(&vectors[j]));
    let mut weights = Vector::from_elem(count, 1.0 / count as f64);
    for _ in 0..MOST_EXCHANGES {
        let along = gram.dot(&weights);
        let order = |a: &usize, b: &usize| along[*a].total_cmp(&along[*b]);
        let from = (0..count).filter(|&i| weights[i] > 0.0).max_by(order).unwrap_or(0);
        let to = (0..count).min_by(order).unwrap_or(0);
        let share = (along[from] - along[to]) / vectors[from].distance(&vectors[to]).powi(2);
        if share <= f64::EPSILON || share.is_nan() {
            break;
        }
        let moved = share.min(weights[from]);
        weights[from] -= moved;
        weights[to] += moved;
    }
    out.fill(0.0);
    vectors.iter().zip(weights).for_each(|(vector, weight)| out.scaled_add(weight, vector));
}
