//! Ends a run that was given no limit, once Phi has stopped improving. It counts work, and never looks at a clock.

use super::tuner::{Effort, Tuner};
use crate::{Level, Problem, Status};

/// The last doubling of the steps must gain this share of the whole gain, or of Phi where that is less.
const LEAST_GAIN: f64 = 2e-3;
/// A run may always do this much work, in multiply-adds. It takes a small problem a few seconds.
const SMALL_WORK: f64 = 4e9;
/// A large problem gets this many passes over its rows.
const MOST_PASSES: f64 = 1e5;
/// What a call and a row cost besides their arithmetic.
const CALL_WORK: f64 = 1000.0;
const ROW_WORK: f64 = 50.0;
/// Phi is not seen to improve if the steps have grown by this factor since the referee could last afford a solve.
const UNWATCHED: usize = 3;

pub(super) struct OpenEnd {
    least_iterations: usize,
    /// The work of one sample, and the samples of one pass.
    sample_work: f64,
    rows: f64,
    early_stop: Option<f64>,
}

impl OpenEnd {
    pub(super) fn new(least_iterations: usize, problem: &dyn Problem) -> Self {
        Self {
            least_iterations,
            sample_work: problem.start_y().len() as f64 + ROW_WORK,
            rows: problem.rows(Level::Lower).unwrap_or(1) as f64,
            early_stop: problem.hints().early_stop,
        }
    }

    /// The status with which the run ends now, if it does.
    pub(super) fn ending(
        &self,
        tuner: &Tuner,
        Effort { steps, cost }: Effort,
        has_moved: impl Fn() -> bool,
    ) -> Option<Status> {
        let work = cost.samples as f64 * self.sample_work + cost.calls as f64 * CALL_WORK;
        // Where x would go on to overfit, a long run stops where a solved estimator does. Until the typical entry
        // of x has moved by its scale, a direction that shrinks may only be losing its noise.
        let has_fallen = self.early_stop.is_some_and(|share| tuner.slope.has_fallen_to(share));
        if work >= SMALL_WORK && has_fallen && has_moved() {
            return Some(Status::StoppedEarly);
        }
        if steps < self.least_iterations {
            return None;
        }
        let history = &tuner.standings.history;
        let watched = history.last().filter(|&&(step, _)| step.saturating_mul(UNWATCHED) > steps);
        let is_spent = work >= SMALL_WORK && cost.samples as f64 >= MOST_PASSES * self.rows;
        let Some(&(step, best)) = watched.filter(|_| !is_spent) else { return Some(Status::IterationLimit) };

        let &(_, halfway) = history.iter().rfind(|&&(earlier, _)| 2 * earlier <= step)?;
        let (recent, gain) = (halfway - best, tuner.standings.gain());
        let has_had_time = step >= 2 * tuner.latest_retreat;
        (has_had_time && recent <= LEAST_GAIN * gain.min(best.abs())).then_some(Status::Stalled)
    }
}
