//! Leaving a run between two steps, on disk or in memory, and going on from there bit for bit.

use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use bilevel_linalg::{SingleProcess, Vector};

use super::checkpoint::{Checkpoint, Checkpoints};
use super::method::Method;
use super::stepping::{Course, Run};
use super::stopping::StoppingTest;
use super::trace::Trace;
use super::tuner::Tuner;
use crate::objective::Memory;
use crate::{Driver, Estimator, Objective, Oracles, Regularizer, Snapshot, SnapshotMismatch, Status};

/// A run without the parts that it borrows, so that one owner can hold both it and them.
#[doc(hidden)]
pub struct Suspended {
    x: Vector,
    memory: Memory,
    stopping: StoppingTest,
    course: Box<Course>,
}

impl Suspended {
    /// The current x.
    pub fn x(&self) -> &Vector {
        &self.x
    }

    /// The run again, given the parts that it had. It is in one process and saves nothing until told otherwise.
    pub fn attach<'a>(
        self,
        oracles: &'a Oracles<'a>,
        estimator: &'a mut dyn Estimator,
        driver: &'a mut dyn Driver,
        regularizer: &'a Regularizer,
    ) -> Run<'a> {
        let Self { x, memory, stopping, course } = self;
        let objective = Objective { estimator, regularizer, oracles: Some(oracles), memory };
        Run {
            method: Method { x, objective, driver, stopping },
            oracles,
            checkpoints: None,
            processes: &SingleProcess,
            course,
        }
    }
}

impl<'a> Run<'a> {
    /// Gives back what it borrows. Its clock runs on.
    #[doc(hidden)]
    pub fn suspend(self) -> Suspended {
        let Method { x, objective, stopping, .. } = self.method;
        Suspended { x, memory: objective.memory, stopping, course: self.course }
    }

    /// Saves checkpoints as the run goes.
    #[must_use]
    pub fn saving_to(self, checkpoints: &'a mut dyn Checkpoints) -> Self {
        Self { checkpoints: Some(checkpoints), ..self }
    }

    /// Goes on from a checkpoint of the same method on the same problem. The limits may differ.
    pub fn resume(mut self, checkpoint: Checkpoint) -> Result<Self, SnapshotMismatch> {
        let tuner = checkpoint.proceedings.as_ref().and_then(|(proceedings, _)| proceedings.tuner.as_ref());
        // A snapshot that does not fit is refused now, and not when the tuner goes back to it.
        tuner.into_iter().flat_map(Tuner::snapshots).try_for_each(|saved| saved.restore(&mut self.method))?;
        checkpoint.method.restore(&mut self.method)?;
        self.oracles.set_work(checkpoint.calls, checkpoint.samples);
        if checkpoint.trials.is_some() {
            self.method.objective.memory.trials = checkpoint.trials;
        }
        let course = &mut *self.course;
        checkpoint.warnings.iter().for_each(|warning| course.warnings.add(warning));
        // Earlier releases saved a claim of convergence before they audited it.
        let is_unaudited = checkpoint.proceedings.is_none()
            && course.refereeing.as_ref().is_some_and(|own| !own.mandate.is_solved);
        let still_holds = |&(status, tolerance): &(Status, f64)| match status {
            Status::Converged if is_unaudited => false,
            Status::Converged | Status::StoppedEarly => tolerance <= course.limits.tolerance,
            _ => true,
        };
        course.verdict = checkpoint.verdict.filter(still_holds).map(|(status, _)| status);
        course.safeguard = checkpoint.safeguard;
        if let Some((refereeing, (proceedings, referee))) =
            course.refereeing.as_mut().zip(checkpoint.proceedings)
        {
            referee.restore(self.method.objective.referee())?;
            refereeing.proceedings = proceedings;
        }
        (course.iteration, course.earlier_steps) = (checkpoint.iteration, checkpoint.iteration);
        course.next_valuation = checkpoint.next_valuation;
        course.start_value = checkpoint.start_value;
        course.began = Instant::now();
        course.earlier = Duration::try_from_secs_f64(checkpoint.seconds).unwrap_or_default();
        let Checkpoint { trace: records, diagnostics, measurements, .. } = checkpoint;
        course.trace = Trace { records, diagnostics, measurements };
        if let Some((measurer, saved)) = course.measurer.as_mut().zip(checkpoint.measurer) {
            saved.restore(measurer)?;
        }
        Ok(self)
    }

    pub(super) fn is_save_due(&self) -> bool {
        self.checkpoints.as_ref().is_some_and(|checkpoints| checkpoints.is_due())
    }

    pub(super) fn save(&mut self) -> ControlFlow<()> {
        let (Some(checkpoints), course) = (&mut self.checkpoints, &mut self.course) else {
            return ControlFlow::Continue(());
        };
        checkpoints.save(Checkpoint {
            seconds: course.seconds(),
            method: Snapshot::of(&mut self.method),
            safeguard: course.safeguard.clone(),
            iteration: course.iteration,
            next_valuation: course.next_valuation,
            start_value: course.start_value,
            calls: self.oracles.calls(),
            samples: self.oracles.samples(),
            trace: course.trace.records.clone(),
            diagnostics: course.trace.diagnostics.clone(),
            measurements: course.trace.measurements.clone(),
            measurer: course.measurer.as_mut().map(Snapshot::of),
            proceedings: (course.refereeing.as_ref())
                .map(|own| (own.proceedings.clone(), Snapshot::of(self.method.objective.referee()))),
            trials: self.method.objective.memory.trials.clone(),
            warnings: course.warnings.to_vec(),
            verdict: course.verdict.map(|status| (status, course.limits.tolerance)),
        })
    }
}
