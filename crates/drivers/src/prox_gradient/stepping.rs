//! Proximal gradient steps that ask for one direction each.

use bilevel_core::{
    Driver, Estimate, Failure, Hints, Objective, Plan, Progress, State, Stateful, Vector, VectorExt,
};
use ndarray::azip;

use crate::schedule::Schedule;

/// The share of the problem's scale by which an adapted first step moves x.
const FIRST_MOVE: f64 = 0.1;

pub(super) struct ProxGradient {
    given_step: Option<f64>,
    /// A factor on the given step for each entry.
    given_scales: Option<Vector>,
    /// Whether the step is a setting, the driver's or the estimator's.
    is_given: bool,
    momentum: f64,
    schedule: Schedule,
    hints: Hints,
    taken: usize,
    /// A factor on derived steps that halves each time the run has to back off.
    safety_factor: f64,
    /// The last adapted step, and its ratio to the one before.
    adapted: Option<f64>,
    growth: f64,
    previous_x: Vector,
    previous_direction: Vector,
    direction: Vector,
    next_x: Vector,
    steps: Vector,
}

impl ProxGradient {
    pub(super) fn new(
        given_step: Option<f64>,
        given_scales: Option<Vector>,
        momentum: f64,
        schedule: Schedule,
        plan: &Plan,
    ) -> Self {
        let zeros = || Vector::zeros(plan.size);
        Self {
            given_step,
            given_scales,
            is_given: given_step.is_some(),
            steps: zeros(),
            momentum,
            schedule,
            hints: plan.hints,
            taken: 0,
            safety_factor: 1.0,
            adapted: None,
            growth: 1.0,
            previous_x: zeros(),
            previous_direction: zeros(),
            direction: zeros(),
            next_x: zeros(),
        }
    }

    /// The step before the schedule, or `None` while there is nothing to derive one from.
    fn base_step(&mut self, x: &Vector, estimate: &Estimate) -> Option<f64> {
        if let Some(step) = self.given_step {
            return Some(step * estimate.step_scale);
        }
        // Momentum lengthens a steady step by 1/(1 - momentum).
        let factor = if self.is_given { 1.0 } else { self.safety_factor } * (1.0 - self.momentum).max(0.01);
        estimate.suggested_step.or_else(|| self.adapt(x)).map(|step| factor * step)
    }

    /// Half the inverse of the curvature over the last step, growing no faster than Malitsky and Mishchenko allow.
    fn adapt(&mut self, x: &Vector) -> Option<f64> {
        let slope = self.direction.max_norm();
        let moved = x.distance(&self.previous_x);
        let step = match self.adapted {
            None if slope == 0.0 => return None,
            None => FIRST_MOVE * self.hints.x_scale / slope,
            Some(last) if moved == 0.0 || slope == 0.0 => last,
            Some(last) => {
                let longest = self.hints.largest_move.unwrap_or(self.hints.x_scale + x.max_norm()) / slope;
                let by_curvature = moved / (2.0 * self.direction.distance(&self.previous_direction));
                by_curvature.min(longest).min(last * (1.0 + self.growth).sqrt())
            }
        };
        self.growth = self.adapted.map_or(1.0, |last| step / last);
        self.adapted = Some(step);
        self.previous_direction.assign(&self.direction);
        self.adapted
    }
}

impl Driver for ProxGradient {
    fn start(&mut self, x: &Vector, _: &mut Objective<'_>) -> Result<Option<Progress>, Failure> {
        self.previous_x.assign(x);
        Ok(None)
    }

    fn step(&mut self, x: &mut Vector, objective: &mut Objective<'_>) -> Result<Progress, Failure> {
        self.is_given |= objective.derived_steps().is_some_and(|steps| !steps.derives_x_step());
        let estimate = objective.estimate(x, &mut self.direction)?;
        let base = self.base_step(x, &estimate).unwrap_or(1.0);
        let (step, regularizer) = (base * self.schedule.factor(self.taken), objective.regularizer());
        let stationarity = regularizer.descend(x, &self.direction, base, &mut self.next_x);
        let derived = objective.derived_steps().filter(|_| !self.is_given && regularizer.is_separable());
        if let Some(scales) = self.given_scales.as_ref().or(derived.and_then(|steps| steps.x_scales())) {
            if !regularizer.is_separable() {
                let advice = "this regularizer couples the entries of x, which must share a step; remove `driver.scales`";
                return Err(Failure::Other(advice.to_owned()));
            }
            let momentum = self.momentum;
            self.steps.zip_mut_with(scales, |own, scale| *own = step * scale);
            azip!((next in &mut self.next_x, &x in &*x, &previous in &self.previous_x, &step in &self.steps, &slope in &self.direction) {
                *next = x - step * slope + momentum * (x - previous);
            });
            regularizer.prox_entries(&self.steps, &mut self.next_x);
        } else if step != base || self.momentum > 0.0 {
            for (i, next) in self.next_x.iter_mut().enumerate() {
                *next = x[i] - step * self.direction[i] + self.momentum * (x[i] - self.previous_x[i]);
            }
            regularizer.prox(step, &mut self.next_x);
        }
        self.previous_x.assign(x);
        x.assign(&self.next_x);
        self.taken += 1;
        let mut progress = Progress::new(estimate, stationarity, step);
        progress.stalled = step == 0.0;
        Ok(progress)
    }

    fn back_off(&mut self) -> bool {
        self.safety_factor /= 2.0;
        !self.is_given
    }
}

impl Stateful for ProxGradient {
    fn state(&mut self, state: &mut State<'_>) {
        state.count("taken", &mut self.taken).number("caution", &mut self.safety_factor);
        state.optional("adapted", &mut self.adapted).number("growth", &mut self.growth);
        state
            .vector("previous_x", &mut self.previous_x)
            .vector("previous_direction", &mut self.previous_direction);
    }
}
