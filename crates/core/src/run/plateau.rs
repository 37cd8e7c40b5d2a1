//! A coarse scan of log-penalties. Where columns differ in size, Phi has wide plateaus with shallow minima on them.

use bilevel_linalg::{Vector, VectorExt};

use crate::{Oracles, Problem, ReferenceMethod, Regularizer};

const ACCURACY: f64 = 1e-4;
/// The share of Phi that another point must gain.
const GAIN: f64 = 0.01;
/// Up to this many penalties are also scanned one by one.
pub(super) const MOST_AXES: usize = 3;
const MOST_POINTS: usize = 40;

/// Whether x holds log-penalties, which have a range that can be scanned.
pub(super) fn has_plateaus(problem: &dyn Problem) -> bool {
    problem.hints().largest_move.is_some() && problem.x_bounds().is_some()
}

/// How closely to look.
#[derive(Clone, Copy)]
pub(super) struct Scan {
    /// A ray ends where Phi is this share above the best so far.
    rise: f64,
    /// Strides double from the problem's scale up to this multiple of it.
    longest_stride: f64,
    has_axes: bool,
}

impl Scan {
    /// Climbs high ridges.
    pub(super) const THOROUGH: Self = Self { rise: 1.0, longest_stride: 2.0, has_axes: true };
    /// Goes on only while Phi stays level, so a true valley costs a few solves.
    pub(super) const QUICK: Self = Self { rise: 0.02, longest_stride: 8.0, has_axes: false };

    /// An x that is clearly better than this one, whose lower solution is about y.
    pub(super) fn exit(
        self,
        reference: &dyn ReferenceMethod,
        oracles: &Oracles<'_>,
        regularizer: &Regularizer,
        [x, y]: [&Vector; 2],
    ) -> Option<Vector> {
        let hints = oracles.problem().hints();
        let solve = |x: &Vector, y: &Vector| {
            let solution = reference.solve(oracles, x, y, ACCURACY.max(hints.finest_accuracy()), false)?;
            Some((solution.value + regularizer.value(x), solution.y))
        };
        let (here, y) = solve(x, y)?;
        let axes = if self.has_axes && (2..=MOST_AXES).contains(&x.len()) { x.len() } else { 0 };
        let axes = (0..axes).map(|axis| Vector::from_shape_fn(x.len(), |i| f64::from(i == axis)));
        let (mut least, mut best) = (here, None);
        for line in [Vector::ones(x.len())].into_iter().chain(axes) {
            for heading in [-hints.x_scale, hints.x_scale] {
                let (mut point, mut y, mut stride) = (x.clone(), y.clone(), 1.0_f64);
                for _ in 0..MOST_POINTS {
                    let mut next = &point + heading * stride * &line;
                    regularizer.make_feasible(&mut next);
                    let Some((total, solved)) = (next != point).then(|| solve(&next, &y)).flatten() else {
                        break;
                    };
                    if total < least {
                        (least, best) = (total, Some(next.clone()));
                    } else if total - least > self.rise * least.abs() {
                        break;
                    }
                    (point, y, stride) = (next, solved, (2.0 * stride).min(self.longest_stride));
                }
            }
        }
        best.filter(|best| best.is_finite() && here - least > GAIN * here.abs())
    }
}
