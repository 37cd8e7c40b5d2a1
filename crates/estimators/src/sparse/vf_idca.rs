//! VF-iDCA.
//!
//! **Problem.** Choose the penalties x of `f(y) + sum of x_j P_j(y)` for the least validation loss F(y).
//!
//! **Assumptions.** F, f and each P_j are convex. Here both losses are squared.
//!
//! **Algorithm.** Bound each P_j by a radius r_j in place of its penalty. Then y is optimal if `f(y) <= l(r)`, where
//! `l(r) = min { f(y) : P_j(y) <= r_j }` is convex. Each round linearises l, and takes a proximal step in (y, r) on F
//! plus a penalty on the violation. The multipliers of the bounds are the next x.
//!
//! **Guarantee.** None is checked here.
//!
//! **Reference.** Gao, Ye, Yin, Zeng and Zhang (2022). The formulas are our reconstruction, and have no numbers.

use bilevel_core::{Estimate, Estimator, Failure, Level, Oracles, Quality, Vector, VectorExt, stateful};

use super::conic::terms::{LEAST_RADIUS, Terms};
use super::conic::{Affine, Program};

pub(super) struct VfIdca<'p> {
    pub(super) oracles: &'p Oracles<'p>,
    /// Gives the true y and Phi at the driver's x, since the method's own y has seen the validation rows.
    pub(super) lower: Box<dyn Estimator + 'p>,
    pub(super) terms: Terms<'p>,
    pub(super) usual_iterations: usize,
    /// rho, alpha and delta.
    pub(super) proximal: f64,
    pub(super) penalty: f64,
    pub(super) penalty_growth: f64,
    pub(super) has_begun: bool,
    pub(super) y: Vector,
    pub(super) radii: Vector,
    /// `l(r)` at the radii, and minus its gradient.
    pub(super) least_loss: f64,
    pub(super) multipliers: Vector,
}

impl VfIdca<'_> {
    /// Finds `l(r)` and its multipliers.
    fn linearise(&mut self) -> Result<(), Failure> {
        let mut program = Program::default();
        (0..self.y.len()).for_each(|_| _ = program.variable(0.0, 0.0));
        program.minimise_squares(self.terms.residuals(Level::Lower)); // f(y)
        let terms = self.terms.penalties(&mut program, self.radii.len());
        let bound = |(term, r): (_, &f64)| program.at_most(term, &Affine::constant(r.max(LEAST_RADIUS)));
        let bounds = Vec::from_iter(terms.iter().zip(&self.radii).map(bound)); // P_j(y) <= r_j
        let solution = self.terms.solve(program, self.oracles)?;
        self.least_loss = solution.obj_val;
        self.multipliers = bounds.into_iter().map(|row| solution.z[row]).collect();
        Ok(())
    }

    /// Minimises `rho |(y, r) - (y_k, r_k)|^2 / 2 + alpha t + F(y)`, and returns the violation t.
    fn step(&mut self) -> Result<f64, Failure> {
        let (mut program, rho, alpha) = (Program::default(), self.proximal, self.penalty);
        let near = self.y.iter().chain(&self.radii).map(|centre| program.variable(-rho * centre, rho));
        let r = Vec::from_iter(near).split_off(self.y.len());
        let t = program.variable(alpha, 0.0);
        program.at_most(&Affine::default(), &t); // 0 <= t
        program.minimise_squares(self.terms.residuals(Level::Upper)); // F(y)
        let mut allowed = Affine::constant(self.least_loss + self.multipliers.dot(&self.radii)).plus(1.0, &t);
        for (j, term) in self.terms.penalties(&mut program, r.len()).iter().enumerate() {
            program.at_most(&Affine::default(), &r[j]); // 0 <= r_j
            program.at_most(term, &r[j].clone().plus(1.0, &t)); // P_j(y) <= r_j + t
            allowed = allowed.plus(-self.multipliers[j], &r[j]);
        }
        let f = program.half_square(self.terms.residuals(Level::Lower));
        program.at_most(&f, &allowed); // f(y) <= l(r_k) - multipliers . (r - r_k) + t

        let solution = self.terms.solve(program, self.oracles)?.x;
        let (y, rest) = solution.split_at(self.y.len());
        let (y, radii, t) = (ndarray::arr1(y), ndarray::arr1(&rest[..r.len()]), rest[r.len()]);
        let size = (1.0 + self.y.dot(&self.y) + self.radii.dot(&self.radii)).sqrt();
        let moved = y.distance(&self.y).hypot(radii.distance(&self.radii)) / size;
        if alpha * moved <= (alpha * t).min(1.0) {
            self.penalty += self.penalty_growth;
        }
        (self.y, self.radii) = (y, radii);
        Ok(t)
    }
}

impl Estimator for VfIdca<'_> {
    fn estimate(&mut self, x: &Vector, accuracy: f64, direction: &mut Vector) -> Result<Estimate, Failure> {
        let mut estimate = self.evaluate(x, accuracy)?;
        if !std::mem::replace(&mut self.has_begun, true) {
            self.y = self.terms.variables(self.lower.y());
            self.radii = self.terms.penalty_values(&self.y, x.len());
            self.linearise()?;
        }
        estimate.lower_residual = Some(self.step()?);
        self.linearise()?;
        for (j, slope) in direction.iter_mut().enumerate() {
            let next = self.terms.x_of(j, self.multipliers[j]);
            *slope = x[j] - self.oracles.problem().x_bounds().map_or(next, |bounds| bounds.clamp(j, next));
        }
        estimate.suggested_step = Some(1.0); // The direction is the whole move.
        Ok(estimate)
    }

    fn evaluate(&mut self, x: &Vector, accuracy: f64) -> Result<Estimate, Failure> {
        let mut estimate = self.lower.evaluate(x, accuracy)?;
        estimate.quality = Quality::Tracking;
        Ok(estimate)
    }

    fn y(&self) -> &Vector {
        self.lower.y()
    }

    fn finish(&mut self, x: &Vector) -> Result<(), Failure> {
        self.lower.evaluate(x, self.oracles.problem().hints().first_accuracy)?;
        self.lower.finish(x)
    }

    fn usual_iterations(&self) -> usize {
        self.usual_iterations
    }
}

stateful!(VfIdca<'_> =>
    lower, has_begun: flag("has_begun"), y: vector("own_y"), radii: vector("radii"),
    least_loss: number("least_loss"), multipliers: vector("multipliers"), penalty: number("penalty"),
);
