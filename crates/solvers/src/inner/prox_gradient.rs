//! Solves a lower problem that may be nonsmooth, bounded or nonconvex, by accelerated proximal gradient steps
//! (Beck and Teboulle 2009) whose momentum restarts when it points uphill (O'Donoghue and Candes 2015).

use std::time::Instant;

use bilevel_core::{Failure, Level, Oracles, Problem, Random, Vector, VectorExt};

use super::objective::LowerObjective;

/// The most steps are this over the size of y, within the limits below.
const WORK: usize = 100_000_000;
const STEP_LIMITS: (usize, usize) = (1000, 50_000);
/// A step is shorter than the error that it leaves by up to the condition number, so the solve aims this much finer
/// than it was asked to. If the steps run out, what was asked for is enough.
const MARGIN: f64 = 100.0;
/// The share of its size by which y first moves, and by which it is nudged off a possible saddle.
const FIRST_MOVE: f64 = 1e-2;
const NUDGE: f64 = 1e-3;
const GROWTH: f64 = 1.1;

/// The local minimiser of `f + g` over Y at x that descent reaches from `start`, or `None` for a problem without
/// gradients. `accuracy` is the length of the last step, as a share of the size of y.
///
/// Directions in which the objective is flat keep their values. Unless the problem is known to be convex, a
/// stationary point counts only if a nudge does not lead to a lower one.
pub fn descend_lower(
    problem: &dyn Problem,
    x: &Vector,
    start: &Vector,
    accuracy: f64,
) -> Option<Result<Vector, Failure>> {
    descend_lower_until(problem, [x, start], accuracy, None)
}

/// As [`descend_lower`], which fails at a deadline.
#[doc(hidden)]
pub fn descend_lower_until(
    problem: &dyn Problem,
    [x, start]: [&Vector; 2],
    accuracy: f64,
    deadline: Option<Instant>,
) -> Option<Result<Vector, Failure>> {
    let (oracles, epsilon) = (Oracles::new(problem), problem.hints().epsilon);
    let descent = Descent { lower: LowerObjective::new(&oracles).ok()?, x, accuracy, epsilon, deadline };
    let is_convex = problem.convexity().is_convex();
    let settle = |end: End| if is_convex || !end.is_exact { Ok(end.y) } else { descent.leave_saddle(end) };
    Some(descent.solve(start).and_then(settle))
}

struct Descent<'a> {
    lower: LowerObjective<'a>,
    x: &'a Vector,
    accuracy: f64,
    epsilon: f64,
    deadline: Option<Instant>,
}

struct End {
    y: Vector,
    value: f64,
    /// Whether it was reached before the steps ran out.
    is_exact: bool,
}

impl Descent<'_> {
    fn leave_saddle(&self, end: End) -> Result<Vector, Failure> {
        let mut random = Random::new(0, "nudge");
        let mut shift = || random.uniform(0.5, 1.0).copysign(random.normal());
        let nudge = end.y.mapv(|entry| NUDGE * (1.0 + entry.abs()) * shift());
        for nudged in [&end.y + &nudge, &end.y - &nudge] {
            let other = self.solve(&nudged)?;
            let is_lower =
                end.value - other.value > self.epsilon.sqrt() * (end.value.abs() + other.value.abs());
            if is_lower && other.y.distance(&end.y) > 2.0 * nudge.norm() {
                return Ok(other.y);
            }
        }
        Ok(end.y)
    }

    fn solve(&self, start: &Vector) -> Result<End, Failure> {
        let Self { lower, x, .. } = *self;
        let most_steps = (WORK / start.len().max(1)).clamp(STEP_LIMITS.0, STEP_LIMITS.1);
        let aim = (self.accuracy / MARGIN).max(4.0 * self.epsilon);
        let longest_step = (0.5 / lower.weak_convexity()).min(f64::MAX.sqrt());
        let mut y = start.clone();
        lower.project(&mut y);
        let [mut ahead, mut gradient, mut next, mut next_ahead, mut next_gradient] =
            [(); 5].map(|()| y.clone());
        lower.gradients.gradient_y(Level::Lower, x, &ahead, &mut gradient);
        if !gradient.is_finite() {
            return Err(Failure::NonFinite("the lower objective"));
        }
        let mut step = (FIRST_MOVE * (1.0 + y.norm()) / gradient.norm()).min(longest_step);
        let (mut size, mut length, mut run) = (y.norm(), f64::INFINITY, 0.0);
        let mut is_exact = false;
        for _ in 0..most_steps {
            if self.deadline.is_some_and(|deadline| Instant::now() >= deadline) {
                let message = "it would take longer than the run; raise `stop.seconds`, or limit `stop.iterations` instead";
                return Err(Failure::Other(message.to_owned()));
            }
            lower.descend(x, &ahead, &gradient, step, &mut next);
            let uphill: f64 = ahead.iter().zip(&next).zip(&y).map(|((a, n), y)| (a - n) * (n - y)).sum();
            let momentum = if uphill > 0.0 { 0.0 } else { run / (run + 3.0) };
            next_ahead.assign(&next);
            next_ahead.zip_mut_with(&y, |entry, &behind| *entry += momentum * (*entry - behind));
            lower.project(&mut next_ahead);
            lower.gradients.gradient_y(Level::Lower, x, &next_ahead, &mut next_gradient);

            // Gradients show the curvature long after rounding has hidden it in values.
            let (bend, moved) = (step * next_gradient.distance(&gradient), next_ahead.distance(&ahead));
            if bend > moved || bend.is_nan() {
                step /= 2.0;
                continue;
            }
            (length, size) = (next.distance(&ahead), size.max(next.norm()));
            run = if uphill > 0.0 { 0.0 } else { run + 1.0 };
            std::mem::swap(&mut y, &mut next);
            std::mem::swap(&mut ahead, &mut next_ahead);
            std::mem::swap(&mut gradient, &mut next_gradient);
            if size > 1e15 * (1.0 + start.norm() + x.norm()) {
                let message = "the lower objective has no minimum at this x; bound y, or add a ridge term";
                return Err(Failure::Other(message.to_owned()));
            }
            is_exact = length <= aim * size;
            if is_exact {
                break;
            }
            if 4.0 * bend < moved {
                step = (GROWTH * step).min(longest_step);
            }
        }
        if !is_exact && length > self.accuracy * size {
            return Err(Failure::Other(format!(
                "{most_steps} proximal gradient steps did not reach a stationary point; scale the data, or add a ridge term"
            )));
        }
        Ok(End { value: lower.value_and_gradient_y(x, &y, &mut gradient), y, is_exact })
    }
}
