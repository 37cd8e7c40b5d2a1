//! The y that an estimator carries from one call to the next.

use bilevel_core::{Vector, stateful};

/// A call works on a copy and commits it on success, so that a failed trial point spoils nothing.
pub struct WarmStart {
    committed: Vector,
    current: Vector,
    /// Where every call begins, if not at the committed y.
    cold: Option<Vector>,
}

impl WarmStart {
    /// Each call begins at the last one's y if `warm`, and else at `start`.
    pub fn new(start: Vector, warm: bool) -> Self {
        Self { committed: start.clone(), current: start.clone(), cold: (!warm).then_some(start) }
    }

    /// The y for this call to improve.
    pub fn begin(&mut self) -> &mut Vector {
        self.current.assign(self.cold.as_ref().unwrap_or(&self.committed));
        &mut self.current
    }

    /// The y of this call.
    pub fn current(&self) -> &Vector {
        &self.current
    }

    /// Keeps the y of this call.
    pub fn commit(&mut self) {
        self.committed.assign(&self.current);
    }

    /// The y of the last call that succeeded.
    pub fn committed(&self) -> &Vector {
        &self.committed
    }
}

stateful!(WarmStart => committed: vector("y"));
