//! A Neumann series whose every term has a batch of its own.

use bilevel_core::{Derivative, Minibatch, Vector, VectorExt};

use crate::step::{StepKey, StepRule};

/// `H^-1 F_y = eta (t_0 + t_1 + ...)`, with `t_0 = F_y` and `t_(j+1) = (I - eta H) t_j`. With a fresh batch for each
/// term, a product of Hessians has the mean of their power.
pub struct NeumannSeries {
    key: StepKey,
    step: f64,
    first_norm: f64,
    term: Vector,
    sum: Vector,
    product: Vector,
    scaled: Vector,
}

impl NeumannSeries {
    /// For a y of this size. `step` is the setting of eta, which is derived as 1/L and never decays.
    pub fn new(size: usize, step: StepKey) -> Self {
        let [term, sum, product, scaled] = [(); 4].map(|()| Vector::zeros(size));
        Self { key: step, step: 0.0, first_norm: 0.0, term, sum, product, scaled }
    }

    /// Begins again, from `t_0` of an upper batch.
    pub fn start(&mut self, upper: &mut dyn Minibatch, rule: &mut StepRule<'_>) {
        upper.mean(Derivative::GradientY, &mut self.term);
        rule.metric().apply(&mut self.term);
        self.sum.assign(&self.term);
        (self.step, self.first_norm) = (rule.or(self.key, 1.0 / rule.smoothness()), self.term.norm());
    }

    /// Adds the next term, with `H` of a lower batch.
    pub fn extend(&mut self, lower: &mut dyn Minibatch, rule: &mut StepRule<'_>) {
        lower.mean(Derivative::HessianProduct(&self.term), &mut self.product);
        self.scaled.assign(&self.product);
        rule.metric().apply(&mut self.scaled);
        self.step = rule.meet(self.key, [&self.term, &self.product, &self.scaled]);
        self.term.scaled_add(-self.step, &self.scaled);
        self.sum += &self.term;
    }

    /// eta times the sum of the terms so far.
    pub fn sum(&mut self) -> &Vector {
        self.scaled.zip_mut_with(&self.sum, |out, sum| *out = sum * self.step);
        &self.scaled
    }

    /// `weight eta` times the latest term.
    pub fn last_term(&mut self, weight: f64) -> &Vector {
        self.scaled.zip_mut_with(&self.term, |out, term| *out = term * (weight * self.step));
        &self.scaled
    }

    /// The latest term's size, as a share of the first.
    pub fn residual(&self) -> f64 {
        if self.first_norm > 0.0 { self.term.norm() / self.first_norm } else { 0.0 }
    }
}
