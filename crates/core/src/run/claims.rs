//! What a refereed run does when its method says that it has converged.

use bilevel_linalg::Vector;

use super::audit::{Claim, Finding};
use super::method::Method;
use super::plateau::{MOST_AXES, Scan, has_plateaus};
use super::refereeing::{FINE, Refereeing};
use super::stopping::StoppingTest;
use super::tuner::Effort;
use crate::{Cost, Failure, Oracles, Problem, Progress, Status, Warnings};

const ON_A_PLATEAU: &str = "the run came to rest on a plateau, and a scan of the penalty finds a lower upper \
    objective; change `problem.start`, or leave out the driver's step and [tuning]";
const HELD_BACK: &str =
    "a steep direction holds its steps back; scale the entries of x alike, or leave out [driver]";
const BIASED: &str = "the estimator is biased as it is set; raise its `inner_steps` or other counts of steps, or \
    leave out [estimator]";

/// What comes of a claim of convergence.
pub(super) enum Sequel {
    Ends(Status),
    GoesOn,
    /// The method goes on from another point.
    HasMoved,
}

impl Refereeing {
    /// Decides on a step after which the stopping test or the driver says that the run has converged.
    pub(super) fn hear_claim(
        &mut self,
        method: &mut Method<'_>,
        problem: &dyn Problem,
        (progress, start): (&Progress, Option<f64>),
        now: Effort,
        warnings: &Warnings,
    ) -> Result<Sequel, Failure> {
        let can_go_on = progress.ending.is_none() && !progress.stalled;
        if self.mandate.reference.is_held_out() {
            return Ok(Sequel::Ends(Status::Converged));
        }
        if can_go_on && self.proceedings.audit.is_waiting(now.steps) {
            return Ok(Sequel::GoesOn);
        }
        if self.proceedings.tuner.is_some() && self.tune(method, now, true) {
            return Ok(Sequel::HasMoved);
        }
        let oracles = Oracles::new(problem);
        let finding = self.audit(method, &oracles, (progress, start), now.steps);
        let (reference, regularizer) = (&*self.mandate.reference, method.objective.regularizer);
        // A search has itself moved many penalties together, and may be holding them back on purpose.
        let has_searched =
            method.driver.has_scanned() || (progress.ending.is_some() && method.x.len() > MOST_AXES);
        let exit = (matches!(finding, Finding::Holds) && has_plateaus(problem) && !has_searched).then(|| {
            let scan = if self.is_small { Scan::THOROUGH } else { Scan::QUICK };
            scan.exit(reference, &oracles, regularizer, [&method.x, method.objective.estimator.y()])
        });
        self.proceedings.audit.cost += Cost::of(&oracles);
        let warning = match (finding, exit.flatten()) {
            (Finding::Holds, None) => return Ok(Sequel::Ends(Status::Converged)),
            (Finding::Holds, Some(exit)) if self.fresh.is_some() => {
                return self.restart(method, exit, now).map(|()| Sequel::HasMoved);
            }
            (Finding::Holds, Some(_)) => ON_A_PLATEAU.to_owned(),
            (Finding::Refuted { is_at_rest: false, .. }, _) if can_go_on => return Ok(Sequel::GoesOn),
            (Finding::Refuted { stationarity, .. }, _) => {
                let cause = if self.mandate.is_solved { HELD_BACK } else { BIASED };
                format!(
                    "the method came to rest where the true hypergradient still has norm {stationarity:.2e}, so {cause}"
                )
            }
        };
        warnings.add(warning);
        Ok(Sequel::Ends(Status::Stalled))
    }

    fn audit(
        &mut self,
        method: &mut Method<'_>,
        oracles: &Oracles<'_>,
        (progress, start): (&Progress, Option<f64>),
        iteration: usize,
    ) -> Finding {
        let Method { x, objective, stopping, .. } = method;
        // A true gradient that is flat was not measured against the largest, and a search has a test of its own.
        if self.mandate.is_solved && (progress.ending.is_some() || stopping.is_flat(progress, x)) {
            return Finding::Holds;
        }
        let (regularizer, own_y) = (objective.regularizer, objective.estimator.y().clone());
        // The refit says so if the lower problem cannot be solved.
        let Some(ruling) = objective.referee().rule(oracles, regularizer, [x, &own_y], FINE, false) else {
            return Finding::Holds;
        };
        let of_tuner = self.proceedings.tuner.as_ref().and_then(|tuner| tuner.standings.start);
        let start =
            of_tuner.map(|mark| mark.total).or(start.map(|start| start + regularizer.value(&self.start_x)));
        let claim = Claim { x, ruling: &ruling, iteration, tolerance: stopping.tolerance, start };
        self.proceedings.audit.examine(&*self.mandate.reference, oracles, regularizer, claim)
    }

    /// Starts the method afresh at another x.
    fn restart(&mut self, method: &mut Method<'_>, x: Vector, now: Effort) -> Result<(), Failure> {
        self.fresh.iter().for_each(|fresh| method.go_to(fresh));
        let Method { objective, driver, stopping, .. } = method;
        *stopping = StoppingTest::new(stopping.tolerance, stopping.x_scale, &x, objective.estimator.y());
        objective.memory.best.x.assign(&x);
        if let Some(progress) = driver.start(&x, objective)? {
            stopping.converged(&progress, &x, objective.estimator.y())?;
        }
        method.x = x;
        self.proceedings.audit.restarts += 1;
        if let Some(tuner) = &mut self.proceedings.tuner {
            tuner.abandon_pilots();
            self.enter(method, now);
        }
        Ok(())
    }
}
