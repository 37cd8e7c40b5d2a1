//! Which term of the series TTSA takes.

use bilevel_core::{Draws, stateful};
use bilevel_solvers::{StepKey, StepRule};

/// Depths that are each uniform on `0..Q`. For a given Q they are independent. For a derived one they come in rounds
/// that hold every depth once, which cancels most of their noise.
pub(super) struct Depths {
    key: StepKey,
    draws: Draws,
    terms: usize,
    left: usize,
    first: usize,
}

impl Depths {
    pub(super) fn new(key: StepKey, draws: Draws) -> Self {
        Self { key, draws, terms: 0, left: 0, first: 0 }
    }

    /// Q and the next depth.
    pub(super) fn draw(&mut self, rule: &mut StepRule<'_>) -> (usize, usize) {
        if self.left == 0 {
            self.terms = rule.length(self.key, true);
            self.first = self.draws.index(self.terms);
            self.left = if self.key.given().is_some() { 1 } else { self.terms };
        }
        self.left -= 1;
        rule.set_pace(1.0, self.terms as f64);
        (self.terms, (self.first + self.left) % self.terms)
    }
}

stateful!(Depths => draws, terms: count("terms"), left: count("depths_left"), first: count("first_depth"));
