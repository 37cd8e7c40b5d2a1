//! The points of a run that have been refereed, and a snapshot at the best of them.

use bilevel_linalg::Vector;
use serde::{Deserialize, Serialize};

use super::method::Method;
use crate::Snapshot;
use crate::referee::Ruling;

/// A rise is clear if it gives back this share of the gain so far, which leaves room for a sampled method's noise.
const GIVEN_BACK: f64 = 0.1;
/// It must also be this share of Phi, or come with a long move. Early on there is no gain to compare it with.
const SIZEABLE: f64 = 0.02;

/// Phi + h after so many steps, with a bound on its error.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Mark {
    pub(super) iteration: usize,
    pub(super) total: f64,
    pub(super) error: f64,
}

impl Mark {
    pub(super) fn of(ruling: &Ruling, iteration: usize) -> Self {
        Self { iteration, total: ruling.total, error: ruling.solution.error.min(f64::MAX) }
    }

    /// By how much it is above another, beyond their errors.
    pub(super) fn excess(&self, other: &Self) -> f64 {
        self.total - other.total - self.error - other.error
    }
}

/// A refereed point, with the state of the method there.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Candidate {
    pub(super) mark: Mark,
    pub(super) x: Vec<f64>,
    /// The referee's y.
    pub(super) y: Vec<f64>,
    pub(super) method: Snapshot,
    /// Whether that y has passed a search for a lower one.
    is_confirmed: bool,
}

impl Candidate {
    /// The largest difference from another x in one entry.
    pub(super) fn distance(&self, x: &Vector) -> f64 {
        x.iter().zip(&self.x).fold(0.0, |most, (other, own)| (other - own).abs().max(most))
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Standings {
    pub(super) start: Option<Mark>,
    pub(super) best: Option<Candidate>,
    /// The first point, where the best may yet turn out to have no lower solution for its y.
    reserve: Option<Candidate>,
    /// Each refereed step, with the least Phi + h up to it.
    pub(super) history: Vec<(usize, f64)>,
}

impl Standings {
    /// Takes in the method's current point, and says whether it is the best.
    pub(super) fn enter(&mut self, ruling: &Ruling, iteration: usize, method: &mut Method<'_>) -> bool {
        let mark = Mark::of(ruling, iteration);
        let is_best = self.best.as_ref().is_none_or(|best| mark.total < best.mark.total);
        if is_best {
            let is_confirmed = !method.objective.may_have_other_minima();
            let (x, y) = (method.x.to_vec(), ruling.solution.y.to_vec());
            let former =
                self.best.replace(Candidate { mark, x, y, method: Snapshot::of(method), is_confirmed });
            if !is_confirmed && self.reserve.is_none() {
                self.reserve = former;
            }
        }
        self.start.get_or_insert(mark);
        self.history.extend(self.best.as_ref().map(|best| (iteration, best.mark.total)));
        is_best
    }

    /// The best point whose y minimises the lower problem, as far as a search can tell. F at any other y is not Phi.
    pub(super) fn confirmed_best(&mut self, method: &mut Method<'_>) -> Option<&mut Candidate> {
        while let Some(best) = self.best.as_mut().filter(|best| !best.is_confirmed) {
            best.is_confirmed = method.objective.is_least(&best.x.clone().into(), &best.y.clone().into());
            if !best.is_confirmed {
                self.best = self.reserve.take();
            }
        }
        self.best.as_mut()
    }

    pub(super) fn snapshots(&self) -> impl Iterator<Item = &Snapshot> {
        self.best.iter().chain(&self.reserve).map(|candidate| &candidate.method)
    }

    /// From the start to the best point.
    pub(super) fn gain(&self) -> f64 {
        self.start
            .zip(self.best.as_ref())
            .map_or(0.0, |(start, best)| (start.total - best.mark.total).max(0.0))
    }

    /// How far the point x is above the best one, if that is more than noise explains.
    pub(super) fn rise(&self, mark: &Mark, x: &Vector, x_scale: f64) -> Option<f64> {
        let best = self.best.as_ref()?;
        let rise = mark.excess(&best.mark);
        let is_sizeable = rise > SIZEABLE * best.mark.total.abs() || best.distance(x) > x_scale;
        (rise > GIVEN_BACK * self.gain() && is_sizeable).then_some(rise)
    }
}
