//! The random choices of a method, fresh or replayed.

use std::sync::Arc;

use bilevel_linalg::Random;

use crate::{State, Stateful};

/// The draws for one purpose, from [`Context::draws`](crate::Context::draws).
#[derive(Clone, Debug)]
pub struct Draws {
    random: Random,
    /// Numbers that stand in for the stream, unless there are none.
    recorded: Arc<[f64]>,
    replayed: usize,
}

impl Draws {
    pub(crate) fn new(random: Random, recorded: Arc<[f64]>) -> Self {
        Self { random, recorded, replayed: 0 }
    }

    /// A uniform draw from `0..count`.
    #[inline]
    pub fn index(&mut self, count: usize) -> usize {
        self.replay().map_or_else(|| self.random.index(count), |number| number as usize % count)
    }

    /// A standard normal draw.
    pub fn normal(&mut self) -> f64 {
        self.replay().unwrap_or_else(|| self.random.normal())
    }

    /// The seed of a [`Query`](crate::Query).
    pub fn seed(&mut self) -> u32 {
        self.index(u32::MAX as usize) as u32
    }

    #[inline]
    fn replay(&mut self) -> Option<f64> {
        let number = *self.recorded.get(self.replayed)?;
        self.replayed = (self.replayed + 1) % self.recorded.len();
        Some(number)
    }
}

impl Stateful for Draws {
    fn state(&mut self, state: &mut State<'_>) {
        state.random("random", &mut self.random).count("replayed", &mut self.replayed);
    }
}
