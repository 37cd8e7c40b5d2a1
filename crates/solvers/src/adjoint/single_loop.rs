//! What a method keeps in which y, the adjoint and x all move along derivatives at the old point.

use bilevel_core::{Estimate, Problem, Quality, Vector, VectorExt, stateful};

use crate::step::StepRule;

/// The relative residual of `H v = F_y` below which a small direction means something.
const SETTLED: f64 = 1e-3;

/// y and v, and room for the derivatives that move them.
pub struct SingleLoopState {
    /// y.
    pub y: Vector,
    /// The adjoint, which starts at 0.
    pub v: Vector,
    /// `f_y`.
    pub lower_y: Vector,
    /// `F_y`.
    pub upper_y: Vector,
    /// `H v`, and after the step `H v - F_y`.
    pub h_v: Vector,
    /// `J v`.
    pub j_v: Vector,
    /// The largest `|F_y|` so far. The current one may vanish at the solution.
    largest_slope: f64,
}

impl SingleLoopState {
    /// At the problem's start.
    pub fn new(problem: &dyn Problem) -> Self {
        let (y, j_v) = (problem.start_y(), problem.start_x());
        let [v, lower_y, upper_y, h_v] = [(); 4].map(|()| Vector::zeros(y.len()));
        Self { y, v, lower_y, upper_y, h_v, j_v, largest_slope: 0.0 }
    }

    /// Ends a call, with how far y and v were from their solutions before its step.
    pub fn report(&mut self, rule: &mut StepRule<'_>, x: &Vector, d_x: &Vector, is_random: bool) -> Estimate {
        self.largest_slope = self.largest_slope.max(self.upper_y.norm());
        let adjoint = if self.largest_slope > 0.0 { self.h_v.norm() / self.largest_slope } else { 0.0 };
        let quality = match is_random {
            true => Quality::Sampled,
            false if adjoint <= SETTLED => Quality::Tracking,
            false => Quality::Unsettled,
        };
        let mut estimate = rule.report(x, d_x, quality);
        (estimate.lower_residual, estimate.adjoint_residual) = (Some(self.lower_y.norm()), Some(adjoint));
        estimate
    }
}

stateful!(SingleLoopState => y: vector("y"), v: vector("v"), largest_slope: number("largest_slope"));
