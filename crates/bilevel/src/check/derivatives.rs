//! A problem's derivatives against central differences.

use bilevel_core::{Bounds, Constraints, Gradients, Level, Problem, Random, SecondOrder, Vector, VectorExt};
use serde::Serialize;

use super::minibatches::error_of_mean;

/// The random directions along which each derivative is tried.
const DIRECTIONS: usize = 2;

/// How well one oracle agrees with finite differences of another.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct DerivativeCheck {
    /// The oracle, such as `lower gradient_y`.
    pub oracle: String,
    /// The largest relative error beyond rounding.
    pub error: f64,
    /// Whether that is small enough for the problem's precision.
    pub passed: bool,
}

/// Differences along a line, for oracles of one precision.
#[derive(Clone, Copy)]
pub(super) struct Differences {
    pub(super) epsilon: f64,
}

impl Differences {
    /// The relative error of `claimed` as the derivative of `function` at 0. `typical` is the least size that it
    /// is measured against, since a random direction can make a slope small by chance.
    pub(super) fn error(
        self,
        claimed: &Vector,
        typical: f64,
        mut function: impl FnMut(f64) -> Vector,
    ) -> f64 {
        let mut error_at = |step: f64| {
            let (ahead, behind) = (function(step), function(-step));
            let rounding = self.epsilon * (ahead.norm() + behind.norm()) / step;
            let slope = (ahead - behind) / (2.0 * step);
            let size = slope.norm().max(claimed.norm()).max(typical).max(rounding / self.tolerance());
            if slope == claimed { 0.0 } else { slope.distance(claimed) / size }
        };
        // The best step depends on the curvature. A wrong derivative is wrong at all of them.
        let mut least = f64::INFINITY;
        for factor in [1.0, 0.1, 10.0, 0.01] {
            least = least.min(error_at(factor * self.epsilon.cbrt()));
            if least <= 0.01 * self.tolerance() {
                break;
            }
        }
        least
    }

    fn tolerance(self) -> f64 {
        self.epsilon.cbrt()
    }

    pub(super) fn verdict(self, oracle: String, error: f64) -> DerivativeCheck {
        DerivativeCheck { oracle, error, passed: error <= self.tolerance() }
    }
}

/// A point, and a direction for each of its halves.
struct Probe {
    x: Vector,
    y: Vector,
    along_x: Vector,
    along_y: Vector,
    differences: Differences,
}

/// Compares every derivative that a problem offers with central differences, at random points near its start.
pub fn check_derivatives(problem: &dyn Problem, random: &mut Random) -> Vec<DerivativeCheck> {
    let differences = Differences { epsilon: problem.hints().epsilon };
    let mut worst: Vec<(String, f64)> = Vec::new();
    for _ in 0..DIRECTIONS {
        // Not the start itself: at y = 0, many a wrong term vanishes.
        let (x, along_x) = nearby(problem.start_x(), problem.x_bounds(), random);
        let (y, along_y) = nearby(problem.start_y(), problem.y_bounds(), random);
        for (place, (oracle, error)) in
            (Probe { x, y, along_x, along_y, differences }).errors(problem).into_iter().enumerate()
        {
            match worst.get_mut(place) {
                Some((_, known)) => *known = known.max(error),
                None => worst.push((oracle, error)),
            }
        }
    }
    worst.into_iter().map(|(oracle, error)| differences.verdict(oracle, error)).collect()
}

/// A random point near `start` and strictly within the bounds, and a direction that short steps can take from it.
pub(super) fn nearby(mut point: Vector, bounds: Option<&Bounds>, random: &mut Random) -> (Vector, Vector) {
    let mut direction = Vector::zeros(point.len());
    for (i, (entry, along)) in point.iter_mut().zip(&mut direction).enumerate() {
        let reach = 0.2 * (1.0 + entry.abs());
        let within = |value: f64| bounds.map_or(value, |bounds| bounds.clamp(i, value));
        let (low, high) = (within(*entry - reach), within(*entry + reach));
        *entry = low + (high - low) * random.uniform(0.1, 0.9);
        *along = (high - low) * random.normal();
    }
    (point, direction)
}

impl Probe {
    fn errors(&self, problem: &dyn Problem) -> Vec<(String, f64)> {
        let mut errors = Vec::new();
        for (level, name) in [(Level::Upper, "upper"), (Level::Lower, "lower")] {
            let Some(gradients) = problem.gradients() else { break };
            let second = problem.second_order().map(|second| self.second_order(gradients, second, level));
            let all = self.first_order(gradients, level).into_iter().chain(second.into_iter().flatten());
            errors.extend(all.map(|(oracle, error)| (format!("{name} {oracle}"), error)));
            let of_mean = error_of_mean(problem, level, [&self.x, &self.y, &self.along_y]);
            errors.extend(of_mean.map(|error| (format!("{name} minibatches"), error)));
            errors.extend(
                problem
                    .constraints(level)
                    .map(|rows| (format!("{name} constraints"), self.of_jacobian(rows))),
            );
        }
        if let Some(term) = problem.lower_term() {
            let gradient = filled(self.x.len(), |out| term.gradient_x(&self.x, &self.y, out));
            let error = self.slope_error(&gradient, &self.along_x, |t| term.value(&self.x_at(t), &self.y));
            errors.push(("lower term gradient_x".to_owned(), error));
        }
        errors
    }

    fn of_jacobian(&self, rows: &dyn Constraints) -> f64 {
        let (count, along) = (rows.relations().len(), [self.along_x.flat(), self.along_y.flat()].concat());
        let mut jacobian = vec![0.0; count * along.len()];
        rows.jacobian(&self.x, &self.y, &mut jacobian);
        let slopes = jacobian.chunks(along.len()).map(|row| row.iter().zip(&along).map(|(a, b)| a * b).sum());
        let values = |t| filled(count, |out| rows.values(&self.x_at(t), &self.y_at(t), out.flat_mut()));
        self.differences.error(&slopes.collect(), 0.0, values)
    }

    fn x_at(&self, t: f64) -> Vector {
        &self.x + t * &self.along_x
    }

    fn y_at(&self, t: f64) -> Vector {
        &self.y + t * &self.along_y
    }

    fn slope_error(&self, gradient: &Vector, along: &Vector, function: impl Fn(f64) -> f64) -> f64 {
        let claimed = Vector::from_elem(1, gradient.dot(along));
        self.differences.error(&claimed, (gradient * along).norm(), |t| Vector::from_elem(1, function(t)))
    }

    fn first_order(&self, gradients: &dyn Gradients, level: Level) -> [(&'static str, f64); 3] {
        let Self { x, y, along_x, along_y, .. } = self;
        let in_x = filled(x.len(), |out| gradients.gradient_x(level, x, y, out));
        let in_y = filled(y.len(), |out| gradients.gradient_y(level, x, y, out));
        let mut joint = Vector::from_elem(y.len(), f64::NAN);
        let (joint_value, value) =
            (gradients.value_and_gradient_y(level, x, y, &mut joint), gradients.value(level, x, y));
        let relative = |difference: f64, size: f64| if difference == 0.0 { 0.0 } else { difference / size };
        let disagreement =
            relative(joint.distance(&in_y), in_y.norm()) + relative((joint_value - value).abs(), value.abs());
        [
            ("gradient_x", self.slope_error(&in_x, along_x, |t| gradients.value(level, &self.x_at(t), y))),
            ("gradient_y", self.slope_error(&in_y, along_y, |t| gradients.value(level, x, &self.y_at(t)))),
            ("value_and_gradient_y", if disagreement.is_nan() { f64::INFINITY } else { disagreement }),
        ]
    }

    /// Both products are derivatives along y: of the gradient in y, and of the gradient in x.
    fn second_order(
        &self,
        gradients: &dyn Gradients,
        second: &dyn SecondOrder,
        level: Level,
    ) -> [(&'static str, f64); 2] {
        let Self { x, y, along_y, differences, .. } = self;
        let mut curvature = second.curvature(level);
        curvature.move_to(x, y);
        let hessian = filled(y.len(), |out| curvature.hessian_product(along_y, out));
        let cross = filled(x.len(), |out| curvature.cross_product(along_y, out));
        let in_y = |t: f64| filled(y.len(), |out| gradients.gradient_y(level, x, &self.y_at(t), out));
        let in_x = |t: f64| filled(x.len(), |out| gradients.gradient_x(level, x, &self.y_at(t), out));
        [
            ("hessian_product", differences.error(&hessian, 0.0, in_y)),
            ("cross_product", differences.error(&cross, 0.0, in_x)),
        ]
    }
}

/// A vector as an oracle writes it. It starts as NaN, which shows up an oracle that adds to its buffer.
fn filled(size: usize, oracle: impl FnOnce(&mut Vector)) -> Vector {
    let mut out = Vector::from_elem(size, f64::NAN);
    oracle(&mut out);
    out
}
