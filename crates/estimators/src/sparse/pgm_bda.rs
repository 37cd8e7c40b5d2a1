//! PGM-BDA.
//!
//! **Problem.** Choose the penalties x of `f(y) + R(x, y)` for the least validation loss F(y).
//!
//! **Assumptions.** f, R and F are convex, f is L-smooth and F is L_F-smooth. `zeta > L / 2`, and `s < 1 / L_F`.
//!
//! **Algorithm.** That of `admm_bda`, with a proximal gradient step of size `1 / zeta` for T, and a diagonal metric.
//!
//! **Guarantee.** None is checked here. As J grows, y is meant to tend to the lower solution with the least F.
//!
//! **Reference.** Liu, Mu, Yuan, Zeng and Zhang (2020), in our reconstruction. It is a baseline of Xiao and others
//! (2026), whose numbers these are.

use bilevel_core::structure::Strength;

use super::bda::threshold::Threshold;
use super::bda::{Bda, Mix, Point, Tape, blend};
use super::loss::SmoothLoss;

pub(super) struct PgmBda<'p> {
    pub(super) f: SmoothLoss<'p>,
    pub(super) soft: Threshold<'p>,
    pub(super) zeta: f64,
}

impl Bda for PgmBda<'_> {
    const HAS_RESIDUALS: bool = false;

    fn step(&mut self, x: &[Strength], w: &Point, Tape { c, p }: &mut Tape, out: &mut Point) {
        let (f, soft, zeta) = (self.f.move_to(&w.y), &self.soft, self.zeta);
        soft.columns.iter().for_each(|&i| p[i] = zeta * soft.scales[i] * w.y[i] - f.slope(i));
        soft.apply(x, zeta, p, &mut out.y); // y = prox(y - grad f / zeta)
        f.curvatures(c);
    }

    fn aggregate(&mut self, w: &mut Point, lower: &Point, q: &mut [f64], Mix { mu, upper_step, .. }: Mix) {
        q.iter_mut().zip(&self.soft.scales).for_each(|(q, scale)| *q /= scale);
        blend(&mut w.y, 1.0, q, -upper_step); // (9)
        blend(&mut w.y, mu, &lower.y, 1.0 - mu); // (10)
    }

    fn metric_floor(&self) -> (&Threshold<'_>, f64) {
        (&self.soft, 1.0)
    }
}
