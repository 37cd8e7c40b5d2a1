//! Finds y at one x, for a smooth lower problem.

use bilevel_core::setting::{Count, Fraction, Positive};
use bilevel_core::{Checked, Failure, Gradients, Level, Oracles, State, Stateful, Vector, VectorExt};
use bilevel_linalg::Spectrum;

use super::nesterov::{Nesterov, Step};
use super::newton::Newton;
use crate::step::CurvatureEstimator;

const MOST_STEPS: usize = 200_000;
/// How often a solve may begin again with a derived step that is a quarter as long.
const MOST_RETRIES: usize = 8;

/// Newton's method or Nesterov's, on f.
pub struct InnerSolver<'p> {
    gradients: &'p dyn Gradients,
    newton: Option<Newton<'p>>,
    size: Option<f64>,
    momentum: Option<f64>,
    steps: Option<usize>,
    nesterov: Nesterov,
    gradient: Vector,
    /// Where the current solve began.
    entry: Vector,
    /// The largest solution so far, against which one near 0 is measured.
    y_scale: f64,
}

impl<'p> InnerSolver<'p> {
    /// Newton's method with preconditioned conjugate gradients, which always runs to the accuracy asked for.
    pub fn newton(oracles: &'p Oracles<'p>) -> Checked<Self> {
        let (solver, epsilon) =
            (Self::nesterov(oracles, None, None, None)?, oracles.problem().hints().epsilon);
        Ok(Self { newton: Some(Newton::new(solver.gradients, solver.entry.len(), epsilon)), ..solver })
    }

    /// Gradient steps whose momentum restarts on every call. Left out, their size is 1/L, the momentum suits the
    /// condition number, and they run to the accuracy asked for.
    pub fn nesterov(
        oracles: &'p Oracles<'p>,
        size: Option<Positive>,
        momentum: Option<Fraction>,
        steps: Option<Count>,
    ) -> Checked<Self> {
        let y = oracles.problem().start_y();
        Ok(Self {
            gradients: oracles.gradients()?,
            newton: None,
            size: size.map(Positive::get),
            momentum: momentum.map(Fraction::get),
            steps: steps.map(Count::get),
            nesterov: Nesterov { anchor: y.clone() },
            gradient: y.clone(),
            entry: y,
            y_scale: 0.0,
        })
    }

    /// Whether a step size is derived, so that backing off shortens it.
    pub fn derives_its_step(&self) -> bool {
        self.newton.is_none() && self.size.is_none()
    }

    /// The gradient step at (x, y). Nothing is measured if both of its parts were given.
    pub fn step(&self, of_f: &mut CurvatureEstimator<'_>, x: &Vector, y: &Vector) -> Result<Step, Failure> {
        match (self.size, self.momentum) {
            (Some(size), Some(momentum)) => Ok(Step { size, momentum }),
            _ => Ok(self.within(of_f.bounds(x, y)?)),
        }
    }

    /// Moves y towards the solution at x, to a relative `accuracy`. Returns the norm of the last lower gradient.
    pub fn solve(
        &mut self,
        curvature: &mut CurvatureEstimator<'_>,
        x: &Vector,
        y: &mut Vector,
        accuracy: f64,
    ) -> Result<f64, Failure> {
        if let Some(newton) = &mut self.newton {
            newton.solve(curvature.hessian(), x, y, accuracy)?;
            return Ok(newton.gradient.norm());
        }
        if let Some(steps) = self.steps {
            let step = self.step(curvature, x, y)?;
            self.nesterov.anchor.assign(y);
            (0..steps).for_each(|_| self.descend(x, y, step));
            return if y.is_finite() { Ok(self.gradient.norm()) } else { Err(Failure::NonFinite("y")) };
        }
        let mut bounds = curvature.bounds(x, y)?;
        self.entry.assign(y);
        // L was measured where y begins, and f may bend far more on the way.
        for _ in 0..MOST_RETRIES {
            let enough = (accuracy * bounds.least).max(curvature.rounding() * bounds.greatest);
            match self.converge(x, y, self.within(bounds), enough) {
                Err(Failure::NonFinite(_)) if self.size.is_none() => bounds.greatest *= 4.0,
                solved => return solved,
            }
            y.assign(&self.entry);
        }
        Err(Failure::NonFinite("y"))
    }

    fn within(&self, bounds: Spectrum) -> Step {
        let size = self.size.unwrap_or(1.0 / bounds.greatest);
        self.momentum.map_or(Step::accelerated(size, bounds.least), |momentum| Step { size, momentum })
    }

    fn descend(&mut self, x: &Vector, y: &mut Vector, step: Step) {
        self.gradients.gradient_y(Level::Lower, x, y, &mut self.gradient);
        self.nesterov.step(y, &self.gradient, step);
    }

    /// Steps until `|f_y|`, which is at least mu times the error of y, is within `enough` of y's size.
    fn converge(&mut self, x: &Vector, y: &mut Vector, step: Step, enough: f64) -> Result<f64, Failure> {
        let entry_size = y.norm().max(self.y_scale);
        self.nesterov.anchor.assign(y);
        for _ in 0..MOST_STEPS {
            self.descend(x, y, step);
            let residual = self.gradient.norm();
            if !(residual + y.norm()).is_finite() {
                return Err(Failure::NonFinite("y"));
            }
            if residual <= enough * y.norm().max(entry_size) {
                y.assign(&self.nesterov.anchor);
                self.y_scale = self.y_scale.max(y.norm());
                return Ok(residual);
            }
        }
        Err(Failure::Unsolved { what: "the lower problem", steps: MOST_STEPS })
    }
}

impl Stateful for InnerSolver<'_> {
    fn state(&mut self, state: &mut State<'_>) {
        if self.newton.is_none() {
            state.number("y_scale", &mut self.y_scale);
        }
    }
}
