//! A gradient step with Nesterov's momentum.

use bilevel_core::{Vector, VectorExt};

/// A step size and a momentum.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Step {
    /// The factor on the gradient.
    pub size: f64,
    /// The factor on the last move.
    pub momentum: f64,
}

impl Step {
    /// The step with the momentum that suits a least curvature mu. For a size of 1/L that is
    /// `(sqrt(kappa) - 1) / (sqrt(kappa) + 1)`, as in Proposition 1 of Chen, Kailkhura and Zhou (2023).
    pub(crate) fn accelerated(size: f64, least: f64) -> Self {
        let rate = (size * least).sqrt().min(1.0);
        Self { size, momentum: (1.0 - rate) / (1.0 + rate) }
    }
}

/// A plain gradient step of this size.
impl From<f64> for Step {
    fn from(size: f64) -> Self {
        Self { size, momentum: 0.0 }
    }
}

/// What Nesterov's method remembers. The recursion is our reconstruction of the inner loop of Chen, Kailkhura and
/// Zhou (2023), from their section 5.2: its result is the extrapolated point.
#[derive(Clone, Debug)]
pub struct Nesterov {
    /// w, the last point before extrapolation. Setting it to the point itself forgets the momentum.
    pub anchor: Vector,
}

impl Nesterov {
    /// `w+ = u - size gradient`, then `u+ = w+ + momentum (w+ - w)`.
    pub fn step(&mut self, u: &mut Vector, gradient: &Vector, step: Step) {
        for ((u, w), gradient) in u.flat_mut().iter_mut().zip(self.anchor.flat_mut()).zip(gradient.flat()) {
            let stepped = *u - step.size * gradient;
            *u = stepped + step.momentum * (stepped - *w);
            *w = stepped;
        }
    }
}
