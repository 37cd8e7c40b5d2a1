//! A strategy and its judge as an estimator.

use bilevel_core::{
    Bounds, Estimate, Estimator, Failure, Feature, Features, Level, Proof, Quality, State, Stateful,
};
use bilevel_core::{Status, Vector};

use super::judge::Judge;
use crate::model::Point;

/// What a search offers.
pub(crate) const SEARCHING: Features = Features::of(&[Feature::Search]);

/// A way to propose points.
pub(crate) trait Strategy: Stateful + Send {
    /// The most steps of a run whose config sets no limit.
    const USUAL_STEPS: usize;

    /// Takes one step of a search that began at `origin`, and says if it is over.
    fn step(&mut self, judge: &mut Judge<'_>, origin: &Vector) -> Result<Option<Status>, Failure>;

    fn proof(&self, _judge: &Judge<'_>) -> Option<Proof> {
        None
    }

    /// See [`Estimator::diagnostics`].
    fn diagnostics(&self, _judge: &Judge<'_>) -> Vec<(&'static str, f64)> {
        Vec::new()
    }
}

pub(crate) struct Searching<'p, S> {
    judge: Judge<'p>,
    strategy: S,
    origin: Vector,
}

impl<'p, S: Strategy> Searching<'p, S> {
    pub(crate) fn new(judge: Judge<'p>, strategy: S) -> Self {
        Self { origin: judge.best.x.clone(), judge, strategy }
    }

    fn estimate_of(&self, quality: Quality, value: Option<f64>) -> Estimate {
        let mut estimate = Estimate::new(quality);
        estimate.value = value.map(|value| value / self.judge.model.scale(Level::Upper));
        estimate
    }
}

impl<S: Strategy> Estimator for Searching<'_, S> {
    fn estimate(&mut self, _: &Vector, _: f64, _: &mut Vector) -> Result<Estimate, Failure> {
        Err(Failure::Other("this estimator gives no direction; run it with the driver `joint`".to_owned()))
    }

    /// Judges the x at which the search begins.
    fn evaluate(&mut self, x: &Vector, _: f64) -> Result<Estimate, Failure> {
        self.origin.assign(x);
        let response = self.judge.hear(&Point { x: x.clone(), y: self.judge.best.y.clone() });
        let upper = response.map_err(|absence| Failure::NoResponse(absence.reason()))?.upper;
        let upper = upper.ok_or(Failure::NoResponse("none that was found keeps the upper constraints"))?;
        Ok(self.estimate_of(Quality::Solved, Some(upper)))
    }

    fn search(
        &mut self,
        x: &mut Vector,
        bounds: Option<&Bounds>,
    ) -> Result<(Estimate, Option<Status>), Failure> {
        self.judge.model.bound_x(bounds);
        let ending = self.strategy.step(&mut self.judge, &self.origin)?;
        self.judge.check_bounded()?;
        if self.judge.value.is_some() {
            x.assign(&self.judge.best.x);
        } else if ending.is_some() {
            let found = match self.proof() {
                Some(Proof::Infeasible) => "the problem is proved infeasible",
                _ => "no feasible point was found, which does not prove that there is none",
            };
            return Err(Failure::Other(format!("{found}: {}", self.judge.diagnosis(&self.origin))));
        }
        Ok((self.estimate_of(Quality::Searched, self.judge.value), ending))
    }

    fn proof(&self) -> Option<Proof> {
        self.strategy.proof(&self.judge)
    }

    fn y(&self) -> &Vector {
        &self.judge.best.y
    }

    fn finish(&mut self, _: &Vector) -> Result<(), Failure> {
        let stopped = || {
            Failure::Other("the run was stopped before it found a feasible point; let it go on".to_owned())
        };
        self.judge.value.map(drop).ok_or_else(stopped)
    }

    fn diagnostics(&self) -> Vec<(&'static str, f64)> {
        self.strategy.diagnostics(&self.judge)
    }

    fn usual_iterations(&self) -> usize {
        S::USUAL_STEPS
    }
}

impl<S: Strategy> Stateful for Searching<'_, S> {
    fn state(&mut self, state: &mut State<'_>) {
        self.judge.state(state);
        self.strategy.state(state.vector("search.origin", &mut self.origin));
    }
}
