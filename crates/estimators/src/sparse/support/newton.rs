//! Newton steps on the support, where the penalty is smooth. They do not mind correlated columns, which stall sweeps.

use bilevel_core::VectorExt;
use bilevel_core::structure::Strength;

use super::hessian::{Part, SupportHessian};
use super::quadratic::Quadratic;

/// The relative residual of a Newton step falls from the first to the second, as the support settles.
const NEWTON_TOLERANCES: (f64, f64) = (0.1, 1e-3);
/// Steps of conjugate gradients for a first Newton step. A hard problem gets more each time.
const FIRST_EFFORT: usize = 15;
const MOST_TRIALS: usize = 12;

/// Lowers the expansion and the penalty. `effort` counts the attempts from 1. Returns the number of Hessian products.
pub(super) fn descend(
    at: &mut Quadratic<'_>,
    x: &[Strength],
    y: &mut [f64],
    working: &[usize],
    effort: usize,
) -> u64 {
    let mut products = 0;
    // A step that is cut short drops a block, and the smaller support deserves a step of its own.
    for _ in 0..effort.min(50) {
        let mut hessian = SupportHessian::new(at, x, y, working);
        let downhill = hessian.downhill();
        let most_steps = (FIRST_EFFORT * effort).min(4 * downhill.len() + FIRST_EFFORT);
        let tolerance = (NEWTON_TOLERANCES.0 / (effort * effort) as f64).max(NEWTON_TOLERANCES.1);
        let (direction, _) = hessian.solve(&downhill, tolerance, Some(most_steps));
        products += hessian.products;
        let SupportHessian { parts, columns, .. } = hessian;
        if !step_along(at, y, &parts, &columns, direction.flat()) {
            break;
        }
    }
    products
}

/// Steps along a direction d on the support, and stops at 0 each block that would pass through it. Returns whether
/// a step was taken that dropped a block.
fn step_along(at: &mut Quadratic<'_>, y: &mut [f64], parts: &[Part], columns: &[usize], d: &[f64]) -> bool {
    let path = Vec::from_iter(parts.iter().map(|part| {
        let along: f64 = part.places.clone().map(|i| y[columns[i]] * d[i]).sum();
        let turns = part.has_kink && along < 0.0;
        let zero_at = if turns { -part.norm * part.norm / along } else { f64::INFINITY };
        Leg { part, along, square: part.places.clone().map(|i| d[i] * d[i]).sum(), zero_at }
    }));
    let first_zero = path.iter().map(|leg| leg.zero_at).fold(1.0, f64::min);
    let (mut length, mut steps, mut change) = (1.0, d.to_vec(), vec![0.0; at.curvatures.len()]);
    let mut curved = Vec::new();
    for trial in 0..MOST_TRIALS {
        change.fill(0.0);
        for (leg, i) in path.iter().flat_map(|leg| leg.part.places.clone().map(move |i| (leg, i))) {
            steps[i] = if length >= leg.zero_at { -y[columns[i]] } else { length * d[i] };
            at.loss.add(columns[i], steps[i], &mut change);
        }
        change.clone_into(&mut curved);
        at.curve(&mut curved);
        let rows = change.iter().zip(&at.loss.slopes).zip(&curved);
        let of_loss: f64 = rows.map(|((ds, slope), curved)| ds * (slope + curved / 2.0)).sum();
        if of_loss + path.iter().map(|leg| leg.penalty_change(length)).sum::<f64>() < 0.0 {
            columns.iter().zip(steps).for_each(|(&column, step)| y[column] += step);
            at.loss.slopes.iter_mut().zip(curved).for_each(|(slope, curved)| *slope += curved);
            return path.iter().any(|leg| leg.zero_at <= length);
        }
        length = match trial {
            _ if length <= first_zero => length / 3.0,
            0..3 => (length * first_zero).sqrt(),
            _ => first_zero,
        };
    }
    false
}

/// One block's part of a Newton step.
struct Leg<'a> {
    part: &'a Part,
    /// `y . d` and `|d|^2`.
    along: f64,
    square: f64,
    /// The length of step at which the block has turned away from where it was, and is set to 0.
    zero_at: f64,
}

impl Leg<'_> {
    /// Taken from the change of the squared norm, since a difference of two penalties would drown a short step.
    fn penalty_change(&self, length: f64) -> f64 {
        let Part { strength, norm, .. } = *self.part;
        if length >= self.zero_at {
            return -strength.value(norm);
        }
        let growth = length * (2.0 * self.along + length * self.square);
        growth * (strength.l1 / (norm + (norm * norm + growth).max(0.0).sqrt()) + strength.l2 / 2.0)
    }
}
