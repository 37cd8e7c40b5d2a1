//! A run, from its start through each step to its outcome.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bilevel_linalg::{Communicator, SingleProcess, Vector};

use super::checkpoint::Checkpoints;
use super::claims::Sequel;
use super::measuring::Measurer;
use super::method::Method;
use super::outcome::{Observer, Outcome};
use super::refereeing::{Mandate, Refereeing};
use super::safeguard::Safeguard;
use super::stopping::StoppingTest;
use super::trace::{Record, Trace};
use super::tuner::Effort;
use crate::{Cost, Driver, Estimator, Failure, Level, Objective, Oracles, Progress, Regularizer};
use crate::{Quality, ReferenceMethod, Status, Trials, Warnings};

/// When a run stops: at whichever limit comes first.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Limits {
    /// The most steps.
    pub iterations: Option<usize>,
    /// The most time, which is looked at between steps.
    pub seconds: Option<f64>,
    /// The share of its largest norm to which the gradient mapping must fall; 0 never stops the run.
    pub tolerance: f64,
}

/// How far a run has come, and how far it may go. A roll-back undoes none of it.
pub(super) struct Course {
    pub(super) limits: Limits,
    pub(super) warnings: Warnings,
    /// `None` until the driver has seen the start point.
    pub(super) safeguard: Option<Safeguard>,
    /// How the method came to its own end.
    pub(super) verdict: Option<Status>,
    pub(super) began: Instant,
    /// The time spent before the run was resumed.
    pub(super) earlier: Duration,
    /// The steps taken before it was resumed.
    pub(super) earlier_steps: usize,
    pub(super) iteration: usize,
    pub(super) next_valuation: usize,
    pub(super) start_value: Option<f64>,
    pub(super) trace: Trace,
    pub(super) measurer: Option<Measurer>,
    pub(super) refereeing: Option<Refereeing>,
    is_interrupted: bool,
    /// How the run ended, and after how many seconds.
    ending: Option<(Result<Status, Failure>, f64)>,
}

impl Course {
    pub(super) fn seconds(&self) -> f64 {
        match self.ending {
            Some((_, seconds)) => seconds,
            None => (self.earlier + self.began.elapsed()).as_secs_f64(),
        }
    }

    /// Does some work with the clock stopped.
    fn untimed<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        let began = Instant::now();
        let result = work(self);
        self.began += began.elapsed();
        result
    }

    /// Measures a point for the latest record, if the run measures and that is due or it is the end.
    fn measure(&mut self, oracles: &Oracles<'_>, regularizer: &Regularizer, point: [&Vector; 2]) {
        let is_due = |measurer: &Measurer| self.ending.is_some() || self.iteration >= measurer.next;
        if !self.measurer.as_ref().is_some_and(is_due) || oracles.failure().is_some() {
            return;
        }
        self.untimed(|Self { measurer, trace, .. }| {
            if let Some((measurer, record)) = measurer.as_mut().zip(trace.records.last_mut()) {
                trace.measurements.pop_if(|last| last.iteration == record.iteration);
                trace.measurements.push(measurer.measure(oracles.problem(), regularizer, point, record));
            }
        });
    }
}

/// A run of one method on one problem. It owns stopping, the trace and recovery from divergence.
///
/// It takes its parts as they are. Whether they fit the problem, and handle its demands, is for the caller to check.
pub struct Run<'a> {
    pub(super) method: Method<'a>,
    pub(super) oracles: &'a Oracles<'a>,
    pub(super) checkpoints: Option<&'a mut dyn Checkpoints>,
    pub(super) processes: &'a dyn Communicator,
    pub(super) course: Box<Course>,
}

impl<'a> Run<'a> {
    /// A run from the problem's start point, moved into the set where h is finite.
    pub fn new(
        oracles: &'a Oracles<'a>,
        estimator: &'a mut dyn Estimator,
        driver: &'a mut dyn Driver,
        regularizer: &'a Regularizer,
        limits: Limits,
        warnings: &Warnings,
    ) -> Self {
        let (mut x, hints) = (oracles.problem().start_x(), oracles.problem().hints());
        regularizer.make_feasible(&mut x);
        let stopping = StoppingTest::new(limits.tolerance, hints.x_scale, &x, estimator.y());
        let objective =
            Objective { oracles: Some(oracles), ..Objective::new(estimator, regularizer, &x, &hints) };
        let course = Box::new(Course {
            limits,
            warnings: warnings.clone(),
            safeguard: None,
            verdict: None,
            began: Instant::now(),
            earlier: Duration::ZERO,
            earlier_steps: 0,
            iteration: 0,
            next_valuation: 0,
            start_value: None,
            trace: Trace::default(),
            measurer: None,
            refereeing: None,
            is_interrupted: false,
            ending: None,
        });
        Self {
            method: Method { x, objective, driver, stopping },
            oracles,
            checkpoints: None,
            processes: &SingleProcess,
            course,
        }
    }

    /// Starts from another x than the problem's own.
    #[must_use]
    pub fn starting_at(mut self, mut x: Vector) -> Self {
        let Method { x: start, objective, stopping, .. } = &mut self.method;
        objective.regularizer().make_feasible(&mut x);
        let (tolerance, x_scale) = (self.course.limits.tolerance, self.oracles.problem().hints().x_scale);
        *stopping = StoppingTest::new(tolerance, x_scale, &x, objective.estimator.y());
        objective.memory.best.x.assign(&x);
        *start = x;
        self
    }

    /// Counts time from an earlier moment, so that setting up counts too.
    #[must_use]
    pub fn timed_from(mut self, began: Instant) -> Self {
        self.course.began = began;
        self
    }

    /// Puts the run under a referee, which tunes its derived steps and audits its claims. The start must be settled.
    #[doc(hidden)]
    #[must_use]
    pub fn refereed(mut self, mandate: Mandate) -> Self {
        self.course.refereeing = Some(Refereeing::new(mandate, &mut self.method, self.oracles.problem()));
        self
    }

    /// Writes Phi into the trace at the start, at the end, and at steps spaced geometrically between. That takes none
    /// of the run's time or calls. `solution` is the best x, where it is known.
    #[doc(hidden)]
    #[must_use]
    pub fn measured_by(mut self, reference: Arc<dyn ReferenceMethod>, solution: Option<Vector>) -> Self {
        self.course.measurer = Some(Measurer::new(reference, self.oracles.problem(), solution));
        self
    }

    /// Keeps the points at which the lower problem is solved, for a validation curve.
    #[doc(hidden)]
    #[must_use]
    pub fn keeping(mut self, trials: Option<Trials>) -> Self {
        self.method.objective.memory.trials = trials;
        self
    }

    /// Stops and saves at the same steps as the runs in the other processes.
    #[must_use]
    pub fn in_step_with(self, processes: &'a dyn Communicator) -> Self {
        Self { processes, ..self }
    }

    /// The current x.
    pub fn x(&self) -> &Vector {
        &self.method.x
    }

    /// The estimator's current y.
    pub fn y(&self) -> &Vector {
        self.method.objective.estimator.y()
    }

    /// Runs to the end.
    pub fn execute(mut self, observer: &mut dyn Observer) -> Outcome {
        while let Some(record) = self.step() {
            if observer.observe(&record, self.x(), self.y()).is_break() {
                break;
            }
        }
        self.finish()
    }

    /// Takes one step, or returns `None` once the run has ended. [`finish`](Self::finish) says how it did.
    pub fn step(&mut self) -> Option<Record> {
        if self.course.ending.is_some() {
            return None;
        }
        let ending = match self.advance() {
            Ok(ControlFlow::Continue(record)) => return Some(record),
            Ok(ControlFlow::Break(status)) => Ok(status),
            Err(failure) => Err(failure),
        };
        self.course.ending = Some((self.method.objective.trusted(ending), self.course.seconds()));
        None
    }

    /// Ends the run, as interrupted if it could have gone on.
    pub fn finish(mut self) -> Outcome {
        self.course.is_interrupted = true;
        let (ending, seconds) = loop {
            match &self.course.ending {
                Some(ending) => break ending.clone(),
                None => self.step(),
            };
        };
        if ending.is_ok() {
            // The run is over whether or not this can be saved.
            let _ = self.save();
        }
        let ending = ending.and_then(|status| self.settle(status));
        let ending = self.method.objective.trusted(ending);
        let tuning = self.course.refereeing.as_mut().and_then(|refereeing| {
            if ending.is_err() {
                refereeing.salvage(&mut self.method);
            }
            refereeing.report(&mut self.method, &self.course.trace.records)
        });
        let Method { x, objective, stopping, .. } = self.method;
        let proof = objective.estimator.proof();
        let (status, failure, x, y) = match ending {
            Ok(status) => (status, None, x, objective.estimator.y().clone()),
            Err(failure) => {
                (failure.status(), Some(failure), objective.memory.best.x, objective.memory.best.y)
            }
        };
        self.course.measure(self.oracles, objective.regularizer, [&x, &y]);
        let Course { start_value, iteration, trace, .. } = *self.course;
        Outcome {
            status,
            failure,
            x,
            y,
            start_value,
            iterations: iteration,
            seconds,
            trace: trace.records,
            diagnostics: trace.diagnostics,
            measurements: trace.measurements,
            tuning,
            proof,
            trials: objective.memory.trials,
            largest_stationarity: stopping.largest_stationarity,
            largest_y: stopping.largest_y,
        }
    }

    /// Brings the method to the point that the run returns, and gives the status that holds there.
    fn settle(&mut self, mut status: Status) -> Result<Status, Failure> {
        let Course { refereeing, iteration, warnings, .. } = &mut *self.course;
        if self.method.driver.returns_best() {
            self.method.objective.return_to_best(&mut self.method.x)?;
        } else if let Some(refereeing) = refereeing {
            status = refereeing.return_best(&mut self.method, status, *iteration, warnings);
        }
        self.method.objective.estimator.finish(&self.method.x).map(|()| status)
    }

    /// The record of the next step that does not diverge, or the status with which the run ends before it.
    fn advance(&mut self) -> Result<ControlFlow<Status, Record>, Failure> {
        if self.course.safeguard.is_none() {
            let method = &mut self.method;
            method.objective.trusted(Ok(()))?;
            if let Some(progress) = method.driver.start(&method.x, &mut method.objective)? {
                if self.take_in(&progress)?.1 {
                    self.course.verdict = self.hear_claim(&progress)?;
                }
            } else if self.course.measurer.is_some() {
                self.record(Record::of_work(0, self.course.seconds(), self.oracles), false);
            }
            self.course.safeguard = Some(Safeguard::new(&mut self.method));
        }
        loop {
            if let Some(status) = self.between_steps().or_else(|| self.review()) {
                return Ok(ControlFlow::Break(status));
            }
            let moved = self.move_once();
            match self.method.objective.trusted(moved) {
                Err(failure) if failure.status() == Status::Diverged && self.roll_back() => {}
                moved => return moved.map(ControlFlow::Continue),
            }
        }
    }

    /// Says whether the run ends here, and otherwise saves it if that is due.
    fn between_steps(&mut self) -> Option<Status> {
        let Course { limits, verdict, iteration, earlier_steps, is_interrupted, .. } = *self.course;
        let is_late = limits.seconds.is_some_and(|limit| self.course.seconds() >= limit);
        let [is_late, is_interrupted, is_save_due] =
            self.anywhere([is_late, is_interrupted, self.is_save_due()]);
        let endings = [
            (limits.iterations.is_some_and(|limit| iteration >= limit), Status::IterationLimit),
            (is_late, Status::TimeLimit),
            (is_interrupted, Status::Interrupted),
        ];
        let ending = verdict.or(endings.into_iter().find_map(|(is_met, status)| is_met.then_some(status)));
        if ending.is_none() && is_save_due && iteration > earlier_steps {
            let has_failed = self.save().is_break();
            return (self.anywhere([has_failed]) == [true]).then_some(Status::Interrupted);
        }
        ending
    }

    /// Whether each flag is set in any process. Clocks and signals are all that differs between them.
    fn anywhere<const N: usize>(&self, flags: [bool; N]) -> [bool; N] {
        let mut votes = flags.map(f64::from);
        self.processes.sum(&mut votes);
        votes.map(|votes| votes > 0.0)
    }

    fn move_once(&mut self) -> Result<Record, Failure> {
        let method = &mut self.method;
        let progress = method.driver.step(&mut method.x, &mut method.objective)?;
        self.course.iteration += 1;
        let (record, converged) = self.take_in(&progress)?;
        if let Some(safeguard) = &mut self.course.safeguard {
            safeguard.note_step(&mut self.method);
        }
        self.course.refereeing.iter_mut().for_each(|refereeing| refereeing.note_step(&progress));
        self.course.verdict = match progress.ending.or(converged.then_some(Status::Converged)) {
            Some(Status::Converged) => self.hear_claim(&progress)?,
            other => other.or(progress.stalled.then_some(Status::Stalled)),
        };
        Ok(record)
    }

    fn effort(&self) -> Effort {
        Effort { steps: self.course.iteration, cost: Cost::of(self.oracles) }
    }

    /// Lets the referee look at the run before a step, and says whether a run without limits ends here.
    fn review(&mut self) -> Option<Status> {
        let (now, method) = (self.effort(), &mut self.method);
        if self.course.refereeing.as_ref()?.is_unbegun() {
            self.course.untimed(|course| course.refereeing.iter_mut().for_each(|own| own.begin(method, now)));
        }
        let Course { refereeing: Some(refereeing), safeguard, .. } = &mut *self.course else { return None };
        if refereeing.review(method, now) {
            safeguard.iter_mut().for_each(|safeguard| safeguard.renew(method));
        }
        refereeing.ending(&self.method, now)
    }

    /// How the run ends after a claim of convergence, unless it goes on.
    fn hear_claim(&mut self, progress: &Progress) -> Result<Option<Status>, Failure> {
        let (now, problem) = (self.effort(), self.oracles.problem());
        let Course { refereeing, safeguard, limits, start_value, warnings, .. } = &mut *self.course;
        if problem.hints().early_stop.is_some_and(|early| limits.tolerance >= early) {
            return Ok(Some(Status::StoppedEarly));
        }
        let Some(refereeing) = refereeing else {
            let is_proven = progress.ending.is_none()
                || matches!(progress.estimate.quality, Quality::Solved | Quality::Searched);
            return Ok(Some(if is_proven { Status::Converged } else { Status::Stalled }));
        };
        match refereeing.hear_claim(&mut self.method, problem, (progress, *start_value), now, warnings)? {
            Sequel::Ends(status) => return Ok(Some(status)),
            Sequel::GoesOn => {}
            Sequel::HasMoved => safeguard.iter_mut().for_each(|safeguard| safeguard.renew(&mut self.method)),
        }
        Ok(None)
    }

    /// Tests and records a step.
    fn take_in(&mut self, progress: &Progress) -> Result<(Record, bool), Failure> {
        let Method { x, objective, stopping, .. } = &mut self.method;
        let converged = stopping.converged(progress, x, objective.estimator.y())?;
        if let Some(stationarity) = progress.stationarity {
            objective.follow_gradient(stationarity / stopping.largest_stationarity.max(f64::MIN_POSITIVE));
        }
        let is_first = self
            .course
            .trace
            .records
            .last()
            .is_none_or(|last| last.iteration == 0 && last.upper_value.is_none());
        if is_first && progress.estimate.quality == Quality::Solved {
            self.course.start_value = progress.estimate.value;
        }
        let lacks_value = progress.estimate.value.is_none() && progress.estimate.quality != Quality::Searched;
        let valuation = if lacks_value { self.value_now_and_then()? } else { None };
        let record = Record {
            upper_value: progress.estimate.value.or(valuation),
            stationarity: progress.stationarity,
            step: progress.step,
            lower_residual: progress.estimate.lower_residual,
            adjoint_residual: progress.estimate.adjoint_residual,
            residual: progress.stationarity.zip(progress.estimate.y_stationarity).map(|(x, y)| x.hypot(y)),
            lower_gap: progress.estimate.lower_gap,
            penalty: progress.estimate.penalty,
            traffic: progress.estimate.traffic,
            ..Record::of_work(self.course.iteration, self.course.seconds(), self.oracles)
        };
        Ok((self.record(record, progress.estimate.value.is_none()), converged))
    }

    /// Adds a record to the trace, and returns it with what was measured for it.
    fn record(&mut self, record: Record, values_are_rare: bool) -> Record {
        let Method { x, objective, driver, .. } = &self.method;
        self.course.trace.push(record, &objective.estimator.diagnostics(), values_are_rare);
        let best = &objective.memory.best;
        let point = if driver.returns_best() { [&best.x, &best.y] } else { [x, objective.estimator.y()] };
        self.course.measure(self.oracles, objective.regularizer, point);
        self.course.trace.records.last().copied().unwrap_or(record)
    }

    /// F at the current point, for an estimator that gives no values. It may cost many of that estimator's steps,
    /// so it is taken ever more rarely, and is not counted as the method's work.
    fn value_now_and_then(&mut self) -> Result<Option<f64>, Failure> {
        let due = self.course.iteration >= self.course.next_valuation;
        let Some(values) = self.oracles.problem().values().filter(|_| due) else { return Ok(None) };
        self.course.next_valuation = self.course.iteration + self.course.iteration / 10 + 1;
        let Method { x, objective, .. } = &mut self.method;
        let value = values.value(Level::Upper, x, objective.estimator.y());
        if !value.is_finite() {
            return Err(Failure::NonFinite("the upper objective"));
        }
        objective.offer(x, value);
        Ok(Some(value))
    }

    fn roll_back(&mut self) -> bool {
        let rolled_back = self
            .course
            .safeguard
            .as_mut()
            .is_some_and(|safeguard| safeguard.roll_back(&mut self.method, Method::back_off));
        if rolled_back {
            self.course.refereeing.iter_mut().for_each(Refereeing::note_back_off);
            self.course
                .warnings
                .add("the run began to diverge, so it went back and shortened the steps that it had derived");
        }
        rolled_back
    }
}
