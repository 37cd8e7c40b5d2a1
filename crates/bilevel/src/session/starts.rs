//! The runs of a plan, one for each start: step by step in turn, or side by side.

use std::ops::ControlFlow;
use std::sync::{Mutex, PoisonError};
use std::time::Instant;

use bilevel_core::{Observer, Record, Status, Vector, scatter};
use bilevel_report::Finished;
use rayon::prelude::*;

use super::checkpointing::Checkpointing;
use super::owned_run::OwnedRun;
use crate::Error;
use crate::finish::starts::best;
use crate::plan::Plan;

/// Runs a plan to its end. Only a single start keeps checkpoints.
pub(crate) fn run(
    plan: &Plan,
    observer: &mut dyn Observer,
    mut checkpointing: Checkpointing<'_>,
) -> Result<Finished, Error> {
    if is_several(plan) {
        if !plan.problem.needs_callers_thread() {
            return side_by_side(plan, observer);
        }
        checkpointing = Checkpointing::default();
    }
    let mut runs = InTurn::new(plan, &mut checkpointing)?;
    while let Some(record) = runs.step(&mut checkpointing) {
        if observer.observe(&record, runs.current.x(), runs.current.y()).is_break() {
            break;
        }
    }
    runs.finish(&mut checkpointing)
}

fn side_by_side(plan: &Plan, observer: &mut dyn Observer) -> Result<Finished, Error> {
    let (began, starts) = (Instant::now(), split(plan, rayon::current_num_threads())?);
    let shared = Mutex::new((observer, ControlFlow::Continue(())));
    let observe = |record: &Record, x: &Vector, y: &Vector| {
        let (observer, flow) = &mut *shared.lock().unwrap_or_else(PoisonError::into_inner);
        if flow.is_continue() {
            *flow = observer.observe(record, x, y);
        }
        *flow
    };
    let runs =
        starts.par_iter().with_max_len(1).map(|start| run(start, &mut { observe }, Checkpointing::default()));
    Ok(best(plan, runs.collect::<Result<_, _>>()?, began))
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
    pub(super) fn new(plan: &Plan, checkpointing: &mut Checkpointing<'_>) -> Result<Self, Error> {
        let began = Instant::now();
        let mut waiting = if is_several(plan) { split(plan, 1)? } else { Vec::new() }.into_iter();
        let first = waiting.next().unwrap_or_else(|| plan.clone());
        let current = OwnedRun::new(first, checkpointing.resume_from.take())?;
        Ok(Self { plan: plan.clone(), began, done: Vec::new(), current, waiting })
    }

    pub(super) fn step(&mut self, checkpointing: &mut Checkpointing<'_>) -> Option<Record> {
        loop {
            if let Some(record) = self.current.step(checkpointing) {
                return Some(record);
            }
            if self.plan.failure().is_some() {
                return None;
            }
            let ended = OwnedRun::new(self.waiting.next()?, None)
                .map(|next| std::mem::replace(&mut self.current, next));
            self.done.push(ended.and_then(|run| run.finish(checkpointing)));
            self.current.restart_clock();
        }
    }

    pub(super) fn finish(mut self, checkpointing: &mut Checkpointing<'_>) -> Result<Finished, Error> {
        let last = self.current.finish(checkpointing);
        if !is_several(&self.plan) {
            return last;
        }
        self.done.push(last);
        let mut best = best(&self.plan, self.done.into_iter().collect::<Result<_, _>>()?, self.began);
        if self.waiting.len() > 0 && !best.summary.status.is_failure() {
            best.summary.status = Status::Interrupted;
        }
        Ok(best)
    }
}
