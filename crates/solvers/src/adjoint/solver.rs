//! Solves `H v = b` on the whole lower objective.

use bilevel_core::setting::{Count, Positive};
use bilevel_core::{Failure, Vector, VectorExt, Warnings, stateful};
use bilevel_linalg::{CgLimits, ConjugateGradient};

use crate::step::CurvatureEstimator;

/// A fixed number of conjugate-gradient steps ends early at this residual, where the next would divide 0 by 0.
const EXHAUSTED: f64 = 1e-14;
const MOST_NEUMANN_STEPS: usize = 200_000;

/// Conjugate gradients or the Neumann series, each solve from the last one's v.
pub struct AdjointSolver {
    /// The latest solution. Set it to 0 for a cold start.
    pub v: Vector,
    method: Method,
    steps: Option<usize>,
    step_is_checked: bool,
}

enum Method {
    ConjugateGradients(ConjugateGradient),
    Neumann { step: Option<f64>, residual: Vector, warnings: Warnings },
}

impl AdjointSolver {
    /// For a y of this size. With `steps` left out, it runs to the accuracy asked for, under the problem's
    /// preconditioner.
    pub fn conjugate_gradients(size: usize, steps: Option<Count>) -> Self {
        let method = Method::ConjugateGradients(ConjugateGradient::new(size));
        Self { v: Vector::zeros(size), method, steps: steps.map(Count::get), step_is_checked: false }
    }

    /// `v -= step (H v - b)`. Left out, the step is 1/L, and the steps run to the accuracy asked for. Errors and
    /// warnings call the step `linear_step`.
    pub fn neumann(size: usize, steps: Option<Count>, step: Option<Positive>, warnings: &Warnings) -> Self {
        let (step, residual, warnings) = (step.map(Positive::get), Vector::zeros(size), warnings.clone());
        let method = Method::Neumann { step, residual, warnings };
        Self { method, ..Self::conjugate_gradients(size, steps) }
    }

    /// Whether a step size is derived, so that backing off shortens it.
    pub fn derives_its_step(&self) -> bool {
        matches!(self.method, Method::Neumann { step: None, .. })
    }

    /// Improves v, and returns its relative residual. It leaves the [Hessian](CurvatureEstimator::hessian) at (x, y).
    /// After a failure v is 0, so that the next solve is unharmed.
    pub fn solve(
        &mut self,
        curvature: &mut CurvatureEstimator<'_>,
        [x, y]: [&Vector; 2],
        b: &Vector,
        accuracy: f64,
    ) -> Result<f64, Failure> {
        curvature.hessian().move_to(x, y);
        self.improve(curvature, [x, y], b, accuracy).inspect_err(|_| self.v.fill(0.0))
    }

    fn improve(
        &mut self,
        curvature: &mut CurvatureEstimator<'_>,
        [x, y]: [&Vector; 2],
        b: &Vector,
        accuracy: f64,
    ) -> Result<f64, Failure> {
        let Self { v, method, steps, step_is_checked } = self;
        let (given, residual, warnings) = match method {
            Method::Neumann { step, residual, warnings } => (*step, residual, &*warnings),
            Method::ConjugateGradients(solver) => {
                let fixed =
                    steps.map(|steps| CgLimits { steps, tolerance: EXHAUSTED, preconditioned: false });
                let limits = fixed.unwrap_or(CgLimits::until(accuracy, v.len()));
                let outcome = solver.solve(curvature.hessian(), b, v, limits)?;
                let is_short = steps.is_none() && outcome.residual > accuracy;
                let unsolved = Failure::Unsolved { what: "the linear system", steps: outcome.steps };
                return if is_short { Err(unsolved) } else { Ok(outcome.residual) };
            }
        };
        let step = given.map_or_else(|| curvature.bounds(x, y).map(|bounds| 1.0 / bounds.greatest), Ok)?;
        if !std::mem::replace(step_is_checked, true) && given.is_some() {
            check_step(step, curvature.local(x, y)?.greatest, warnings)?;
        }
        let (target, mut first, mut last) = (b.norm(), None, 0.0);
        if target == 0.0 {
            v.fill(0.0);
            return Ok(0.0);
        }
        for _ in 0..steps.unwrap_or(MOST_NEUMANN_STEPS) {
            curvature.hessian().hessian_product(v, residual);
            *residual -= b;
            v.scaled_add(-step, residual);
            last = residual.norm() / target;
            // While step H has its spectrum in [0, 2], the residual cannot grow.
            if last > 1.01 * *first.get_or_insert(last) + curvature.rounding().sqrt() || last.is_nan() {
                let spectrum = curvature.local(x, y)?;
                given.map_or(Ok(()), |step| check_step(step, spectrum.greatest, warnings))?;
                let growing = Failure::Unbounded("the Neumann series");
                return Err(if spectrum.least < 0.0 { Failure::Indefinite } else { growing });
            }
            if steps.is_none() && last <= accuracy {
                return Ok(last);
            }
        }
        steps.map(|_| last).ok_or(Failure::Unsolved { what: "the Neumann series", steps: MOST_NEUMANN_STEPS })
    }
}

/// A short series hides its divergence, so a given step is held against the spectrum itself.
fn check_step(step: f64, greatest: f64, warnings: &Warnings) -> Result<(), Failure> {
    if step * greatest >= 2.0 * (1.0 - 1e-12) {
        return Err(Failure::StepTooLong { setting: "linear_step", step, limit: 2.0 / greatest });
    }
    if step * greatest > 1.0 + 1e-9 {
        warnings.add("`linear_step` is above 1/L, the limit of the theory; the series diverges from 2/L on");
    }
    Ok(())
}

stateful!(AdjointSolver => v: vector("v"), step_is_checked: flag("step_is_checked"));
