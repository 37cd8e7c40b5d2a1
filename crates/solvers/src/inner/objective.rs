//! The whole lower objective.

use std::ops::Deref;

use bilevel_core::{Bounds, Checked, Gradients, Level, LowerTerm, Oracles, Vector};

/// `phi = f + g` on the set Y.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub struct LowerObjective<'p> {
    /// Those of f, and of F.
    pub gradients: &'p dyn Gradients,
    term: Option<&'p dyn LowerTerm>,
    bounds: Option<&'p Bounds>,
}

impl<'p> LowerObjective<'p> {
    /// That of a problem with gradients.
    pub fn new(oracles: &'p Oracles<'p>) -> Checked<Self> {
        let (term, bounds) = (oracles.lower_term(), oracles.problem().y_bounds());
        Ok(Self { gradients: oracles.gradients()?, term, bounds })
    }

    /// rho_g. A prox is unique only for steps below its inverse.
    pub fn weak_convexity(self) -> f64 {
        self.term.map_or(0.0, LowerTerm::weak_convexity)
    }

    /// Writes the gradient of f in y, and returns phi.
    pub fn value_and_gradient_y(self, x: &Vector, y: &Vector, out: &mut Vector) -> f64 {
        self.gradients.value_and_gradient_y(Level::Lower, x, y, out)
            + self.term.map_or(0.0, |g| g.value(x, y))
    }

    /// Moves y to the nearest point of Y.
    pub fn project(self, y: &mut Vector) {
        if let Some(bounds) = self.bounds {
            bounds.project(y);
        }
    }

    /// The proximal map of `step g` and of the indicator of Y.
    pub fn prox(self, x: &Vector, step: f64, y: &mut Vector) {
        match self.term {
            Some(term) => term.prox(x, step, y),
            None => self.project(y),
        }
    }

    /// Sets `out = prox(y - step gradient)`.
    pub fn descend(self, x: &Vector, y: &Vector, gradient: &Vector, step: f64, out: &mut Vector) {
        out.assign(y);
        out.scaled_add(-step, gradient);
        self.prox(x, step, out);
    }

    /// Writes the gradient mapping, which is the gradient itself where phi is smooth and Y is everything.
    pub fn mapping(self, x: &Vector, y: &Vector, gradient: &Vector, step: f64, out: &mut Vector) {
        if self.is_smooth() {
            return out.assign(gradient);
        }
        self.descend(x, y, gradient, step, out);
        out.zip_mut_with(y, |to, &from| *to = (from - *to) / step);
    }

    pub(crate) fn is_smooth(self) -> bool {
        self.term.is_none() && self.bounds.is_none()
    }
}

/// Adds up gradients in x, term by term as an equation lists them: `f.sum_x(x, out).upper(y).lower(c, y)`.
pub struct GradientX<'a> {
    lower: LowerObjective<'a>,
    x: &'a Vector,
    term: &'a mut Vector,
    out: &'a mut Vector,
}

impl GradientX<'_> {
    /// Adds `F_x(x, y)`.
    pub fn upper(self, y: &Vector) -> Self {
        self.lower.gradients.gradient_x(Level::Upper, self.x, y, self.term);
        *self.out += &*self.term;
        self
    }

    /// Adds `weight phi_x(x, y)`.
    pub fn lower(self, weight: f64, y: &Vector) -> Self {
        self.lower.gradients.gradient_x(Level::Lower, self.x, y, self.term);
        self.out.scaled_add(weight, self.term);
        if let Some(g) = self.lower.term {
            g.gradient_x(self.x, y, self.term);
            self.out.scaled_add(weight, self.term);
        }
        self
    }

    /// Adds `phi_x(x, y) - phi_x(x, z)`.
    pub fn lower_difference(self, y: &Vector, z: &Vector) -> Self {
        self.lower(1.0, y).lower(-1.0, z)
    }

    /// Multiplies the sum so far.
    pub fn times(self, factor: f64) -> Self {
        *self.out *= factor;
        self
    }
}

/// F and phi, with room to sum their gradients in x without allocating.
pub struct Objectives<'p> {
    lower: LowerObjective<'p>,
    term: Vector,
}

impl<'p> Objectives<'p> {
    /// Those of a problem with gradients.
    pub fn new(oracles: &'p Oracles<'p>) -> Checked<Self> {
        Ok(Self { lower: LowerObjective::new(oracles)?, term: oracles.problem().start_x() })
    }

    /// Begins a sum of 0 in `out`.
    pub fn sum_x<'a>(&'a mut self, x: &'a Vector, out: &'a mut Vector) -> GradientX<'a> {
        out.fill(0.0);
        GradientX { lower: self.lower, x, term: &mut self.term, out }
    }
}

impl<'p> Deref for Objectives<'p> {
    type Target = dyn Gradients + 'p;

    fn deref(&self) -> &Self::Target {
        self.lower.gradients
    }
}
