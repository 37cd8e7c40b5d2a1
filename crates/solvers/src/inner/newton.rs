//! Solves a smooth lower problem to a tolerance, by Newton's method with conjugate gradients and a line search
//! (Nocedal and Wright 2006, algorithm 7.1).

use bilevel_core::{Curvature, Failure, Gradients, Level, Vector, VectorExt};
use bilevel_linalg::{Breakdown, CgLimits, ConjugateGradient};

const MOST_STEPS: usize = 200;
const MOST_HALVINGS: usize = 100;
const SUFFICIENT_DECREASE: f64 = 1e-4;
/// The relative residual to which a step is solved, until the gradient has fallen by more than this.
const LOOSEST_FORCING: f64 = 0.1;

pub(super) struct Newton<'p> {
    gradients: &'p dyn Gradients,
    epsilon: f64,
    cg: ConjugateGradient,
    /// That of f, at the last solution.
    pub(super) gradient: Vector,
    step: Vector,
    trial: Vector,
    trial_gradient: Vector,
}

impl<'p> Newton<'p> {
    pub(super) fn new(gradients: &'p dyn Gradients, size: usize, epsilon: f64) -> Self {
        let [gradient, step, trial, trial_gradient] = [(); 4].map(|()| Vector::zeros(size));
        Self { gradients, epsilon, cg: ConjugateGradient::new(size), gradient, step, trial, trial_gradient }
    }

    /// Improves y until a step, which estimates its error, is within `accuracy` of its size.
    pub(super) fn solve(
        &mut self,
        curvature: &mut (dyn Curvature + '_),
        x: &Vector,
        y: &mut Vector,
        accuracy: f64,
    ) -> Result<(), Failure> {
        let mut value = self.gradients.value_and_gradient_y(Level::Lower, x, y, &mut self.gradient);
        let (entry_size, entry_residual) = (y.norm(), self.gradient.norm());
        if !(value + entry_residual).is_finite() {
            return Err(Failure::NonFinite("the lower objective"));
        }
        let mut breakdown = None;
        for steps in 0..MOST_STEPS {
            let residual = self.gradient.norm();
            if residual == 0.0 {
                return Ok(());
            }
            curvature.move_to(x, y);
            let forcing = (residual / entry_residual).sqrt().clamp(LOOSEST_FORCING.powi(2), LOOSEST_FORCING);
            breakdown = self.find_step(curvature, y, forcing);
            if let Some(fault @ Breakdown::NonFinite) = breakdown {
                return Err(fault.into());
            }
            let (length, size) = (self.step.norm(), y.norm().max(entry_size));
            let promised = self.gradient.dot(&self.step);
            let Some(lower) = self.search(x, y, value) else {
                // Rounding hides any further gain, which is harmless if there was little left to gain.
                let is_short = length <= 10.0 * self.epsilon.sqrt() * size.max(1.0);
                let is_flat = promised <= self.noise(value);
                return if is_short || is_flat { Ok(()) } else { Err(unsolved(breakdown, steps)) };
            };
            value = lower;
            if breakdown.is_none() && length <= accuracy * size {
                return Ok(());
            }
        }
        Err(unsolved(breakdown, MOST_STEPS))
    }

    /// Solves `H step = gradient` roughly. Where H is not positive definite, the step is still one of descent.
    fn find_step(&mut self, curvature: &mut dyn Curvature, y: &Vector, forcing: f64) -> Option<Breakdown> {
        self.step.fill(0.0);
        let limits = CgLimits::until(forcing, y.len());
        let breakdown = self.cg.solve(curvature, &self.gradient, &mut self.step, limits).err();
        if breakdown.is_some() && self.step.max_norm() == 0.0 {
            self.step.scaled_add(0.1 * (1.0 + y.norm()) / self.gradient.norm(), &self.gradient);
        }
        breakdown
    }

    fn noise(&self, value: f64) -> f64 {
        100.0 * self.epsilon * value.abs()
    }

    /// Moves y against the step, halved as often as needed, and returns the new value.
    fn search(&mut self, x: &Vector, y: &mut Vector, value: f64) -> Option<f64> {
        let noise = self.noise(value);
        for _ in 0..MOST_HALVINGS {
            self.trial.assign(y);
            self.trial -= &self.step;
            let trial_value =
                self.gradients.value_and_gradient_y(Level::Lower, x, &self.trial, &mut self.trial_gradient);
            let (promised, gained) = (self.gradient.dot(&self.step), value - trial_value);
            // A value is often the small difference of large terms, which hide the gain of a short step.
            // The slope along the step then has to show it.
            let is_hidden = promised.max(gained.abs()) <= noise && gained.is_finite();
            let is_short = self.step.norm() <= self.epsilon.powf(0.25) * y.norm();
            let has_flattened = self.trial_gradient.dot(&self.step).abs() <= promised / 2.0;
            let has_gained = !is_hidden && gained > SUFFICIENT_DECREASE * promised;
            let is_better = has_gained || (has_flattened && (is_hidden || is_short));
            if is_better && (trial_value + self.trial_gradient.norm()).is_finite() {
                y.assign(&self.trial);
                std::mem::swap(&mut self.gradient, &mut self.trial_gradient);
                return Some(trial_value);
            }
            if is_hidden || self.step.norm() <= self.epsilon.powf(0.75) * y.norm() {
                break;
            }
            self.step *= 0.5;
        }
        None
    }
}

fn unsolved(breakdown: Option<Breakdown>, steps: usize) -> Failure {
    breakdown.map_or(Failure::Unsolved { what: "the lower problem", steps }, Failure::from)
}
