//! What a problem knows of its own shape, curvature and scales.

/// The shape of the lower objective in y, for every x.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Convexity {
    /// Nothing is known, so methods check what they rely on.
    Unknown,
    /// It is not convex.
    Nonconvex,
    /// It is convex, and may have many minimisers.
    Convex,
    /// It has one minimiser and is strongly convex around it.
    Strong,
}

impl Convexity {
    /// Whether it is known to be convex.
    pub fn is_convex(self) -> bool {
        matches!(self, Self::Convex | Self::Strong)
    }
}

/// Bounds on curvature at one x that hold for every y.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Constants {
    /// mu, at most the least eigenvalue of `H`.
    pub strong_convexity: Option<f64>,
    /// L, at least the norm of `H`.
    pub lower_smoothness: Option<f64>,
    /// L_F, at least the norm of the Hessian of F in y.
    pub upper_smoothness: Option<f64>,
    /// rho, at least minus the least eigenvalue of `H`, for an f that is not convex in y.
    pub weak_convexity: Option<f64>,
    /// At least the norm of the Hessian of f in x and y together, for every x.
    pub joint_lower_smoothness: Option<f64>,
    /// At least the norm of the Hessian of F in x and y together, for every x.
    pub joint_upper_smoothness: Option<f64>,
    /// A Lipschitz constant, in x and y together, of the gradient in x of the nonsmooth term g.
    pub term_smoothness: Option<f64>,
}

impl Constants {
    /// Constants of which mu, L and L_F are known.
    pub fn new(strong_convexity: f64, lower_smoothness: f64, upper_smoothness: f64) -> Self {
        Self {
            strong_convexity: Some(strong_convexity),
            lower_smoothness: Some(lower_smoothness),
            upper_smoothness: Some(upper_smoothness),
            ..Self::default()
        }
    }

    /// Adds the bounds on the Hessians of f and F in x and y together.
    #[must_use]
    pub fn with_joint(self, lower: f64, upper: f64) -> Self {
        Self { joint_lower_smoothness: Some(lower), joint_upper_smoothness: Some(upper), ..self }
    }
}

/// The scales of a problem, from which defaults are derived.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Hints {
    /// A change in one entry of x that matters.
    pub x_scale: f64,
    /// The most that an entry of x should move in one step, where a longer leap could land on a plateau.
    pub largest_move: Option<f64>,
    /// The relative rounding error of the oracles.
    pub epsilon: f64,
    /// The relative error that is good enough for a solved estimate at the start of a run.
    pub first_accuracy: f64,
    /// A loose tolerance at which to stop a solved method that was given no limits, where x would go on to overfit.
    pub early_stop: Option<f64>,
    /// The number of rows that F is a mean over, which tells a real gain from one by chance.
    pub validation_rows: Option<usize>,
    /// A first penalty on the lower level's gap, where curvatures are too erratic to derive one from.
    pub penalty: Option<f64>,
}

impl Hints {
    /// The least relative error that a solve can be asked for.
    pub fn finest_accuracy(&self) -> f64 {
        (100.0 * self.epsilon).clamp(1e-12, 1e-4)
    }
}

impl Default for Hints {
    fn default() -> Self {
        Self {
            x_scale: 1.0,
            largest_move: None,
            epsilon: f64::EPSILON,
            first_accuracy: 1e-4,
            early_stop: None,
            validation_rows: None,
            penalty: None,
        }
    }
}
