//! The single loop of SOBA, with every derivative a central difference along an orthonormal frame.
//!
//! **Problem and assumptions.** Those of ZDSBA.
//!
//! **Algorithm.** With N entries in w = (x, y) and p directions `e_i`, a gradient in both is
//!
//! ```text
//! grad q = (N / p) sum e_i (q(w + r e_i) - q(w - r e_i)) / (2 r)
//! ```
//!
//! and `(J v, H v)` is the difference of two such gradients of f along the adjoint v. Differencing along v itself
//! avoids the variance of ZDSBA's Hessian estimate, which grows with the cube of y's size.
//!
//! **Guarantee.** No rate is proved.
//!
//! **Reference.** Our own, on equation 3.10 of Ma (2024).

use bilevel_core::{Draws, Estimate, Estimator, Failure, Level, Vector, VectorExt, stateful};
use bilevel_solvers::{SingleLoopState, getters};

use super::stencil::{Direction, Stencil};
use super::steps::Steps;

pub(super) struct Frame<'p> {
    pub(super) state: SingleLoopState,
    pub(super) stencil: Stencil<'p>,
    pub(super) steps: Steps<'p>,
    pub(super) frame: Vec<Direction>,
    /// The stream of a random frame; `None` for the axes.
    pub(super) draws: Option<Draws>,
    pub(super) is_random: bool,
    pub(super) shifted: Vector,
}

impl Estimator for Frame<'_> {
    fn estimate(&mut self, x: &Vector, _: f64, d_x: &mut Vector) -> Result<Estimate, Failure> {
        self.stencil.move_to(x, &self.state.y);
        let random = self.draws.as_ref().map(|_| self.frame.len());
        let [beta, gamma] = self.steps.of_frame(&mut self.stencil, x, &self.state.y, random)?;
        if let Some(draws) = &mut self.draws {
            Direction::draw_frame(&mut self.frame, draws, true);
        }
        let value = self.differentiate(d_x)?;

        let SingleLoopState { y, v, lower_y, upper_y, h_v, j_v, .. } = &mut self.state;
        *h_v -= &*upper_y;
        y.scaled_add(-beta, lower_y); // (3.10), for y
        v.scaled_add(-gamma, h_v); // for v
        *d_x -= &*j_v; // and for x, whose step the driver takes
        let mut estimate = self.state.report(&mut self.steps.rule, x, d_x, self.is_random);
        estimate.value = self.stencil.is_only_source.then_some(value);
        Ok(estimate)
    }

    getters!(self => y: &self.state.y, rule: self.steps.rule);
}

impl Frame<'_> {
    /// Finds the five derivatives, from f around `y + delta v` and `y - delta v` and from F around y. Returns the
    /// mean of the values of F.
    fn differentiate(&mut self, upper_x: &mut Vector) -> Result<f64, Failure> {
        let Self { state: SingleLoopState { y, v, lower_y, upper_y, h_v, j_v, .. }, stencil, .. } = self;
        let (p, delta) = (self.frame.len(), stencil.y_radius / v.norm().max(1.0));
        let [f, upper] = [Level::Lower, Level::Upper].map(|level| (level, stencil.seeds.seed()));
        for ((level, seed), shift) in [(f, delta), (f, -delta), (upper, 0.0)] {
            self.shifted.assign(y);
            self.shifted.scaled_add(shift, v);
            self.frame.iter().for_each(|e| stencil.ask(level, seed, &self.shifted, e, &[1.0, -1.0]));
        }
        stencil.evaluate()?;

        let (q, scale) = (&stencil.values, (upper_x.len() + y.len()) as f64 / p as f64);
        let (per_x, per_y) = (scale / stencil.x_radius, scale / stencil.y_radius);
        [&mut *lower_y, upper_y, h_v, j_v, upper_x].into_iter().for_each(|derivative| derivative.fill(0.0));
        for (i, e) in self.frame.iter().enumerate() {
            let [ahead, behind, upper] = [i, p + i, 2 * p + i].map(|k| (q[2 * k] - q[2 * k + 1]) / 2.0);
            let bend = (ahead - behind) / (2.0 * delta);
            lower_y.scaled_add(per_y * (ahead + behind) / 2.0, &e.y);
            h_v.scaled_add(per_y * bend, &e.y);
            j_v.scaled_add(per_x * bend, &e.x);
            upper_y.scaled_add(per_y * upper, &e.y);
            upper_x.scaled_add(per_x * upper, &e.x);
        }
        Ok(q[4 * p..].iter().sum::<f64>() / (2 * p) as f64)
    }
}

stateful!(Frame<'_> => state, stencil.seeds, steps, draws);
