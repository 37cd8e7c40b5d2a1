//! The point that a refereed run returns, and its account of the tuning.

use bilevel_linalg::VectorExt;
use toml::Table;

use super::method::Method;
use super::refereeing::{Mandate, Proceedings, Refereeing};
use super::standings::{Candidate, Mark};
use super::trace::Record;
use super::tuner::Tuner;
use crate::{Oracles, Ranking, Status, TuningReport, Warnings};

/// The share of its gain by which a run may converge above its best point, and still end where it converged.
const NEGLIGIBLE: f64 = 1e-3;

impl Refereeing {
    /// Referees the end of a tuned run, and moves the method to the best point if that is another.
    pub(super) fn return_best(
        &mut self,
        method: &mut Method<'_>,
        status: Status,
        iteration: usize,
        warnings: &Warnings,
    ) -> Status {
        let Some(Tuner { standings, .. }) = &mut self.proceedings.tuner else { return status };
        if standings.best.as_ref().is_none_or(|best| best.distance(&method.x) == 0.0) {
            return status;
        }
        let spent = method.objective.referee().spent;
        let end = method.objective.rule(&method.x, self.accuracy).map(|end| Mark::of(&end, iteration));
        let (start, gain, Method { x, stopping, .. }) = (standings.start, standings.gain(), &*method);
        let (x, near) = (x.clone(), stopping.tolerance.sqrt() * (stopping.x_scale + x.max_norm()));
        let is_held_out = self.mandate.reference.is_held_out();
        let beats_end = |best: &Candidate| match end {
            None => true,
            Some(end) if is_held_out => end.excess(&best.mark) > 0.0,
            Some(end) if status == Status::Converged => {
                end.excess(&best.mark) > NEGLIGIBLE * gain && best.distance(&x) > near
            }
            Some(end) => end.total > best.mark.total,
        };
        let best = standings.best.as_ref().is_some_and(beats_end).then(|| standings.confirmed_best(method));
        method.objective.referee().spent = spent;
        let Some(best) = best.flatten().filter(|best| beats_end(best)) else { return status };

        method.go_to(&best.method);
        self.returned_iteration = Some(best.mark.iteration);
        if end.zip(start).is_some_and(|(end, start)| end.excess(&start) > NEGLIGIBLE * start.total.abs()) {
            if !self.mandate.derived.x {
                warnings.add(
                    "the upper objective ended above its value at the start; lower the driver's step, or leave it out. \
                     The best point on the way is returned",
                );
            } else if best.mark.iteration == 0 {
                warnings.add(
                    "no point that was refereed is better than the start, so the start is returned; run longer, or \
                     choose another estimator",
                );
            }
        }
        if status == Status::Converged { Status::Stalled } else { status }
    }

    /// After a failure, replaces the method's best x and y by better ones. It ranked them by F at its own y, which can
    /// fall without limit as that diverges.
    pub(super) fn salvage(&mut self, method: &mut Method<'_>) {
        let objective = &mut method.objective;
        let tuned = self.proceedings.tuner.as_ref().and_then(|tuner| tuner.standings.best.as_ref());
        if self.mandate.is_solved || (tuned.is_none() && objective.memory.best.x == self.start_x) {
            return;
        }
        let Some(problem) = objective.oracles.filter(|own| own.failure().is_none()).map(Oracles::problem)
        else {
            return;
        };
        let (oracles, regularizer) = (Oracles::new(problem), objective.regularizer);
        let candidates = [
            Some([objective.memory.best.x.clone(), objective.memory.best.y.clone()]),
            tuned.map(|best| [best.x.clone().into(), best.y.clone().into()]),
            Some([self.start_x.clone(), problem.start_y()]),
        ];
        let ruled = candidates.into_iter().flatten().filter_map(|[x, y]| {
            let ruling = objective.referee().rule(&oracles, regularizer, [&x, &y], self.accuracy, false)?;
            Some((ruling.total, x, ruling.solution.y))
        });
        if let Some((_, x, y)) = ruled.min_by(|left, right| left.0.total_cmp(&right.0))
            && x != objective.memory.best.x
        {
            (objective.memory.best.x, objective.memory.best.y) = (x, y);
        }
    }

    /// What it did, if anything. The method stands at the returned point.
    pub(super) fn report(&self, method: &mut Method<'_>, trace: &[Record]) -> Option<TuningReport> {
        let (Proceedings { tuner, audit, .. }, spent) = (&self.proceedings, method.objective.referee().spent);
        let mut audits = audit.cost;
        audits += method.objective.referee().searches;
        let (retreats, discarded) =
            tuner.as_ref().map(|own| (own.retreats, own.discarded)).unwrap_or_default();
        (tuner.is_some() || spent.solves > 0 || audits.calls > 0).then(|| TuningReport {
            ranked_by: match &self.mandate {
                Mandate { is_solved: true, .. } => Ranking::Estimator,
                Mandate { reference, .. } if reference.is_held_out() => Ranking::HeldOut,
                _ => Ranking::Referee,
            },
            solves: spent.solves,
            referee: spent.cost,
            audits,
            retreats,
            restarts: audit.restarts,
            discarded_steps: discarded.steps,
            discarded: discarded.cost,
            returned_iteration: self.returned_iteration,
            chosen: tuner
                .as_ref()
                .map(|tuner| self.chosen(tuner, method, trace).to_string())
                .unwrap_or_default(),
        })
    }

    fn chosen(&self, tuner: &Tuner, method: &mut Method<'_>, trace: &[Record]) -> Table {
        let mut chosen = method.objective.derived_steps().map(|steps| steps.chosen()).unwrap_or_default();
        if !(self.mandate.derived.x && tuner.follows_suggestions) {
            chosen.remove("driver");
        }
        let is_before =
            |record: &&Record| self.returned_iteration.is_none_or(|step| record.iteration <= step);
        if let Some(step) = trace.iter().rfind(is_before).and_then(|record| record.step)
            && self.mandate.derived.x
            && step.is_normal()
        {
            chosen.entry("driver").or_insert(Table::from_iter([("step".to_owned(), step.into())]).into());
        }
        chosen
    }
}
