//! The part of a method that says how far x moves.

use bilevel_linalg::Vector;

use crate::{Estimate, Failure, Features, Hints, Objective, Stateful, Status};

/// A step function for x. Stopping, observers and recovery belong to the [`Run`](crate::Run).
pub trait Driver: Stateful + Send {
    /// Looks at the start point, for a driver that must know it before its first step.
    fn start(&mut self, _x: &Vector, _objective: &mut Objective<'_>) -> Result<Option<Progress>, Failure> {
        Ok(None)
    }

    /// Moves x once.
    fn step(&mut self, x: &mut Vector, objective: &mut Objective<'_>) -> Result<Progress, Failure>;

    /// Shortens the step if it was derived rather than given, and says whether it was.
    /// The run calls it after going back to a point from before a divergence.
    fn back_off(&mut self) -> bool {
        false
    }

    /// Whether x only visits trial points, so that the run's result is the best of them and not the last.
    fn returns_best(&self) -> bool {
        false
    }

    /// Whether it has looked along the whole range of x, so that the run need not look for another valley.
    #[doc(hidden)]
    fn has_scanned(&self) -> bool {
        false
    }
}

/// What a driver knows about the run when it is built.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Plan {
    /// The size of x.
    pub size: usize,
    /// The problem's scales.
    pub hints: Hints,
    /// All that the problem, the estimator and the regularizer offer.
    pub features: Features,
    /// The run's limit on iterations, if it has one.
    pub iterations: Option<usize>,
    /// Whether the problem or the regularizer puts bounds on x.
    pub is_bounded: bool,
}

impl Plan {
    /// The plan of a run with no limit on iterations and no bounds.
    pub fn new(size: usize, hints: Hints, features: Features) -> Self {
        Self { size, hints, features, iterations: None, is_bounded: false }
    }
}

/// What one step found.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Progress {
    /// The latest estimate that the driver kept.
    pub estimate: Estimate,
    /// The norm of the gradient mapping at that estimate, for a driver that uses directions.
    pub stationarity: Option<f64>,
    /// The step size that was used.
    pub step: Option<f64>,
    /// Whether the driver has no further move to make.
    pub stalled: bool,
    /// How the run ends, where the driver has finished by a test of its own. A claim of convergence is audited.
    pub ending: Option<Status>,
}

impl Progress {
    /// The progress of a step along an estimated direction.
    pub fn new(estimate: Estimate, stationarity: f64, step: f64) -> Self {
        Self { estimate, stationarity: Some(stationarity), step: Some(step), stalled: false, ending: None }
    }

    /// The progress of a visit to a trial point, whose gradient says nothing about convergence.
    pub fn of_trial(estimate: Estimate) -> Self {
        Self { estimate, stationarity: None, step: None, stalled: false, ending: None }
    }
}
