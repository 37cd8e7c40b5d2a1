//! Names that an earlier release exported, over the parts that have replaced them.
#![allow(deprecated, missing_docs)]

use bilevel_core::setting::Positive;
use bilevel_core::{DerivedSteps, Estimate, Failure, Problem, Quality, State, Stateful, Vector};
use bilevel_linalg::Spectrum;
pub use bilevel_solvers::Decay;
use bilevel_solvers::{Metric, StepRule};

/// See [`bilevel_solvers::descend_lower`].
pub fn descend_lower(
    problem: &dyn Problem,
    x: &Vector,
    start: &Vector,
    accuracy: f64,
) -> Option<Result<Vector, Failure>> {
    bilevel_solvers::descend_lower(problem, x, start, accuracy)
}

#[deprecated = "use `bilevel_solvers::Metric::spectrum`"]
pub fn rough_spectrum(size: usize, product: impl FnMut(&Vector, &mut Vector)) -> Spectrum {
    Metric::default().spectrum(size, product)
}

#[deprecated = "use `bilevel_solvers::StepRule::set_pace`"]
#[derive(Clone, Copy)]
pub struct Work {
    pub steps: f64,
    pub round: f64,
}

impl Work {
    pub const ONE_STEP: Self = Self { steps: 1.0, round: 1.0 };
}

#[deprecated = "use `bilevel_solvers::StepRule`"]
pub struct Pacing<'p>(StepRule<'p>, Decay);

impl<'p> Pacing<'p> {
    pub fn new(problem: &'p dyn Problem, derives: bool, decay: Decay) -> Self {
        let mut rule = StepRule::for_values(problem).decaying(decay);
        rule.plain_key("inner_step", (!derives).then_some(1.0));
        Self(rule, decay)
    }

    pub fn calls(&self) -> usize {
        self.0.calls()
    }

    pub fn follow(
        &mut self,
        x: &Vector,
        measure: impl FnOnce() -> Result<Spectrum, Failure>,
    ) -> Result<(), Failure> {
        self.0.measure_by(x, x, |_| measure())
    }

    pub fn smoothness(&self) -> f64 {
        self.0.smoothness()
    }

    pub fn condition(&self) -> f64 {
        self.0.condition()
    }

    pub fn step(&self, given: Option<Positive>, share: f64) -> f64 {
        self.1.factor(self.calls(), given.is_some()) * given.map_or(share / self.smoothness(), Positive::get)
    }

    pub fn conclude(&mut self, x: &Vector, direction: &Vector, quality: Quality, work: Work) -> Estimate {
        self.0.set_pace(work.steps, work.round);
        self.0.report(x, direction, quality)
    }

    pub fn back_off(&mut self) -> bool {
        self.0.back_off()
    }
}

impl Stateful for Pacing<'_> {
    fn state(&mut self, state: &mut State<'_>) {
        self.0.state(state);
    }
}
