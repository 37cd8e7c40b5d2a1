//! What the line searches share: comparing two points whose values and gradients are inexact.

use bilevel_core::{Estimate, Failure, Hints, Objective, Plan, Progress, State, Stateful, Vector, VectorExt};

const SUFFICIENT_DECREASE: f64 = 1e-4;
/// Trial points of one search. Halving this often takes any move down to rounding.
pub(crate) const MOST_TRIALS: usize = 60;
/// A move below this share of x's size is rounding.
const LEAST_MOVE: f64 = 1e-15;
/// A move above this share of x's size may leap over a valley.
const LONG_MOVE: f64 = 1e-3;
/// A gradient that changes by its own size when x moves by this share is as good as 0.
const NOISE_MOVE: f64 = 1e-13;

/// Phi and its gradient at one point.
pub(crate) struct Point {
    pub(crate) x: Vector,
    pub(crate) gradient: Vector,
    pub(crate) value: f64,
    value_error: f64,
}

impl Point {
    fn new(size: usize) -> Self {
        Self { x: Vector::zeros(size), gradient: Vector::zeros(size), value: 0.0, value_error: 0.0 }
    }

    fn estimate(&mut self, objective: &mut Objective<'_>) -> Result<Estimate, Failure> {
        let estimate = objective.estimate(&self.x, &mut self.gradient)?;
        let missing =
            || Failure::Other("the estimator gave no value to search on; use the `adam` driver".to_owned());
        (self.value, self.value_error) = (estimate.value.ok_or_else(missing)?, estimate.value_error);
        Ok(estimate)
    }
}

/// The verdict on a trial point.
pub(crate) enum Trial {
    /// It lowers Phi + h enough.
    Better(Estimate),
    /// It does not, or could not be evaluated; try this share of the move next.
    Shorten(f64),
    /// It cannot be told from the current point.
    Negligible,
}

pub(crate) struct Search {
    pub(crate) here: Point,
    pub(crate) trial: Point,
    /// The trial point less the current one.
    pub(crate) shift: Vector,
    hints: Hints,
    /// The gradient's rounding level, if the first trial showed the start to be within it, and else 0.
    noise: Option<f64>,
    /// Why the latest trial could not be evaluated.
    obstacle: Option<Failure>,
}

impl Search {
    pub(crate) fn new(plan: &Plan) -> Self {
        let (here, trial, shift) = (Point::new(plan.size), Point::new(plan.size), Vector::zeros(plan.size));
        Self { here, trial, shift, hints: plan.hints, noise: None, obstacle: None }
    }

    /// Makes x the current point, and evaluates it.
    pub(crate) fn stand_at(
        &mut self,
        x: &Vector,
        objective: &mut Objective<'_>,
    ) -> Result<Estimate, Failure> {
        self.here.x.assign(x);
        self.shift.fill(0.0);
        self.here.estimate(objective).map(|estimate| self.with_noise(estimate))
    }

    /// The most that one entry may move.
    pub(crate) fn largest_move(&self) -> f64 {
        self.hints.largest_move.unwrap_or(10.0 * (self.hints.x_scale + self.here.x.max_norm()))
    }

    /// The step along `direction` that moves no entry by more than the problem's scale.
    pub(crate) fn first_step(&self, direction: &Vector) -> f64 {
        let (reach, slope) = (self.hints.x_scale.max(0.1 * self.here.x.max_norm()), direction.max_norm());
        if slope > 0.0 { reach.min(self.largest_move()) / slope } else { 1.0 }
    }

    /// Evaluates `self.trial.x`, and asks it for a share of the decrease that the current gradient promises.
    pub(crate) fn test(&mut self, objective: &mut Objective<'_>) -> Result<Trial, Failure> {
        self.shift.assign(&self.trial.x);
        self.shift -= &self.here.x;
        let least = |entry: f64| LEAST_MOVE * (entry.abs() + LEAST_MOVE * self.hints.x_scale);
        if self.shift.iter().zip(&self.here.x).all(|(shift, &entry)| shift.abs() <= least(entry)) {
            return Ok(Trial::Negligible);
        }
        let regularizer = objective.regularizer();
        let h_change = regularizer.value(&self.trial.x) - regularizer.value(&self.here.x);
        let slope = self.here.gradient.dot(&self.shift);
        let promised = slope + h_change;
        if promised >= 0.0 || promised.is_nan() {
            return Ok(Trial::Shorten(0.5));
        }
        let estimate = match self.trial.estimate(objective) {
            Ok(estimate) => estimate,
            Err(failure) if failure.is_local() => {
                self.obstacle = Some(failure);
                return Ok(Trial::Shorten(0.25));
            }
            Err(failure) => return Err(failure),
        };
        self.obstacle = None;
        self.note_noise();

        // Where the values' errors could hide the change, the mean of the two slopes gives it instead
        // (Hager and Zhang 2005). Over a long move they can promise what the values rule out.
        let by_slopes = (slope + self.trial.gradient.dot(&self.shift)) / 2.0;
        let is_ruled_out = self.shift.max_norm() > LONG_MOVE * self.x_size()
            && by_slopes.abs() > 1e3 * (self.trial.value_error + self.here.value_error);
        let change = self.visible_change().unwrap_or(if is_ruled_out { 0.0 } else { by_slopes }) + h_change;
        if change <= SUFFICIENT_DECREASE * promised {
            return Ok(Trial::Better(self.with_noise(estimate)));
        }
        // The minimiser of the parabola through what is known.
        Ok(Trial::Shorten((promised / (2.0 * (promised - change))).clamp(0.1, 0.5)))
    }

    /// The size against which a move of x is measured.
    pub(crate) fn x_size(&self) -> f64 {
        self.hints.x_scale + self.here.x.max_norm()
    }

    /// Whether the latest trial could not be evaluated.
    pub(crate) fn is_obstructed(&self) -> bool {
        self.obstacle.is_some()
    }

    /// Evaluates `self.trial.x` within the bounds, and returns the change of Phi: 0 if the errors could hide it,
    /// and `None` if the point cannot be evaluated.
    pub(crate) fn look(&mut self, objective: &mut Objective<'_>) -> Result<Option<f64>, Failure> {
        objective.regularizer().make_feasible(&mut self.trial.x);
        match self.trial.estimate(objective) {
            Ok(_) => Ok(Some(self.visible_change().unwrap_or(0.0))),
            Err(failure) if failure.is_local() => Ok(None),
            Err(failure) => Err(failure),
        }
    }

    /// Brings the estimator's y back to the current point, after looking elsewhere.
    pub(crate) fn return_here(&mut self, objective: &mut Objective<'_>) -> Result<(), Failure> {
        self.trial.x.assign(&self.here.x);
        self.trial.estimate(objective).map(drop)
    }

    fn visible_change(&self) -> Option<f64> {
        let measured = self.trial.value - self.here.value;
        (measured.abs() > 2.0 * (self.trial.value_error + self.here.value_error)).then_some(measured)
    }

    /// Moves to the trial point. The point that was left becomes `self.trial`.
    pub(crate) fn accept(&mut self, x: &mut Vector) {
        std::mem::swap(&mut self.here, &mut self.trial);
        x.assign(&self.here.x);
    }

    /// Ends a run that cannot move from the current point: with the failure that blocks it, or as stalled.
    pub(crate) fn give_up(&mut self, mut progress: Progress) -> Result<Progress, Failure> {
        progress.stalled = true;
        self.obstacle.take().map_or(Ok(progress), Err)
    }

    fn with_noise(&self, mut estimate: Estimate) -> Estimate {
        estimate.noise = estimate.noise.max(self.noise.unwrap_or(0.0));
        estimate
    }

    /// Lets a start that is already the solution be recognised, though its gradient has nothing to shrink from.
    fn note_noise(&mut self) {
        if self.noise.is_none() {
            let curvature = self.trial.gradient.distance(&self.here.gradient) / self.shift.norm();
            let level = NOISE_MOVE * (self.hints.x_scale + self.here.x.norm()) * curvature;
            self.noise = Some(if self.here.gradient.norm() <= level { level } else { 0.0 });
        }
    }
}

impl Stateful for Search {
    fn state(&mut self, state: &mut State<'_>) {
        state.vector("here", &mut self.here.x).vector("gradient", &mut self.here.gradient);
        state.number("value", &mut self.here.value).number("value_error", &mut self.here.value_error);
        state.optional("noise", &mut self.noise);
    }
}
