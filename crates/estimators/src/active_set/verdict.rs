//! Whether a y minimises the lower problem, as far as a search can tell.

use bilevel_core::{Oracles, Problem, Random, Vector, VectorExt, scatter};

use super::search::Search;

/// Scattered starts for a y of up to `SMALL` entries, and for a larger one.
const STARTS: (usize, usize) = (60, 4);
const SMALL: usize = 100;
/// The share of its size by which y is nudged off a possible saddle, and within which two points are the same.
const NUDGE: f64 = 1e-3;
const SAME: f64 = 1e-6;
/// How much looser than a tie the verdict is, since the run's y was solved less finely.
const LENIENCE: f64 = 1e3;

/// What a search for a better y found.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct LowerVerdict {
    /// Whether no descent, from y or from anywhere else, found a lower value.
    pub is_minimiser: bool,
    /// Whether the descent from y itself ends as low as any, so that y is at worst unfinished.
    pub is_in_best_basin: bool,
    /// `f + g` at y, less the least value found. It is infinite if there is no minimum or y has no value.
    pub excess: f64,
    /// The descents that were made.
    pub descents: usize,
}

/// Searches for a y with a lower value of `f + g` at x. `None` is for a problem without gradients.
///
/// A lower value disproves y. Finding none proves nothing, unless the problem is convex.
pub fn examine_lower(
    problem: &dyn Problem,
    x: &Vector,
    y: &Vector,
    random: &mut Random,
) -> Option<LowerVerdict> {
    let mut starts = Vec::new();
    if !problem.convexity().is_convex() {
        let count = if y.len() <= SMALL { STARTS.0 } else { STARTS.1 };
        starts = scatter(&problem.start_y(), problem.y_bounds(), count, random);
        let nudge = y.mapv(|entry| NUDGE * (1.0 + entry.abs()) * random.normal());
        starts.extend([y + &nudge, y - &nudge]);
    }
    let (oracles, own) = (Oracles::new(problem), starts.len());
    let mut search = Search::new(&oracles, starts).ok()?;
    let (excess, descents) = (f64::INFINITY, own + 1);
    let mut verdict = LowerVerdict { is_minimiser: false, is_in_best_basin: false, excess, descents };
    let value = search.solver.lower.value_and_gradient_y(x, y, &mut y.clone());
    if search.descend(x, y).is_err() || !value.is_finite() {
        return Some(verdict);
    }
    let best = search.least(|_, _| true)?;
    let slack = LENIENCE * search.tie(x, best, own);
    let (best, own) = (&search.ends[best], &search.ends[own]);
    let is_same = |a: &Vector, b: &Vector| a.distance(b) <= SAME * (1.0 + a.norm());
    verdict.excess = (value - best.value).max(0.0);
    verdict.is_in_best_basin = own.value - best.value <= slack || is_same(&own.y, &best.y);
    verdict.is_minimiser = verdict.is_in_best_basin && (verdict.excess <= slack || is_same(y, &own.y));
    Some(verdict)
}
