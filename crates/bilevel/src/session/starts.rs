//! The runs of a plan, one for each start: step by step in turn, or side by side.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Mutex, PoisonError};
use std::time::Instant;

use bilevel_core::{Observer, Record, Status, Vector, scatter};
use bilevel_report::Finished;

use super::checkpointing::Saver;
use super::owned_run::OwnedRun;
use crate::Error;
use crate::finish::starts::best;
use crate::plan::Plan;

/// Runs a plan to its end, or until the observer stops it.
pub(crate) fn run(
    plan: &Plan,
    observer: &mut dyn Observer,
    saver: Option<&Saver<'_>>,
) -> Result<Finished, Error> {
    if is_several(plan) {
        return side_by_side(plan, observer, saver);
    }
    run_start((0, plan), observer, saver, true)
}

/// Runs the start of a number. If it `is_urgent` and gets stopped, its checkpoint is written before the refit.
fn run_start(
    (number, plan): (usize, &Plan),
    observer: &mut dyn Observer,
    saver: Option<&Saver<'_>>,
    is_urgent: bool,
) -> Result<Finished, Error> {
    let mut run = OwnedRun::new(plan.clone(), saver.and_then(|saver| saver.resume_from(number)))?;
    let mut checkpoints = saver.map(|saver| saver.begin(number)).transpose()?;
    while let Some(record) = run.step(checkpoints.as_mut()) {
        if observer.observe(&record, run.x(), run.y()).is_break() {
            checkpoints.iter_mut().for_each(|checkpoints| checkpoints.is_urgent |= is_urgent);
            break;
        }
    }
    run.finish(checkpoints.as_mut())
}

/// Each thread takes the next start. So those that have begun when the run is stopped are the first ones.
fn side_by_side(
    plan: &Plan,
    observer: &mut dyn Observer,
    saver: Option<&Saver<'_>>,
) -> Result<Finished, Error> {
    let threads = if plan.problem.needs_callers_thread() { 1 } else { rayon::current_num_threads() };
    let (began, earlier_starts) =
        saver.map_or((Instant::now(), 0), |saver| (saver.began, saver.earlier_starts));
    let starts = split(plan, threads)?;
    let (observer, is_stopped, next) = (Mutex::new(observer), AtomicBool::new(false), AtomicUsize::new(0));
    let observe = |record: &Record, x: &Vector, y: &Vector| {
        let mut observer = observer.lock().unwrap_or_else(PoisonError::into_inner);
        if is_stopped.load(Ordering::Relaxed) || observer.observe(record, x, y).is_break() {
            is_stopped.store(true, Ordering::Relaxed);
            return ControlFlow::Break(());
        }
        ControlFlow::Continue(())
    };
    let take_next = || {
        let goes_on = !is_stopped.load(Ordering::Relaxed)
            && plan.failure().is_none()
            && !saver.is_some_and(Saver::has_failed);
        // What an earlier run has found belongs in the result, however soon this one is stopped.
        let end = if goes_on { starts.len() } else { earlier_starts.clamp(1, starts.len()) };
        let following = |number: usize| (number < end).then_some(number + 1);
        let number = next.fetch_update(Ordering::Relaxed, Ordering::Relaxed, following).ok()?;
        Some((number, run_start((number, &starts[number]), &mut { observe }, saver, goes_on)))
    };
    let work = || Vec::from_iter(std::iter::from_fn(take_next));
    let mut runs =
        if threads == 1 { work() } else { rayon::broadcast(|_| work()).into_iter().flatten().collect() };
    runs.sort_by_key(|&(number, _)| number);
    conclude(plan, runs.into_iter().map(|(_, run)| run).collect(), began)
}

/// The best of the starts that have begun. The run was interrupted unless that is all of them.
fn conclude(plan: &Plan, runs: Vec<Result<Finished, Error>>, began: Instant) -> Result<Finished, Error> {
    let is_cut_short = runs.len() < plan.sections.starts.get();
    let mut best = best(plan, runs.into_iter().collect::<Result<_, _>>()?, began);
    if is_cut_short && !best.summary.status.is_failure() {
        best.summary.status = Status::Interrupted;
    }
    Ok(best)
}

fn is_several(plan: &Plan) -> bool {
    plan.start.is_none() && plan.sections.starts.get() > 1
}

/// A plan for the problem's own start and for each scattered one. Run `at_once` at a time, they share the time limit.
fn split(plan: &Plan, at_once: usize) -> Result<Vec<Plan>, Error> {
    let (count, own) = (plan.sections.starts.get(), plan.problem.start_x());
    let scattered =
        scatter(&own, plan.regularizer()?.bounds(), count - 1, &mut plan.context.random("starts"));
    let time_share = 1.0 / count.div_ceil(at_once) as f64;
    Ok([own].into_iter().chain(scattered).map(|x| plan.starting_at(x, time_share)).collect())
}

/// One start after another.
pub(super) struct InTurn {
    plan: Plan,
    began: Instant,
    done: Vec<Result<Finished, Error>>,
    pub(super) current: OwnedRun,
    waiting: std::vec::IntoIter<Plan>,
}

impl InTurn {
    pub(super) fn new(plan: &Plan) -> Result<Self, Error> {
        let began = Instant::now();
        let mut waiting = if is_several(plan) { split(plan, 1)? } else { Vec::new() }.into_iter();
        let first = waiting.next().unwrap_or_else(|| plan.clone());
        let current = OwnedRun::new(first, None)?;
        Ok(Self { plan: plan.clone(), began, done: Vec::new(), current, waiting })
    }

    pub(super) fn step(&mut self) -> Option<Record> {
        loop {
            if let Some(record) = self.current.step(None) {
                return Some(record);
            }
            if self.plan.failure().is_some() {
                return None;
            }
            let ended = OwnedRun::new(self.waiting.next()?, None)
                .map(|next| std::mem::replace(&mut self.current, next));
            self.done.push(ended.and_then(|run| run.finish(None)));
            self.current.restart_clock();
        }
    }

    pub(super) fn finish(mut self) -> Result<Finished, Error> {
        let last = self.current.finish(None);
        if !is_several(&self.plan) {
            return last;
        }
        self.done.push(last);
        conclude(&self.plan, self.done, self.began)
    }
}
