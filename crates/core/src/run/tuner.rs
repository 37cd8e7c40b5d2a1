//! Takes a run whose Phi has risen back to its best point, to go on with other derived steps.
//!
//! There are two remedies: a slower x, and shorter steps on y. The first is the usual cure. Where the budget allows,
//! a pilot of each from the best point decides. Pilots are ordinary steps of the run, so limits and checkpoints
//! apply to them.

use serde::{Deserialize, Serialize};

use super::method::Method;
use super::standings::{Mark, Standings};
use crate::{Cost, Progress, Snapshot};

/// After this many retreats, the steps are not the cause.
const MOST_RETREATS: usize = 10;
/// A Phi that has come down to this share of its last rise is recovering by itself.
const RECOVERING: f64 = 0.7;
/// The pilots that lose may take the steps so far over this.
const PILOT_BUDGET: usize = 2;

/// Which steps of a method were left out of its config.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, Default)]
pub struct Derived {
    /// The step for x.
    pub x: bool,
    /// Any of the estimator's.
    pub y: bool,
}

/// How far a run has come.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct Effort {
    pub(super) steps: usize,
    pub(super) cost: Cost,
}

impl Effort {
    fn since(self, earlier: Self) -> Self {
        Self { steps: self.steps - earlier.steps, cost: self.cost.since(earlier.cost) }
    }

    fn add(&mut self, other: Self) {
        self.steps += other.steps;
        self.cost += other.cost;
    }
}

/// The norm of the method's gradient mapping, as a mean over about the last tenth of the steps.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct Slope {
    steps: usize,
    recent: f64,
    largest: f64,
}

impl Slope {
    fn note(&mut self, norm: f64) {
        self.recent += (norm - self.recent) / (1 + self.steps / 10) as f64;
        (self.steps, self.largest) = (self.steps + 1, self.largest.max(self.recent));
    }

    pub(super) fn has_fallen_to(self, share: f64) -> bool {
        self.steps > 10 && self.recent < share * self.largest
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Pilots {
    origin: Snapshot,
    length: usize,
    /// When the one under way began.
    began: Effort,
    /// The end of the first, which had shorter steps on y, and what it took.
    rival: Option<(Option<Mark>, Snapshot, Effort)>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Tuner {
    pub(super) standings: Standings,
    /// Whether the driver takes the step that the estimator suggests, so that the estimator's rule can slow it.
    pub(super) follows_suggestions: bool,
    /// When the run last stood at its best point.
    fork: Effort,
    /// The back-offs after divergences since then, which a retreat must not undo.
    back_offs: usize,
    /// The step at which Phi was first seen to have risen, and its latest rise.
    rise: Option<(usize, f64)>,
    pilots: Option<Pilots>,
    pilot_steps: usize,
    has_given_up: bool,
    pub(super) retreats: usize,
    pub(super) latest_retreat: usize,
    pub(super) discarded: Effort,
    pub(super) slope: Slope,
}

impl Tuner {
    pub(super) fn note_step(&mut self, progress: &Progress) {
        self.follows_suggestions |=
            progress.step.is_some() && progress.step == progress.estimate.suggested_step;
        if let Some(stationarity) = progress.stationarity {
            self.slope.note(stationarity);
        }
    }

    pub(super) fn note_back_off(&mut self) {
        self.back_offs += 1;
    }

    pub(super) fn note_best(&mut self, now: Effort) {
        (self.fork, self.back_offs, self.rise) = (now, 0, None);
    }

    /// Every state that it may go to.
    pub(super) fn snapshots(&self) -> impl Iterator<Item = &Snapshot> {
        let rivals = self.pilots.iter().filter_map(|pilots| Some(&pilots.rival.as_ref()?.1));
        self.standings.snapshots().chain(self.pilots.iter().map(|pilots| &pilots.origin)).chain(rivals)
    }

    /// The step at which the pilot under way ends.
    pub(super) fn pilot_end(&self) -> Option<usize> {
        self.pilots.as_ref().map(|pilots| pilots.began.steps + pilots.length)
    }

    /// Forgets what it was about to do, since the run has gone elsewhere.
    pub(super) fn abandon_pilots(&mut self) {
        self.pilots = None;
    }

    /// Takes in how far Phi is above its best, and says whether to go back. One rise may be noise, or may pass as y
    /// catches up, so it takes two in a row.
    pub(super) fn has_relapsed(&mut self, rise: Option<f64>, iteration: usize) -> bool {
        let before = self.rise;
        self.rise = rise.map(|rise| (before.map_or(iteration, |(first, _)| first), rise));
        rise.zip(before).is_some_and(|(rise, (_, before))| rise > RECOVERING * before)
    }

    /// Goes back to the best point with other steps, and says whether it did.
    pub(super) fn retreat(
        &mut self,
        method: &mut Method<'_>,
        derived: Derived,
        now: Effort,
        affords_pilots: bool,
    ) -> bool {
        // Long enough for the trouble to show again.
        let length = self.rise.map_or(now.steps, |(first, _)| first).saturating_sub(self.fork.steps).max(1);
        let has_pilots = derived.y && affords_pilots && self.pilot_steps + length <= now.steps / PILOT_BUDGET;
        if self.has_given_up || self.retreats >= MOST_RETREATS || !(derived.x || has_pilots) {
            return false;
        }
        let Some(best) = &self.standings.best else { return false };
        method.go_to(&best.method);
        (0..self.back_offs).for_each(|_| _ = method.back_off());
        self.discarded.add(now.since(self.fork));
        self.note_best(now);
        (self.retreats, self.latest_retreat) = (self.retreats + 1, now.steps);
        if has_pilots {
            self.pilots = Some(Pilots { origin: Snapshot::of(method), length, began: now, rival: None });
            self.pilot_steps += length;
            method.objective.estimator.back_off();
        } else {
            self.slow_down(method, derived);
            self.keep_steps(Snapshot::of(method));
        }
        true
    }

    /// Ends the pilot under way at this mark. It starts the next, or goes on from the better of the two.
    pub(super) fn end_pilot(
        &mut self,
        method: &mut Method<'_>,
        derived: Derived,
        mark: Option<Mark>,
        now: Effort,
    ) {
        let Some(Pilots { origin, length, began, rival }) = self.pilots.take() else { return };
        let Some((rival_mark, rival, rival_effort)) = rival else {
            let rival = Some((mark, Snapshot::of(method), now.since(began)));
            method.go_to(&origin);
            self.slow_down(method, derived);
            self.pilots = Some(Pilots { origin, length, began: now, rival });
            return;
        };
        let rival_wins = rival_mark.is_some_and(|rival| mark.is_none_or(|own| own.excess(&rival) > 0.0));
        self.discarded.add(if rival_wins { now.since(began) } else { rival_effort });
        // Where the step for x is given, the second pilot changed nothing.
        self.has_given_up = !rival_wins && !derived.x;
        let winner = if rival_wins { rival } else { Snapshot::of(method) };
        if self.standings.best.as_ref().is_some_and(|best| best.mark.iteration <= self.latest_retreat) {
            method.go_to(&origin);
            if rival_wins {
                method.objective.estimator.back_off();
            } else {
                self.slow_down(method, derived);
            }
            self.keep_steps(Snapshot::of(method));
        }
        method.go_to(&winner);
        self.note_best(now);
    }

    fn slow_down(&self, method: &mut Method<'_>, derived: Derived) {
        if derived.x {
            let by_rule = method.objective.derived_steps().is_some_and(|steps| steps.slow_down());
            if !(by_rule && self.follows_suggestions) {
                method.driver.back_off();
            }
        }
    }

    /// Gives the best point the steps that it is now left with, so that remedies add up.
    fn keep_steps(&mut self, remedied: Snapshot) {
        if let Some(best) = &mut self.standings.best {
            best.method = remedied;
        }
    }
}
