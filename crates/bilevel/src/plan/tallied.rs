//! Counts the work of the solvers that take a problem, and not its oracles.

use bilevel_core::{Bounds, Constants, Convexity, Gradients, Hints, LowerTerm, Oracles, Problem, Vector};

/// A problem's lower level, with every call passed through the oracles.
pub(super) struct Tallied<'a>(pub(super) &'a Oracles<'a>);

impl Problem for Tallied<'_> {
    fn start_x(&self) -> Vector {
        self.0.problem().start_x()
    }

    fn start_y(&self) -> Vector {
        self.0.problem().start_y()
    }

    fn gradients(&self) -> Option<&dyn Gradients> {
        self.0.gradients().ok()
    }

    fn lower_term(&self) -> Option<&dyn LowerTerm> {
        self.0.lower_term()
    }

    fn y_bounds(&self) -> Option<&Bounds> {
        self.0.problem().y_bounds()
    }

    fn convexity(&self) -> Convexity {
        self.0.problem().convexity()
    }

    fn constants(&self, x: &Vector) -> Constants {
        self.0.problem().constants(x)
    }

    fn hints(&self) -> Hints {
        self.0.problem().hints()
    }
}
