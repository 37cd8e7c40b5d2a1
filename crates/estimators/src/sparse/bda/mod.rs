//! What ADMM-BDA and PGM-BDA are made of. Equation numbers are those of Xiao and others (2026).

pub(super) mod derivatives;
mod halpern;
pub(super) mod metric;
pub(super) mod residual;
pub(super) mod solved;
pub(super) mod steps;
pub(super) mod threshold;
pub(super) mod unroll;

use bilevel_core::State;
use bilevel_core::structure::Strength;
use threshold::Threshold;

/// The state w = (r, z, y), a tangent of it or an adjoint. A method without residuals leaves r and z empty.
#[derive(Clone)]
pub(super) struct Point {
    pub(super) r: Vec<f64>,
    pub(super) z: Vec<f64>,
    pub(super) y: Vec<f64>,
}

impl Point {
    fn zeros(rows: usize, columns: usize) -> Self {
        Self { r: vec![0.0; rows], z: vec![0.0; rows], y: vec![0.0; columns] }
    }

    fn assign(&mut self, other: &Self) {
        self.r.copy_from_slice(&other.r);
        self.z.copy_from_slice(&other.z);
        self.y.copy_from_slice(&other.y);
    }

    /// [`blend`], with the first factor of each pair for r and z, and the second for y.
    fn blend(&mut self, keep: [f64; 2], other: &Self, take: [f64; 2]) {
        blend(&mut self.r, keep[0], &other.r, take[0]);
        blend(&mut self.z, keep[0], &other.z, take[0]);
        blend(&mut self.y, keep[1], &other.y, take[1]);
    }

    fn clear(&mut self) {
        [&mut self.r, &mut self.z, &mut self.y].into_iter().for_each(|part| part.fill(0.0));
    }
}

/// `out = keep out + take other`.
pub(super) fn blend(out: &mut [f64], keep: f64, other: &[f64], take: f64) {
    out.iter_mut().zip(other).for_each(|(entry, other)| *entry = keep * *entry + take * other);
}

/// `out = formula(a, b, c)`, entry by entry.
pub(super) fn combine(out: &mut [f64], [a, b, c]: [&[f64]; 3], formula: impl Fn(f64, f64, f64) -> f64) {
    for (((out, &a), &b), &c) in out.iter_mut().zip(a).zip(b).zip(c) {
        *out = formula(a, b, c);
    }
}

/// What a step leaves behind for its derivatives.
#[derive(Clone)]
pub(super) struct Tape {
    /// The input of the loss's prox, or a smooth loss's curvatures.
    pub(super) c: Vec<f64>,
    /// The input of the thresholding.
    pub(super) p: Vec<f64>,
}

/// How one step is mixed: the weights of the step down F in y, and in r and z, and its size.
#[derive(Clone, Copy)]
pub(super) struct Mix {
    pub(super) mu: f64,
    pub(super) nu: f64,
    pub(super) upper_step: f64,
}

/// Bilevel descent aggregation over a splitting method T.
pub(super) trait Bda: Send {
    /// Whether the state has r and z.
    const HAS_RESIDUALS: bool;

    /// `out = T(w)`.
    fn step(&mut self, x: &[Strength], w: &Point, tape: &mut Tape, out: &mut Point);

    /// Mixes w with `lower = T(w)` and with a step down `q = grad F(y)`. It is linear, so it mixes tangents too.
    fn aggregate(&mut self, w: &mut Point, lower: &Point, q: &mut [f64], mix: Mix);

    /// The threshold, and a factor on its scales that bounds the metric Q of the step down F from below.
    fn metric_floor(&self) -> (&Threshold<'_>, f64);

    /// Adapts any derived step to the way that the state has moved.
    fn adapt(&mut self, _from: &Point, _to: &Point) {}

    /// Names the steps that adapt.
    fn state(&mut self, _: &mut State<'_>) {}
}
