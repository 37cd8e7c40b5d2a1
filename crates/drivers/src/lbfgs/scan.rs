//! A coarse look along the range of one log-penalty, for the valley in which to descend. Where columns differ in
//! size, Phi has wide plateaus with shallow minima on them.

use bilevel_core::{Failure, Objective, Plan, Vector};

/// A column enters or leaves a model over about four units, so no valley fits between points this far apart.
const STRIDE: f64 = 2.0;
const LONGEST_STRIDE: f64 = 6.0;
/// On a plateau Phi changes exponentially. A stride is to end before the change has grown to this share of it.
const LEVEL: f64 = 0.05;
/// The shares of the best value by which Phi may rise before a walk turns back, where its solves are cheap or dear.
const CHEAP_RISE: f64 = 1.0;
const DEAR_RISE: f64 = 0.25;
/// A dear walk also turns back after this many rises in a row, however slight, once it is this near to the least
/// penalty. That lies 23 below the variance of the smallest column, so every column is then in the model.
const MOST_RISES: usize = 2;
const LAST_STRETCH: f64 = 18.0;
const MOST_POINTS: usize = 40;

/// An x, and Phi there.
type Point = (f64, f64);

/// Where the descent is to begin.
pub(super) struct Valley {
    pub(super) x: f64,
    /// The second derivative of the parabola through the best point and its neighbours.
    pub(super) curvature: Option<f64>,
}

/// Whether x is one log-penalty with a range.
pub(super) fn suits(plan: &Plan) -> bool {
    plan.size == 1 && plan.is_bounded && plan.hints.largest_move.is_some()
}

/// Walks up and then down from the start.
pub(super) fn find(start: Point, objective: &mut Objective<'_>) -> Result<Valley, Failure> {
    let mut points = vec![start];
    walk(1.0, &mut points, objective)?;
    points.reverse();
    walk(-1.0, &mut points, objective)?;
    let best = (0..points.len()).min_by(|&a, &b| points[a].1.total_cmp(&points[b].1)).unwrap_or(0);
    let around = best.checked_sub(1).and_then(|before| points.get(before..best + 2));
    Ok(match around {
        Some(&[(x0, v0), (x1, v1), (x2, v2)]) if v0 > v1 && v2 > v1 => {
            let slopes = [(v1 - v0) / (x1 - x0), (v2 - v1) / (x2 - x1)];
            let curvature = 2.0 * (slopes[1] - slopes[0]) / (x2 - x0);
            Valley { x: (x0 + x1) / 2.0 - slopes[0] / curvature, curvature: Some(curvature) }
        }
        _ => Valley { x: points[best].0, curvature: None },
    })
}

/// Goes on from the last point to a bound, or until Phi has risen.
fn walk(heading: f64, points: &mut Vec<Point>, objective: &mut Objective<'_>) -> Result<(), Failure> {
    // A larger penalty makes any solve easier.
    let (is_cheap, mut rises) = (heading > 0.0 || objective.has_cheap_solves(), 0);
    let lowest = objective.regularizer().bounds().map_or(f64::NEG_INFINITY, |bounds| bounds.min()[0]);
    for _ in 0..MOST_POINTS {
        let (from, value) = points[points.len() - 1];
        let mut x = Vector::from_elem(1, from + heading * stride(points));
        objective.regularizer().make_feasible(&mut x);
        let estimate = match (x[0] != from).then(|| objective.evaluate(&x)) {
            Some(Err(failure)) if failure.is_local() => None,
            other => other.transpose()?,
        };
        let Some(reached) = estimate.and_then(|estimate| estimate.value) else { break };
        points.push((x[0], reached));
        let least = points.iter().fold(f64::INFINITY, |least, point| least.min(point.1));
        let (next, rise) = (2.0 * reached - value, if is_cheap { CHEAP_RISE } else { DEAR_RISE });
        rises = if reached - value > estimate.map_or(0.0, |own| own.value_error) { rises + 1 } else { 0 };
        let is_spent = !is_cheap && rises >= MOST_RISES && x[0] < lowest + LAST_STRETCH;
        if is_spent || (rises > 0 && next - least > rise * least.abs()) {
            break;
        }
    }
    Ok(())
}

/// Two points may be level by chance, on either side of a valley, so the change before theirs counts too.
fn stride(points: &[Point]) -> f64 {
    let &[.., (_, first), (_, second), (_, third)] = points else { return STRIDE };
    let change = ((second - first).abs() / STRIDE.exp()).max((third - second).abs());
    if change == 0.0 {
        LONGEST_STRIDE
    } else {
        (LEVEL * third.abs() / change).ln().clamp(STRIDE, LONGEST_STRIDE)
    }
}
