//! Finds a local minimiser of `f + g + blend F` over Y to full precision: Newton steps on the current face, and a
//! proximal gradient step whenever one of those was cut short, which changes the face and ensures descent.

use bilevel_core::{Checked, Curvature, Failure, Level, Oracles, Random, Vector, VectorExt};
use bilevel_linalg::{Breakdown, CgLimits, ConjugateGradient, SymmetricOperator};
use bilevel_solvers::LowerObjective;

use super::face::Face;

const MOST_STEPS: usize = 300;
/// Trials of one line search, each this many times shorter than the last.
const MOST_TRIALS: usize = 40;
const SHRINK: f64 = 4.0;
const SUFFICIENT_DECREASE: f64 = 1e-4;
/// The relative residual of a Newton step.
const FORCING: f64 = 1e-6;
/// Growth of y that shows the objective to have no minimum.
const RUNAWAY_GROWTH: f64 = 1e15;

/// A value of y, with the objective and the gradient of its smooth part.
#[derive(Clone)]
pub(super) struct Point {
    pub(super) y: Vector,
    pub(super) value: f64,
    pub(super) gradient: Vector,
}

pub(super) struct Solver<'p> {
    pub(super) lower: LowerObjective<'p>,
    pub(super) face: Face<'p>,
    /// Where the last solve ended, also if it failed.
    pub(super) here: Point,
    /// A fixed direction with entries from 1/2 to 1 in size, which is special to no problem.
    pub(super) generic: Vector,
    pub(super) epsilon: f64,
    accuracy: f64,
    blend: f64,
    trial: Point,
    cg: ConjugateGradient,
    pub(super) step: Vector,
    /// The largest size of each entry during this solve, against which one near 0 is measured.
    sizes: Vector,
    pub(super) work: Vector,
}

/// What came of a Newton step.
#[derive(PartialEq)]
enum Taken {
    Whole,
    Part,
    Nothing,
}

impl<'p> Solver<'p> {
    pub(super) fn new(oracles: &'p Oracles<'p>) -> Checked<Self> {
        let (size, hints) = (oracles.problem().start_y().len(), oracles.problem().hints());
        let (zeros, mut random) = (|| Vector::zeros(size), Random::new(0, "generic"));
        let here = Point { y: zeros(), value: f64::NAN, gradient: zeros() };
        Ok(Self {
            lower: LowerObjective::new(oracles)?,
            face: Face::new(oracles)?,
            generic: (0..size).map(|_| random.uniform(0.5, 1.0).copysign(random.normal())).collect(),
            epsilon: hints.epsilon,
            accuracy: hints.finest_accuracy(),
            blend: 0.0,
            trial: here.clone(),
            here,
            cg: ConjugateGradient::new(size),
            step: zeros(),
            sizes: zeros(),
            work: zeros(),
        })
    }

    /// Moves to y, and linearises there.
    pub(super) fn stand_at(&mut self, x: &Vector, y: &Vector, blend: f64) -> Result<(), Failure> {
        self.blend = blend;
        self.trial.y.assign(y);
        self.lower.project(&mut self.trial.y);
        if self.try_out(x) == f64::INFINITY {
            // The term may be the indicator of a set that y is not in yet.
            self.lower.prox(x, 1.0, &mut self.trial.y);
            self.try_out(x);
        }
        self.accept(x);
        if self.here.value.is_finite() { Ok(()) } else { Err(Failure::NonFinite("the lower objective")) }
    }

    /// Descends from `start`, and ends linearised at the result.
    pub(super) fn solve(&mut self, x: &Vector, start: &Vector, blend: f64) -> Result<(), Failure> {
        self.sizes.fill(0.0);
        self.stand_at(x, start, blend)?;
        let limit = RUNAWAY_GROWTH * (1.0 + start.norm() + x.norm());
        let (mut pace, mut last_length) = (None, f64::INFINITY);
        for steps in 0..MOST_STEPS {
            if self.here.y.norm() > limit || self.here.value < -f64::MAX.sqrt() {
                return Err(Failure::Unbounded("y"));
            }
            if self.face.residual.max_norm() == 0.0 {
                return Ok(());
            }
            let is_definite = self.find_newton_step();
            let length = self.relative_length();
            // Values cannot show the gain of such a step, but the steps themselves show convergence.
            let is_fine =
                is_definite && (length <= self.epsilon.powf(0.25) || self.promised() <= self.noise());
            if is_fine && length >= last_length {
                return Ok(());
            }
            last_length = if is_fine { length } else { f64::INFINITY };
            let taken = self.take_newton_step(x, is_fine);
            if is_definite && length <= self.accuracy {
                return Ok(());
            }
            let is_clean = is_definite && taken == Taken::Whole;
            if !is_clean && !self.take_gradient_step(x, &mut pace) && taken == Taken::Nothing {
                return if is_fine || self.is_rounding() { Ok(()) } else { Err(unsolved(steps)) };
            }
        }
        Err(unsolved(MOST_STEPS))
    }

    /// Solves `B step = work` from 0, and returns the relative residual.
    pub(super) fn solve_on_face(&mut self, tolerance: f64) -> Result<f64, Breakdown> {
        self.face.restrict(&mut self.work);
        self.step.fill(0.0);
        let limits = CgLimits::until(tolerance, self.step.len());
        self.cg.solve(&mut self.face, &self.work, &mut self.step, limits).map(|outcome| outcome.residual)
    }

    /// Whether the current point is a strict minimiser on its face. A generic system reaches every direction.
    pub(super) fn is_strict(&mut self) -> bool {
        let tolerance = self.epsilon.sqrt();
        self.work.assign(&self.generic);
        self.solve_on_face(tolerance).is_ok_and(|left| left <= tolerance)
    }

    /// Sets `step`, and says whether B was positive definite. If not, the step is still one of descent.
    fn find_newton_step(&mut self) -> bool {
        self.work.assign(&self.face.residual);
        self.face.symmetrise(&mut self.work);
        let solved = self.solve_on_face(FORCING);
        if solved.is_err() && self.step.max_norm() == 0.0 {
            self.face.precondition(&self.work, &mut self.step);
        }
        solved.is_ok_and(|left| left < 0.5)
    }

    fn take_newton_step(&mut self, x: &Vector, is_fine: bool) -> Taken {
        for trials in 0..MOST_TRIALS {
            self.trial.y.assign(&self.here.y);
            self.trial.y -= &self.step;
            self.lower.project(&mut self.trial.y);
            if let Some(step) = self.face.step {
                // A prox puts the entries that it holds exactly on their kinks.
                self.try_out(x);
                self.trial.y.scaled_add(-step, &self.trial.gradient);
                self.lower.prox(x, step, &mut self.trial.y);
            }
            let gained = self.here.value - self.try_out(x);
            let enough = self.noise().max(SUFFICIENT_DECREASE * self.promised());
            if (is_fine && gained.is_finite()) || gained > enough {
                self.accept(x);
                return if trials == 0 { Taken::Whole } else { Taken::Part };
            }
            self.step /= SHRINK;
            if self.promised() <= self.noise() || self.relative_length() <= self.accuracy {
                break;
            }
        }
        Taken::Nothing
    }

    /// Its step size grows while it succeeds, which carries y across a linear or concave stretch.
    fn take_gradient_step(&mut self, x: &Vector, pace: &mut Option<f64>) -> bool {
        let mut step = pace.take().unwrap_or(0.1 * (1.0 + self.here.y.norm()) / self.face.residual.norm());
        step = step.min(0.5 / self.lower.weak_convexity()).min(f64::MAX);
        for _ in 0..MOST_TRIALS {
            self.lower.descend(x, &self.here.y, &self.here.gradient, step, &mut self.trial.y);
            let promised = self.trial.y.distance(&self.here.y).powi(2) / step;
            if promised <= self.noise() {
                break;
            }
            if self.here.value - self.try_out(x) > self.noise().max(SUFFICIENT_DECREASE * promised) {
                self.accept(x);
                *pace = Some(SHRINK * step);
                return true;
            }
            step /= SHRINK;
        }
        false
    }

    /// Whether rounding explains a residual that no step can lower. A kink in f leaves a larger one.
    fn is_rounding(&mut self) -> bool {
        self.step.assign(&self.generic);
        self.step *= &self.sizes;
        self.face.curvature.hessian_product(&self.step, &mut self.work);
        let residual = self.face.residual.norm();
        residual <= self.epsilon.powf(0.4) * self.work.norm()
            || 0.01 * residual * (1.0 + self.here.y.norm()) <= self.noise()
    }

    /// Evaluates the trial point. Its value is NaN if its gradient is.
    fn try_out(&mut self, x: &Vector) -> f64 {
        let Point { y, value, gradient } = &mut self.trial;
        *value = self.lower.value_and_gradient_y(x, y, gradient);
        if self.blend > 0.0 {
            *value +=
                self.blend * self.lower.gradients.value_and_gradient_y(Level::Upper, x, y, &mut self.work);
            gradient.scaled_add(self.blend, &self.work);
        }
        if gradient.iter().any(|slope| slope.is_nan()) {
            *value = f64::NAN;
        }
        *value
    }

    fn accept(&mut self, x: &Vector) {
        std::mem::swap(&mut self.here, &mut self.trial);
        self.sizes.zip_mut_with(&self.here.y, |size, entry| *size = size.max(entry.abs()));
        self.face.move_to(x, &self.here.y, &self.here.gradient, self.blend);
    }

    /// The longest entry of the step, each in its own units.
    fn relative_length(&self) -> f64 {
        let floor = self.epsilon.sqrt() * self.sizes.max_norm() + f64::MIN_POSITIVE;
        let entries = self.step.iter().zip(&self.sizes);
        entries.fold(0.0, |longest, (step, size)| (step.abs() / (size + floor)).max(longest))
    }

    fn promised(&self) -> f64 {
        self.face.residual.dot(&self.step).abs()
    }

    fn noise(&self) -> f64 {
        10.0 * self.epsilon * self.here.value.abs()
    }
}

fn unsolved(steps: usize) -> Failure {
    Failure::Unsolved { what: "the lower problem", steps }
}
