//! The line search: a step that lowers Phi enough, and after which the slope has eased (Wolfe's two conditions).

use bilevel_core::{Estimate, Failure, Objective, Vector, VectorExt};

use crate::search::{MOST_TRIALS, Search, Trial};

/// A step is lengthened while the slope keeps this share of its size.
const STILL_STEEP: f64 = 0.9;
/// Halvings between a step that is still steep and one that is too long. A kink may lie between them, and only a
/// step across it teaches the memory where it is.
const MOST_BISECTIONS: usize = 8;

/// A step that was found. Its end is the search's trial point.
pub(super) struct AcceptedStep {
    pub(super) estimate: Estimate,
    pub(super) step: f64,
    /// Whether the slope turned so abruptly that the step had to be bisected.
    pub(super) is_abrupt: bool,
}

/// Searches against `direction`, from a first `step`.
pub(super) fn find(
    search: &mut Search,
    direction: &Vector,
    mut step: f64,
    objective: &mut Objective<'_>,
) -> Result<Option<AcceptedStep>, Failure> {
    let longest = search.largest_move() / direction.max_norm();
    let (mut steep, mut too_long, mut bisections) = (None, None, 0);
    for _ in 0..MOST_TRIALS {
        let may_lengthen = bisections < MOST_BISECTIONS && step < longest;
        match test(search, direction, step, objective)? {
            Trial::Better(_) if may_lengthen && is_still_steep(search, objective) => steep = Some(step),
            Trial::Better(estimate) => {
                return Ok(Some(AcceptedStep { estimate, step, is_abrupt: bisections > 0 }));
            }
            Trial::Shorten(share) => {
                // Bisection would lead right up to the edge of a region that cannot be evaluated.
                if search.is_obstructed() {
                    bisections = MOST_BISECTIONS;
                }
                (steep, too_long) = (steep.filter(|&steep| steep < step), Some(step.min(longest)));
                step = share * step.min(longest);
            }
            Trial::Negligible => break,
        }
        step = match (steep, too_long) {
            (None, _) => step,
            (Some(steep), None) => longest.min(4.0 * steep),
            (Some(steep), Some(too_long)) => {
                bisections += 1;
                if bisections < MOST_BISECTIONS { (steep + too_long) / 2.0 } else { steep }
            }
        };
    }
    Ok(None)
}

fn test(
    search: &mut Search,
    direction: &Vector,
    step: f64,
    objective: &mut Objective<'_>,
) -> Result<Trial, Failure> {
    let limit = search.largest_move();
    let Search { here, trial, .. } = search;
    ndarray::azip!((to in &mut trial.x, &from in &here.x, &slope in direction) {
        *to = from - (step * slope).clamp(-limit, limit);
    });
    objective.regularizer().make_feasible(&mut trial.x);
    search.test(objective)
}

/// Whether going on would still pay, in the entries that have not run into a bound.
fn is_still_steep(search: &Search, objective: &Objective<'_>) -> bool {
    let (Search { here, trial, shift, .. }, bounds) = (search, objective.regularizer().bounds());
    let can_go_on = |&i: &usize| !bounds.is_some_and(|bounds| bounds.blocks(i, trial.x[i], -shift[i]));
    let slope: f64 = (0..shift.len()).filter(can_go_on).map(|i| trial.gradient[i] * shift[i]).sum();
    slope < STILL_STEEP * here.gradient.dot(shift)
}
