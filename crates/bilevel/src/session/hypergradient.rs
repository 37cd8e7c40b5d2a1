//! An estimator without a driver.

use bilevel_core::{Estimate, Failure, Feature, Quality, SettingError, Vector, VectorExt};

use super::chain::WithEstimator;
use super::threads::Threads;
use crate::plan::Plan;
use crate::{Error, ErrorKind};

/// The most calls in which a method that tracks y may catch up, and those over which random directions are averaged.
const MOST_CALLS: usize = 2000;
/// The relative error that is asked of a direction, where the problem's precision allows it.
const ACCURACY: f64 = 1e-10;

/// Estimates of the gradient of Phi, for a loop that moves x itself. y goes on from one estimate to the next.
///
/// x and the directions are in the problem's working units, and no regularizer enters them.
///
/// ```
/// use bilevel::{Config, Experiment};
///
/// let text = "problem = { kind = 'formula', upper = 'y^2', lower = '(y - 3*x)^2', x.x.start = 0, y.y.start = 0 }";
/// let mut hypergradient = Experiment::new(&Config::parse(text)?)?.hypergradient()?;
/// // Phi is 9 x^2.
/// assert!((hypergradient.at(&[2.0])?[0] - 36.0).abs() < 1e-8);
/// # Ok::<(), bilevel::Error>(())
/// ```
pub struct Hypergradient {
    chain: WithEstimator,
    threads: Threads,
}

impl Hypergradient {
    pub(crate) fn new(plan: &Plan, threads: Threads) -> Result<Self, Error> {
        let estimator = &plan.method.estimator;
        if !plan.method.features.contains(Feature::Direction)
            || plan.method.features.contains(Feature::Networked)
        {
            let message = format!("`{}` gives no direction for one x; choose another", estimator.name());
            return Err(Error::from(SettingError::at("estimator.kind", message)).of_kind(ErrorKind::Unfit));
        }
        Ok(Self { chain: threads.install(|| WithEstimator::of(plan.clone()))?, threads })
    }

    /// The method's best estimate at x. One that only tracks y is called until its direction settles, and random
    /// directions are averaged. The [`warnings`](Self::warnings) say so if the result is still rough.
    pub fn at(&mut self, x: &[f64]) -> Result<Vec<f64>, Error> {
        let (x, accuracy) = (self.checked(x)?, self.accuracy());
        let [mut mean, mut latest] = [(); 2].map(|()| Vector::zeros(x.len()));
        let mut last_y = Vector::from_vec(self.y().to_vec());
        for calls in 1..=MOST_CALLS {
            let quality = self.call(&x, &mut latest)?.quality;
            let y = self.chain.borrow_dependent().y();
            let is_still = |now: &Vector, before: &Vector| now.distance(before) <= accuracy * now.norm();
            let has_settled =
                quality == Quality::Tracking && is_still(&latest, &mean) && is_still(y, &last_y);
            if quality == Quality::Solved || has_settled {
                return Ok(latest.to_vec());
            }
            last_y.assign(y);
            // The early directions come from a y that is far off.
            let weight = if quality == Quality::Sampled { 4.0 / (calls as f64 + 3.0) } else { 1.0 };
            mean.zip_mut_with(&latest, |mean, &entry| *mean = (1.0 - weight) * *mean + weight * entry);
        }
        self.plan().context.warnings().add(format!(
            "the direction of `{}` had not settled after {MOST_CALLS} calls, so it is a rough estimate; `aid` \
             solves for it",
            self.plan().method.estimator.name()
        ));
        Ok(mean.to_vec())
    }

    /// The direction of one call, as a run would take it. For a single-loop method that is one step on y.
    pub fn step(&mut self, x: &[f64]) -> Result<Vec<f64>, Error> {
        let mut direction = Vector::zeros(x.len());
        self.call(&self.checked(x)?, &mut direction).map(|_| direction.to_vec())
    }

    /// The method's y after the latest estimate.
    pub fn y(&self) -> &[f64] {
        self.chain.borrow_dependent().y().flat()
    }

    /// What the user should know so far.
    pub fn warnings(&self) -> Vec<String> {
        self.plan().context.warnings().to_vec()
    }

    fn plan(&self) -> &Plan {
        self.chain.borrow_owner().borrow_owner()
    }

    fn accuracy(&self) -> f64 {
        self.plan().problem.hints().finest_accuracy().max(ACCURACY)
    }

    fn checked(&self, x: &[f64]) -> Result<Vector, Error> {
        let (x, size) = (Vector::from_vec(x.to_vec()), self.plan().problem.start_x().len());
        if x.len() != size || !x.is_finite() {
            return Err(Error::new(format!("x must have {size} finite entries, like the problem's start")));
        }
        Ok(x)
    }

    fn call(&mut self, x: &Vector, direction: &mut Vector) -> Result<Estimate, Error> {
        let (accuracy, Self { chain, threads }) = (self.accuracy(), &mut *self);
        let estimate =
            threads.install(|| chain.with_dependent_mut(|_, own| own.estimate(x, accuracy, direction)));
        let overflow = (!direction.is_finite()).then_some(Failure::NonFinite("the hypergradient"));
        match (self.plan().failure(), estimate.and_then(|estimate| overflow.map_or(Ok(estimate), Err))) {
            (Some(failure), _) => Err(Error::new(failure.to_string()).of_kind(ErrorKind::Oracle)),
            (None, Err(failure)) => Err(Error::new(failure.to_string()).of_kind(ErrorKind::Run)),
            (None, Ok(estimate)) => Ok(estimate),
        }
    }
}
