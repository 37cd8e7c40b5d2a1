//! The penalties that `choice.candidates` lists, and the driver that tries each.

use std::sync::Arc;

use bilevel_core::setting::Numbers;
use bilevel_core::{Driver, Failure, Objective, Progress, SettingError, Status, Vector, stateful};

const KEY: &str = "choice.candidates";

/// In the user's units, each once. The largest come first, so that a solve starts from a simpler model.
#[derive(Clone)]
pub(crate) struct Candidates(Arc<[Vector]>);

impl Candidates {
    pub(super) fn new(listed: &[Numbers], size: usize) -> Result<Self, SettingError> {
        let mut all = listed.iter().map(|own| own.to_vector(size, KEY)).collect::<Result<Vec<_>, _>>()?;
        if all.is_empty() {
            return Err(SettingError::at(KEY, "is empty; list some penalties, or remove it"));
        }
        if let Some(penalty) = all.iter().flatten().find(|&&penalty| penalty <= 0.0) {
            let message = format!("penalties must be above 0, but one is {penalty}; use a small one instead");
            return Err(SettingError::at(KEY, message));
        }
        all.sort_by(|a, b| b.iter().partial_cmp(a).expect("penalties are finite"));
        all.dedup();
        Ok(Self(all.into()))
    }

    pub(crate) fn count(&self) -> usize {
        self.0.len()
    }

    pub(super) fn first_x(&self) -> Vector {
        self.0[0].ln()
    }

    /// The candidate whose logarithm is x, as it was written.
    pub(crate) fn at(&self, x: &[f64]) -> Option<&Vector> {
        self.0.iter().find(|own| own.iter().map(|penalty| penalty.ln()).eq(x.iter().copied()))
    }

    pub(super) fn driver(&self) -> Box<dyn Driver> {
        Box::new(InTurn { candidates: self.clone(), taken: 0 })
    }
}

struct InTurn {
    candidates: Candidates,
    taken: usize,
}

impl Driver for InTurn {
    fn start(&mut self, _: &Vector, objective: &mut Objective<'_>) -> Result<Option<Progress>, Failure> {
        // Neighbours on a fine grid differ by little.
        objective.sharpen();
        Ok(None)
    }

    fn step(&mut self, x: &mut Vector, objective: &mut Objective<'_>) -> Result<Progress, Failure> {
        let count = self.candidates.count();
        *x = self.candidates.0[self.taken.min(count - 1)].ln();
        let mut progress = Progress::of_trial(objective.evaluate(x)?);
        self.taken += 1;
        progress.ending = (self.taken >= count).then_some(Status::IterationLimit);
        Ok(progress)
    }

    fn returns_best(&self) -> bool {
        true
    }
}

stateful!(InTurn => taken: count("candidates.taken"));
