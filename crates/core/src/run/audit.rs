//! Holds a claim of convergence against the true Phi.
//!
//! The stopping test compares a direction with the largest of the run, which one steep or wild step inflates. So a
//! short descent by the reference method follows: it must not both move x and gain materially.

use bilevel_linalg::Vector;
use serde::{Deserialize, Serialize};

use crate::referee::Ruling;
use crate::{Cost, Oracles, ReferenceMethod, Regularizer};

/// How far above the run's tolerance a gain may be. An estimator that lags is never exact.
const SLACK: f64 = 100.0;
/// A method that has made less than this share of the gain that refuted it, in twice the steps, is at rest.
const HEADWAY: f64 = 0.01;

/// A claim that did not hold.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Refuted {
    iteration: usize,
    total: f64,
    gain: f64,
}

pub(super) enum Finding {
    Holds,
    Refuted {
        /// The norm of the true gradient mapping.
        stationarity: f64,
        /// Whether the method has made no headway since it was last refuted.
        is_at_rest: bool,
    },
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Audit {
    refuted: Option<Refuted>,
    pub(super) cost: Cost,
    pub(super) restarts: usize,
}

/// A point that is claimed to be critical.
pub(super) struct Claim<'a> {
    pub(super) x: &'a Vector,
    pub(super) ruling: &'a Ruling,
    pub(super) iteration: usize,
    pub(super) tolerance: f64,
    /// Phi + h at the start, where it is known.
    pub(super) start: Option<f64>,
}

impl Audit {
    /// After a refutation a method gets as many steps again, since it would repeat its claim at once.
    pub(super) fn is_waiting(&self, iteration: usize) -> bool {
        self.refuted.is_some_and(|refuted| iteration <= 2 * refuted.iteration)
    }

    pub(super) fn examine(
        &mut self,
        reference: &dyn ReferenceMethod,
        oracles: &Oracles<'_>,
        regularizer: &Regularizer,
        Claim { x, ruling, iteration, tolerance, start }: Claim<'_>,
    ) -> Finding {
        let (x_scale, total) = (oracles.problem().hints().x_scale, ruling.total);
        // A steep start inflates the gain so far, and a constant in F inflates Phi.
        let scale = start.map_or(f64::INFINITY, |start| (start - total).abs()).min(total.abs());
        let least_gain = (SLACK * tolerance).min(tolerance.sqrt()) * scale + 2.0 * ruling.solution.error;
        let is_material = |end: &Vector, gain: f64| {
            let has_moved =
                |(to, from): (&f64, &f64)| (to - from).abs() > tolerance.sqrt() * (x_scale + from.abs());
            gain > least_gain && end.iter().zip(x).any(has_moved)
        };
        let Some([gain, stationarity]) =
            reference.descend(oracles, regularizer, [x, &ruling.solution.y], &is_material)
        else {
            return Finding::Holds;
        };
        let before = self.refuted.replace(Refuted { iteration, total, gain });
        let is_at_rest = before.is_some_and(|before| (before.total - total).abs() < HEADWAY * before.gain);
        Finding::Refuted { stationarity, is_at_rest }
    }
}
