//! Implicit differentiation by the problem's own solver.

use bilevel_core::{Direct, Estimate, Failure, Vector, VectorExt, Work, stateful};

use crate::plugin::*;

/// Solves the lower problem by factorisations that suit it, and differentiates the solution.
///
/// Ridge regression is solved in closed form, from a Gram matrix for each fold, and leave-one-out from one fit. Other
/// losses take Newton steps, fold by fold. The hypergradient is that of `aid`.
#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct DirectSettings {}

impl Plugin for DirectSettings {
    const INFO: Info = Info::new("direct", "Bengio (2000); for leave-one-out, Allen (1974)")
        .needs(Features::of(&[Feature::Direct]))
        .offers(Features::of(&[Feature::Direction, Feature::Solved, Feature::Anywhere]))
        .preference(110);
}
register!(estimator, DirectSettings);

impl EstimatorSettings for DirectSettings {
    fn build<'p>(&self, oracles: &'p Oracles<'p>, _: &Context) -> Built<'p> {
        let (x, y) = (oracles.problem().start_x(), oracles.problem().start_y());
        let [last, best] = [(); 2].map(|()| Solution { x: x.clone(), y: y.clone() });
        let (solver, least) = (oracles.direct()?, f64::INFINITY);
        Ok(Box::new(DirectEstimator { oracles, solver, last, best, least, trial: y }))
    }
}

struct Solution {
    x: Vector,
    y: Vector,
}

struct DirectEstimator<'p> {
    oracles: &'p Oracles<'p>,
    solver: &'p dyn Direct,
    last: Solution,
    /// That of the `least` Phi, to which a search keeps coming back.
    best: Solution,
    least: f64,
    trial: Vector,
}

impl DirectEstimator<'_> {
    fn solve(&mut self, x: &Vector, accuracy: f64, d_x: Option<&mut Vector>) -> Result<Estimate, Failure> {
        let is_back = self.least.is_finite() && x.distance(&self.best.x) < x.distance(&self.last.x);
        self.trial.assign(if is_back { &self.best.y } else { &self.last.y });
        let mut work = Work::default();
        let solved = self.solver.solve(x, &mut self.trial, accuracy, d_x, &mut work);
        self.oracles.count(work);
        let estimate = solved?;
        let value = estimate.value.filter(|value| value.is_finite());
        let value = value.ok_or(Failure::NonFinite("the upper objective"))?;
        self.last.x.assign(x);
        std::mem::swap(&mut self.last.y, &mut self.trial);
        if value < self.least {
            self.least = value;
            self.best.x.assign(x);
            self.best.y.assign(&self.last.y);
        }
        Ok(estimate)
    }
}

impl Estimator for DirectEstimator<'_> {
    fn estimate(&mut self, x: &Vector, accuracy: f64, d_x: &mut Vector) -> Result<Estimate, Failure> {
        self.solve(x, accuracy, Some(d_x))
    }

    fn evaluate(&mut self, x: &Vector, accuracy: f64) -> Result<Estimate, Failure> {
        self.solve(x, accuracy, None)
    }

    fn y(&self) -> &Vector {
        &self.last.y
    }
}

stateful!(DirectEstimator<'_> =>
    last.y: vector("y"), last.x: vector("direct.x"),
    best.y: vector("direct.best_y"), best.x: vector("direct.best_x"), least: number("direct.least"),
);
