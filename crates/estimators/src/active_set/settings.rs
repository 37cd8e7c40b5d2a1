//! The keys of `active-set`.

use super::estimator::ActiveSet;
use crate::plugin::*;

/// The largest y that is searched from many starts though nothing has shown a need.
const SMALL: usize = 20;
const MOST_STARTS: usize = 10_000;

/// Solves a bounded, penalised or nonconvex lower problem to full precision, and differentiates the solution
/// with its active bounds and zeros held fixed.
///
/// Unless the lower problem is known to be convex, it is solved from several starts at every x and the least value
/// wins. Among solutions that tie, the one with the least upper objective is taken.
#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct ActiveSetSettings {
    /// Scattered starts for y at every x, beside the problem's own and the last solution. Left out, it is 0 for a
    /// lower level that is known to be convex, 2 for one of over 20 entries that may be, and otherwise 12.
    lower_starts: Option<usize>,
}

impl Plugin for ActiveSetSettings {
    const INFO: Info =
        Info::new("active-set", "our own combination of projected Newton steps and implicit differentiation")
            .needs(Features::of(&[Feature::Gradients, Feature::SearchableLower]))
            .offers(Features::of(&[Feature::Direction, Feature::Solved, Feature::Anywhere]))
            .preference(60);
}
register!(estimator, ActiveSetSettings);

impl EstimatorSettings for ActiveSetSettings {
    fn build<'p>(&self, oracles: &'p Oracles<'p>, context: &Context) -> Built<'p> {
        let problem = oracles.problem();
        let starts = match self.lower_starts {
            Some(given) if given > MOST_STARTS => {
                let message = format!("must be at most {MOST_STARTS}, but is {given}");
                return Err(SettingError::at("lower_starts", message));
            }
            Some(given) => given,
            None if problem.convexity().is_convex() => 0,
            None if problem.convexity() == Convexity::Unknown && problem.start_y().len() > SMALL => 2,
            None => 12,
        };
        Ok(Box::new(ActiveSet::new(oracles, starts, context)?))
    }
}
