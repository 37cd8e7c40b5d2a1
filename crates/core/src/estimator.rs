//! The part of a method that says which way x should move.

use bilevel_linalg::Vector;

use crate::{Bounds, DerivedSteps, Failure, Proof, Stateful, Status, Traffic};

/// Gives directions for x, and owns everything that it needs for them: y, an adjoint, a random stream.
pub trait Estimator: Stateful + Send {
    /// Writes an estimate of the gradient of Phi at x, and advances the estimator's own state.
    ///
    /// `accuracy` is the relative error that is good enough for now. Estimators that take a fixed number of
    /// steps ignore it. One that offers [`Feature::Solved`](crate::Feature::Solved) must stay usable after a
    /// failure, since a line search will try a nearer point.
    fn estimate(&mut self, x: &Vector, accuracy: f64, direction: &mut Vector) -> Result<Estimate, Failure>;

    /// The current y.
    fn y(&self) -> &Vector;

    /// As [`estimate`](Self::estimate), for a caller that wants no direction. Override it to skip that work.
    fn evaluate(&mut self, x: &Vector, accuracy: f64) -> Result<Estimate, Failure> {
        self.estimate(x, accuracy, &mut Vector::zeros(x.len()))
    }

    /// For an estimator that offers [`Feature::Copies`](crate::Feature::Copies): steps each node's copy of x along its
    /// latest direction, within the bounds. It writes their mean to x, and brings the estimate up to date.
    fn move_copies(
        &mut self,
        _step: f64,
        _: Option<&Bounds>,
        _x: &mut Vector,
        _: &mut Estimate,
    ) -> Result<(), Failure> {
        Err(Failure::Other("the estimator keeps no copies of x; choose another driver".to_owned()))
    }

    /// For an estimator that offers [`Feature::Search`](crate::Feature::Search): takes one step of its search within
    /// the bounds, and moves x and y to the best feasible point so far. The status says that the search is over.
    fn search(&mut self, _x: &mut Vector, _: Option<&Bounds>) -> Result<(Estimate, Option<Status>), Failure> {
        Err(Failure::Other("the estimator has no search of its own; choose another driver".to_owned()))
    }

    /// What its search has proved so far.
    fn proof(&self) -> Option<Proof> {
        None
    }

    /// Told after each step to what share of its largest norm the gradient mapping has fallen, which only the run
    /// knows: it depends on the regularizer and the bounds.
    fn follow_gradient(&mut self, share: f64) {
        if let Some(steps) = self.derived_steps() {
            steps.follow_gradient(share);
        }
    }

    /// Called once at the final x, to take a y step that is still owed or to check an assumption there.
    fn finish(&mut self, _x: &Vector) -> Result<(), Failure> {
        Ok(())
    }

    /// Numbers of the method's own about its latest estimate. Each becomes a column of the trace, under its name.
    fn diagnostics(&self) -> Vec<(&'static str, f64)> {
        Vec::new()
    }

    /// The most iterations of a run whose config sets no limit.
    fn usual_iterations(&self) -> usize {
        1000
    }

    /// Shortens whichever steps were derived rather than given, and says whether there were any.
    /// The run calls it after going back to a point from before a divergence.
    fn back_off(&mut self) -> bool {
        self.derived_steps().is_some_and(DerivedSteps::back_off)
    }

    /// The rule that derives its steps, through which the run tunes them.
    fn derived_steps(&mut self) -> Option<&mut dyn DerivedSteps> {
        None
    }
}

/// How far a direction can be trusted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Quality {
    /// It is the gradient of Phi, to the accuracy asked for.
    Solved,
    /// It comes from a y that is still catching up with x, and may be biased.
    Tracking,
    /// The method knows that its own state is still far off, so a direction of 0 would prove nothing.
    Unsettled,
    /// It is random, so its size says nothing about convergence.
    Sampled,
    /// There is none. The value is that of the best point of a search, and is absent until one is feasible.
    Searched,
}

/// What an estimator knows about the direction that it gave.
///
/// The run and the drivers act on these fields. Numbers that are only to be shown go to [`Estimator::diagnostics`].
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Estimate {
    /// How far the direction can be trusted.
    pub quality: Quality,
    /// The estimate of Phi(x), if it came at little cost.
    pub value: Option<f64>,
    /// A bound on the error of `value`, where the quality is [`Quality::Solved`].
    pub value_error: f64,
    /// The norm below which the direction is rounding error.
    pub noise: f64,
    /// The norm of the lower level's gradient, or the method's own measure of how far y is from solving it.
    pub lower_residual: Option<f64>,
    /// The relative residual of the linear system, or what is left of the adjoint after a reverse pass.
    pub adjoint_residual: Option<f64>,
    /// Roughly how far y is from the best lower solution, for a method whose y can come to rest away from it.
    pub y_error: f64,
    /// By how much the lower objective at y exceeds the method's bound on its least value.
    pub lower_gap: Option<f64>,
    /// The weight on that gap, for a method that descends `F + penalty gap` in x and y.
    pub penalty: Option<f64>,
    /// The norm of that sum's gradient mapping in y.
    pub y_stationarity: Option<f64>,
    /// A step for x that suits the method now, for a driver that was given none.
    pub suggested_step: Option<f64>,
    /// A factor that the method puts on a given step, such as the inverse of a growing penalty.
    pub step_scale: f64,
    /// Roughly the multiply-adds of one estimate, by which a search decides how many it can afford.
    pub cost: Option<f64>,
    /// What a method on a network has sent, and how far its nodes agree.
    pub traffic: Option<Traffic>,
}

impl Estimate {
    /// An estimate of which only the quality is known.
    pub fn new(quality: Quality) -> Self {
        Self {
            quality,
            value: None,
            value_error: 0.0,
            noise: 0.0,
            lower_residual: None,
            adjoint_residual: None,
            y_error: 0.0,
            lower_gap: None,
            penalty: None,
            y_stationarity: None,
            suggested_step: None,
            step_scale: 1.0,
            cost: None,
            traffic: None,
        }
    }
}
