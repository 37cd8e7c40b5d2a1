//! A run from one start that owns all its parts.

use std::sync::Arc;
use std::time::Instant;

use bilevel_core::{Checkpoint, Communicator, Driver, Record, Regularizer, Run, Suspended, Vector};
use bilevel_report::Finished;

use super::chain::WithEstimator;
use super::checkpointing::StartSaver;
use super::overrun;
use crate::finish::finish;
use crate::plan::Plan;
use crate::{Error, ErrorKind};

const PANICKED: &str = "a run cannot go on after a step has panicked";

pub(super) struct OwnedRun {
    chain: WithEstimator,
    driver: Box<dyn Driver>,
    regularizer: Regularizer,
    processes: Arc<dyn Communicator>,
    /// `None` only while it is attached to the parts above.
    run: Option<Suspended>,
}

impl OwnedRun {
    /// The run from the plan's start, or from a checkpoint.
    pub(super) fn new(plan: Plan, resume_from: Option<Checkpoint>) -> Result<Self, Error> {
        let (began, processes) = (beginning(&plan), plan.processes());
        let (start, time_share) = plan.start.clone().unwrap_or_else(|| (plan.start_x(), 1.0));
        let mut limits = plan.sections.stop.limits();
        limits.seconds = limits.seconds.map(|seconds| time_share * seconds);
        let (mut driver, regularizer) = (plan.driver()?, plan.regularizer()?);
        let mandate = plan.mandate(&*driver);
        let reference = mandate.as_ref().map(|mandate| Arc::clone(&mandate.reference));
        let measuring =
            reference.filter(|reference| plan.sections.output.measure && !reference.is_held_out());

        let mut chain = WithEstimator::of(plan)?;
        let run = chain.with_dependent_mut(|own, estimator| {
            let (oracles, warnings) = (own.borrow_dependent(), own.borrow_owner().context.warnings());
            let run = Run::new(oracles, &mut **estimator, &mut *driver, &regularizer, limits, warnings);
            let mut run = run.starting_at(start).timed_from(began).keeping(own.borrow_owner().trials());
            if let Some(mandate) = mandate {
                run = run.refereed(mandate);
            }
            if let Some(reference) = measuring {
                run = run.measured_by(reference, own.borrow_owner().solution());
            }
            match resume_from {
                Some(checkpoint) => run.resume(checkpoint).map(Run::suspend),
                None => Ok(run.suspend()),
            }
        });
        let run = run.map_err(|error| {
            Error::new(format!("cannot resume, as {error}; start a new run")).of_kind(ErrorKind::Resume)
        })?;
        Ok(Self { chain, driver, regularizer, processes, run: Some(run) })
    }

    fn plan(&self) -> &Plan {
        self.chain.borrow_owner().borrow_owner()
    }

    pub(super) fn x(&self) -> &Vector {
        self.run.as_ref().expect(PANICKED).x()
    }

    pub(super) fn y(&self) -> &Vector {
        self.chain.borrow_dependent().y()
    }

    /// Counts its time from now, for a run that was built and has had to wait.
    pub(super) fn restart_clock(&mut self) {
        let began = beginning(self.plan());
        self.run = Some(self.attached(None, |run| run.timed_from(began).suspend()));
    }

    pub(super) fn step(&mut self, checkpoints: Option<&mut StartSaver<'_>>) -> Option<Record> {
        let (record, run) = self.attached(checkpoints, |mut run| (run.step(), run.suspend()));
        self.run = Some(run);
        record
    }

    pub(super) fn finish(mut self, checkpoints: Option<&mut StartSaver<'_>>) -> Result<Finished, Error> {
        let last_step = Instant::now();
        let outcome = self.attached(checkpoints, |run| run.finish());
        let (plan, oracles) = (self.plan(), self.chain.borrow_owner().borrow_dependent());
        let mut finished = finish(plan, &self.regularizer, outcome, oracles)?;
        // The time of several starts includes this work.
        let limit = plan.sections.stop.limits().seconds.filter(|_| plan.start.is_none());
        let closing = last_step.elapsed().as_secs_f64();
        let warning = limit.and_then(|limit| overrun::warning(&finished.summary, limit, closing));
        finished.summary.warnings.extend(warning);
        Ok(finished)
    }

    fn attached<T>(
        &mut self,
        checkpoints: Option<&mut StartSaver<'_>>,
        work: impl FnOnce(Run<'_>) -> T,
    ) -> T {
        let Self { chain, driver, regularizer, processes, run } = self;
        let run = run.take().expect(PANICKED);
        chain.with_dependent_mut(|own, estimator| {
            let run = run.attach(own.borrow_dependent(), &mut **estimator, &mut **driver, regularizer);
            let run = run.in_step_with(&**processes);
            work(match checkpoints {
                Some(checkpoints) => run.saving_to(checkpoints),
                None => run,
            })
        })
    }
}

/// When a run that starts now is taken to have begun.
fn beginning(plan: &Plan) -> Instant {
    Instant::now().checked_sub(plan.building).unwrap_or_else(Instant::now)
}
