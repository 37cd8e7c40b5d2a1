//! Everything that moves during a run, and that going back undoes.

use bilevel_linalg::Vector;

use super::stopping::StoppingTest;
use crate::{Driver, Objective, Snapshot, State, Stateful};

pub(super) struct Method<'a> {
    pub(super) x: Vector,
    pub(super) objective: Objective<'a>,
    pub(super) driver: &'a mut dyn Driver,
    pub(super) stopping: StoppingTest,
}

impl Method<'_> {
    /// Shortens every derived step, and says whether there was one.
    pub(super) fn back_off(&mut self) -> bool {
        self.objective.estimator.back_off() | self.driver.back_off()
    }

    /// Goes to a state that this run was in.
    pub(super) fn go_to(&mut self, snapshot: &Snapshot) {
        snapshot.restore(self).expect("a snapshot fits what it was taken of");
    }
}

impl Stateful for Method<'_> {
    fn state(&mut self, state: &mut State<'_>) {
        state.vector("x", &mut self.x);
        self.objective.state(state);
        self.driver.state(state);
        self.stopping.state(state);
    }
}
