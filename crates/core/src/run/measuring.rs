//! Phi along a run, for its trace. Nothing that the run does depends on it.

use std::sync::Arc;

use bilevel_linalg::{Vector, VectorExt};

use super::trace::{Measurement, Record};
use crate::referee::Referee;
use crate::{Oracles, Problem, ReferenceMethod, Regularizer, State, Stateful};

/// That of the refit, so that a curve ends at the reported value.
const ACCURACY: f64 = 1e-9;
/// The steps between two measurements are those so far over this.
const DENSITY: usize = 16;

pub(super) struct Measurer {
    referee: Referee,
    solution: Option<Vector>,
    pub(super) next: usize,
}

impl Measurer {
    pub(super) fn new(
        method: Arc<dyn ReferenceMethod>,
        problem: &dyn Problem,
        solution: Option<Vector>,
    ) -> Self {
        Self { referee: Referee::new(method, problem), solution, next: 0 }
    }

    /// Fills in a record from its x and the method's y there.
    pub(super) fn measure(
        &mut self,
        problem: &dyn Problem,
        regularizer: &Regularizer,
        [x, y]: [&Vector; 2],
        record: &mut Record,
    ) -> Measurement {
        self.next = record.iteration + record.iteration / DENSITY + 1;
        let ruling = self.referee.rule(&Oracles::new(problem), regularizer, [x, y], ACCURACY, true);
        record.phi = ruling.as_ref().map(|ruling| ruling.total);
        record.phi_gradient_norm =
            ruling.as_ref().and_then(|ruling| ruling.stationarity(x, regularizer, problem.hints().x_scale));
        let mut metrics =
            ruling.map(|ruling| problem.report(x, &ruling.solution.y).metrics).unwrap_or_default();
        metrics.extend(
            self.solution.as_ref().map(|solution| ("solution_distance".to_owned(), x.distance(solution))),
        );
        metrics.retain(|(_, value)| value.is_finite());
        Measurement { iteration: record.iteration, metrics }
    }
}

impl Stateful for Measurer {
    fn state(&mut self, state: &mut State<'_>) {
        self.referee.state(state);
        state.count("next", &mut self.next);
    }
}
