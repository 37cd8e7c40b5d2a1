//! Keeps many penalties from overfitting few validation rows.

use bilevel_core::{Bounds, State, Stateful};

use super::Point;

/// With this many validation rows for each penalty that has a slope, or fewer, the reach is at its least.
const ROWS_PER_PENALTY: f64 = 4.0;
const LEAST_REACH: f64 = 0.25;
/// A point this much worse than the best may still be the centre, if many more entries of x have a slope there.
const NEARLY_BEST: f64 = 0.05;
const MANY_MORE: f64 = 1.25;

/// Chooses the point where the descent begins, and fences the descent in around it until the gain is more than
/// chance would give, by Akaike's criterion.
pub(super) struct OverfitGuard {
    /// The number of validation rows; infinite for no fence.
    rows: f64,
    pub(super) centre: Point,
    fence: Option<Bounds>,
}

impl OverfitGuard {
    pub(super) fn new(size: usize, rows: Option<usize>) -> Self {
        Self { rows: rows.map_or(f64::INFINITY, |rows| rows as f64), centre: Point::new(size), fence: None }
    }

    /// Takes in a point of the scan. The penalty of a block that is 0 has no slope, so the sparser the centre, the
    /// fewer penalties are ever tuned.
    pub(super) fn consider(&mut self, here: &Point, best: &Point) {
        let is_livelier = |point: &Point, other: &Point| {
            point.value - best.value <= NEARLY_BEST * best.value.abs()
                && point.slopes() > MANY_MORE * other.slopes()
                && point.slopes() <= self.rows / ROWS_PER_PENALTY
        };
        if !is_livelier(&self.centre, best) {
            self.centre.assign(best);
        }
        if is_livelier(here, &self.centre) {
            self.centre.assign(here);
        }
    }

    fn reach(&self) -> f64 {
        LEAST_REACH * (self.rows / (ROWS_PER_PENALTY * self.centre.slopes())).max(1.0)
    }

    fn holds(&self, best: &Point) -> bool {
        self.rows.is_finite()
            && self.rows * (self.centre.value / best.value).ln() <= 2.0 * self.centre.slopes()
    }

    /// The box that the descent must keep to.
    pub(super) fn narrow<'a>(&'a mut self, bounds: Option<&'a Bounds>, best: &Point) -> Option<&'a Bounds> {
        if !self.holds(best) {
            return bounds;
        }
        if self.fence.is_none() {
            let own = Bounds::new(&self.centre.x - self.reach(), &self.centre.x + self.reach());
            self.fence =
                own.and_then(|own| bounds.map_or(Ok(own.clone()), |bounds| bounds.intersect(&own))).ok();
        }
        self.fence.as_ref()
    }

    /// What to tell the user, if the fence has held back the best point.
    pub(super) fn warning(&self, best: &Point) -> Option<String> {
        let is_at_fence =
            best.x.iter().zip(&self.centre.x).any(|(at, centre)| (at - centre).abs() > 0.999 * self.reach());
        (self.holds(best) && is_at_fence).then(|| {
            format!(
                "{} validation rows are too few to tune so many penalties freely, so each was kept within a factor of \
                 {:.2} of where the descent began; use more rows or folds, or set `driver.restrain = false`",
                self.rows,
                self.reach().exp()
            )
        })
    }
}

impl Stateful for OverfitGuard {
    fn state(&mut self, state: &mut State<'_>) {
        self.centre.state(state);
        self.fence = None;
    }
}
