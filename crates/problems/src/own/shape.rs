//! Looks for proof that a lower objective is not convex, which decides the default method.

use bilevel_core::{Convexity, Level, Problem, Random, Vector, scatter};
use bilevel_linalg::{Spectrum, extreme_eigenvalues};

const POINTS: usize = 24;
const LANCZOS_STEPS: usize = 20;
/// The products of all points together stay below this many entries.
const WORK: usize = 200_000;
/// Negative curvature below this share of the greatest may be the error of differences.
const DOUBTFUL: f64 = 1e-6;

/// `Nonconvex` if f bends down somewhere in Y, and else `Unknown`: samples can never prove convexity.
///
/// x is varied only between finite bounds. Elsewhere a run might never go where the samples went.
pub fn sampled_convexity(problem: &dyn Problem) -> Convexity {
    let Some(second_order) = problem.second_order() else { return Convexity::Unknown };
    let (mut curvature, mut random) = (second_order.curvature(Level::Lower), Random::new(0, "convexity"));
    let (start_x, start_y, x_bounds) = (problem.start_x(), problem.start_y(), problem.x_bounds());
    let count = POINTS.min(WORK / (LANCZOS_STEPS * start_y.len()));
    let is_closed = |i: usize| x_bounds.is_some_and(|bounds| (bounds.max()[i] - bounds.min()[i]).is_finite());
    let xs = scatter(&start_x, x_bounds, count, &mut random).into_iter().map(|drawn| {
        Vector::from_shape_fn(drawn.len(), |i| if is_closed(i) { drawn[i] } else { start_x[i] })
    });
    let mut points = xs.zip(scatter(&start_y, problem.y_bounds(), count, &mut random));
    let mut bends_down = |x: &Vector, y: &Vector| {
        curvature.move_to(x, y);
        let Spectrum { least, greatest } =
            extreme_eigenvalues(y.len(), LANCZOS_STEPS, |v, out| curvature.hessian_product(v, out));
        least < -DOUBTFUL * greatest.abs()
    };
    if points.any(|(x, y)| bends_down(&x, &y)) || bends_down(&start_x, &start_y) {
        Convexity::Nonconvex
    } else {
        Convexity::Unknown
    }
}
