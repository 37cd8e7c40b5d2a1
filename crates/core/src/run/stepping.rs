//! A run, from its start through each step to its outcome.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bilevel_linalg::{Communicator, SingleProcess, Vector};

use super::checkpoint::Checkpoints;
use super::measuring::Measurer;
use super::outcome::{Observer, Outcome};
use super::safeguard::Safeguard;
use super::stopping::StoppingTest;
use super::trace::{Record, Trace};
use crate::{Driver, Estimator, Failure, Level, Objective, Oracles, Progress, Regularizer};
use crate::{Quality, ReferenceMethod, State, Stateful, Status, Warnings};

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

/// Everything that moves during a run.
pub(super) struct Method<'a> {
    pub(super) x: Vector,
    pub(super) objective: Objective<'a>,
    pub(super) driver: &'a mut dyn Driver,
    pub(super) stopping: StoppingTest,
}

impl Stateful for Method<'_> {
    fn state(&mut self, state: &mut State<'_>) {
        state.vector("x", &mut self.x);
        self.objective.state(state);
        self.driver.state(state);
        self.stopping.state(state);
    }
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

    /// Writes Phi into the trace at the start, at the end, and at steps spaced geometrically between. That takes none
    /// of the run's time or calls. `solution` is the best x, where it is known.
    #[doc(hidden)]
    #[must_use]
    pub fn measured_by(mut self, reference: Arc<dyn ReferenceMethod>, solution: Option<Vector>) -> Self {
        self.course.measurer = Some(Measurer::new(reference, self.oracles.problem(), solution));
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
        let Method { mut x, mut objective, driver, stopping } = self.method;
        let ending = ending.and_then(|status| {
            if driver.returns_best() {
                objective.return_to_best(&mut x)?;
            }
            objective.estimator.finish(&x).map(|()| status)
        });
        let (status, failure, x, y) = match objective.trusted(ending) {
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
            largest_stationarity: stopping.largest_stationarity,
            largest_y: stopping.largest_y,
        }
    }

    /// The record of the next step that does not diverge, or the status with which the run ends before it.
    fn advance(&mut self) -> Result<ControlFlow<Status, Record>, Failure> {
        if self.course.safeguard.is_none() {
            let method = &mut self.method;
            method.objective.trusted(Ok(()))?;
            if let Some(progress) = method.driver.start(&method.x, &mut method.objective)? {
                self.course.verdict = self.take_in(&progress)?.1.then_some(Status::Converged);
            } else if self.course.measurer.is_some() {
                self.record(Record::of_work(0, self.course.seconds(), self.oracles), false);
            }
            self.course.safeguard = Some(Safeguard::new(&mut self.method));
        }
        loop {
            if let Some(status) = self.between_steps() {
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
        self.course.verdict = progress
            .ending
            .or(converged.then_some(Status::Converged))
            .or(progress.stalled.then_some(Status::Stalled));
        if let Some(safeguard) = &mut self.course.safeguard {
            safeguard.note_step(&mut self.method);
        }
        Ok(record)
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
        let valuation = if progress.estimate.value.is_none() { self.value_now_and_then()? } else { None };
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
        let back_off =
            |method: &mut Method<'_>| method.objective.estimator.back_off() | method.driver.back_off();
        let rolled_back = self
            .course
            .safeguard
            .as_mut()
            .is_some_and(|safeguard| safeguard.roll_back(&mut self.method, back_off));
        if rolled_back {
            self.course
                .warnings
                .add("the run began to diverge, so it went back and shortened the steps that it had derived");
        }
        rolled_back
    }
}
