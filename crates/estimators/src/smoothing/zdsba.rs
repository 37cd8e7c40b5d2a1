//! ZDSBA.
//!
//! **Problem.** Minimise Phi over a convex set, from noisy values of F and f alone.
//!
//! **Assumptions.** F and its gradient are Lipschitz. f is strongly convex in y, with a Lipschitz gradient and Hessian.
//!
//! **Algorithm.** Take t steps on y and T on the adjoint z, and then one on x. For standard normal u and v, and q one
//! sample of F or f, each derivative is one of these estimates:
//!
//! ```text
//! D1 = q(x + eta u, y + mu v) - q(x, y)
//! D2 = (q(x + eta u, y + mu v) + q(x - eta u, y - mu v)) / 2 - q(x, y)
//! G_x = u D1 / eta                      (2.12)      G_y = v D1 / mu                     (2.13)
//! H_yy z = (v (v . z) - z) D2 / mu^2    (2.15)      H_xy z = u (v . z) D2 / (eta mu)    (2.16)
//! ```
//!
//! **Guarantee.** Each inner loop contracts in mean square to a floor in proportion to its step (theorems 3.1 and
//! 4.1). With cold inner loops run to an accuracy of `k^-1/2`, which a fixed t and T are not, the mean squared
//! gradient after N steps of size `N^-1/2` is `O(N^-1/2)` (corollary 4.1).
//!
//! **Reference.** Aghasi and Ghadimi (2024), algorithms 1 and 2. The formulas under its numbers are our reconstruction.

use bilevel_core::Level::{self, Lower, Upper};
use bilevel_core::{Draws, Estimate, Estimator, Failure, Quality, Vector, stateful};
use bilevel_solvers::getters;

use super::stencil::{Direction, Stencil};
use super::steps::Steps;

/// The points of each difference, in radii along (u, v).
const D1: &[f64] = &[1.0, 0.0];
const D2: &[f64] = &[1.0, -1.0, 0.0];

pub(super) struct Zdsba<'p> {
    pub(super) y: Vector,
    pub(super) z: Vector,
    /// The y at which each call begins, unless it goes on from the last.
    pub(super) cold_start: Option<Vector>,
    pub(super) stencil: Stencil<'p>,
    pub(super) steps: Steps<'p>,
    /// t and T.
    pub(super) inner_steps: usize,
    pub(super) linear_steps: usize,
    pub(super) usual_iterations: usize,
    pub(super) draws: Draws,
    /// The (u, v) of the latest difference of F, and of f.
    pub(super) of_upper: Direction,
    pub(super) of_lower: Direction,
}

impl Estimator for Zdsba<'_> {
    /// The driver takes (4.41).
    fn estimate(&mut self, x: &Vector, _: f64, d_x: &mut Vector) -> Result<Estimate, Failure> {
        if let Some(start) = &self.cold_start {
            self.y.assign(start);
            self.z.fill(0.0);
        }
        self.stencil.move_to(x, &self.y);
        let (eta, mu) = (self.stencil.x_radius, self.stencil.y_radius);
        let [beta, gamma] = self.steps.of_zdsba(&mut self.stencil, x, &self.y)?;

        // (4.36), (4.37): y -= beta G_y[f]
        for _ in 0..self.inner_steps {
            let [d1] = self.differences(false, [(Lower, D1)])?;
            self.y.scaled_add(-beta * d1 / mu, &self.of_lower.y);
        }
        // SZHIA (3.31): z -= gamma (H_yy[f] z - G_y[F])
        for _ in 0..self.linear_steps {
            let [d2, d1] = self.differences(false, [(Lower, D2), (Upper, D1)])?;
            let (shrink, overlap) = (gamma * (d2 / (mu * mu)), self.of_lower.y.dot(&self.z));
            self.z *= 1.0 + shrink;
            self.z.scaled_add(-shrink * overlap, &self.of_lower.y);
            self.z.scaled_add(gamma * (d1 / mu), &self.of_upper.y);
        }
        // (4.38) to (4.40): d = G_x[F] - H_xy[f] z
        let [d1, d2] = self.differences(true, [(Upper, D1), (Lower, D2)])?;
        d_x.fill(0.0);
        d_x.scaled_add(d1 / eta, &self.of_upper.x);
        d_x.scaled_add(-self.of_lower.y.dot(&self.z) * d2 / (eta * mu), &self.of_lower.x);

        self.steps.rule.set_pace(self.steps.linear_share * self.linear_steps as f64, 1.0);
        let mut estimate = self.steps.rule.report(x, d_x, Quality::Sampled);
        estimate.value = self.stencil.is_only_source.then_some(self.stencil.values[1]); // F(x, y), from D1
        Ok(estimate)
    }

    getters!(self => y: &self.y, rule: self.steps.rule, usual_iterations: self.usual_iterations);
}

impl Zdsba<'_> {
    /// Takes each difference on a fresh sample and a fresh (u, v), in one request. u is 0 unless it `moves_x`.
    fn differences<const N: usize>(
        &mut self,
        moves_x: bool,
        wanted: [(Level, &[f64]); N],
    ) -> Result<[f64; N], Failure> {
        for (level, points) in wanted {
            let direction = if level == Upper { &mut self.of_upper } else { &mut self.of_lower };
            direction.draw(&mut self.draws, moves_x);
            let seed = self.stencil.seeds.seed();
            self.stencil.ask(level, seed, &self.y, direction, points);
        }
        self.stencil.evaluate()?;
        let mut first = 0;
        Ok(wanted.map(|(_, points)| {
            let q = &self.stencil.values[first..];
            first += points.len();
            if points == D1 { q[0] - q[1] } else { (q[0] + q[1]) / 2.0 - q[2] }
        }))
    }
}

stateful!(Zdsba<'_> =>
    y: vector("y"), z: vector("z"), steps.linear_share: number("linear_share"), draws, stencil.seeds, steps,
);
