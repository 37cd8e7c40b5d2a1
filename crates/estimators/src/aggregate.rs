//! A mix of both objectives, whose minimisers tend to the lower solutions that F likes best as F's part fades.

use bilevel_core::setting::Fraction;
use bilevel_core::stateful;
use bilevel_core::{Checked, Convexity, Curvature, Failure, Gradients, Level, Oracles, Problem, Vector};
use bilevel_solvers::{Metric, StepRule};

/// The first weight on F of Liu et al. (2023), where y is not unique.
const USUAL_WEIGHT: f64 = 0.9;
/// A Hessian of unknown shape counts as positive definite from this share of its norm on.
const DEFINITE: f64 = 1e-8;

/// `P = a F + (1 - a) f` and its derivatives, with `a = fading weight`. F is not called while a is 0.
pub(crate) struct Aggregate<'p> {
    problem: &'p dyn Problem,
    gradients: &'p dyn Gradients,
    pub(crate) lower: Box<dyn Curvature + 'p>,
    upper: Box<dyn Curvature + 'p>,
    /// `None` until it has been derived.
    weight: Option<f64>,
    /// The factors on F and on f.
    factors: [f64; 2],
    /// A factor on F that gives it the curvature of f, so that a derived weight does not depend on their scales.
    balance: f64,
    x_work: Vector,
    y_work: Vector,
}

impl<'p> Aggregate<'p> {
    /// A weight that is left out needs [`bound`](Self::bound).
    pub(crate) fn new(oracles: &'p Oracles<'p>, weight: Option<Fraction>) -> Checked<Self> {
        let problem = oracles.problem();
        Ok(Self {
            problem,
            gradients: oracles.gradients()?,
            lower: oracles.curvature(Level::Lower)?,
            upper: oracles.curvature(Level::Upper)?,
            weight: weight.map(Fraction::get),
            factors: [0.0, 1.0],
            balance: 1.0,
            x_work: problem.start_x(),
            y_work: problem.start_y(),
        })
    }

    /// Settles a weight that was left out. Where y is unique F has nothing to choose, and would only bias it.
    fn derive_weight(&mut self, x: &Vector, y: &Vector) -> Result<(), Failure> {
        if self.weight.is_some() {
            return Ok(());
        }
        let convexity = self.problem.convexity();
        let [lower, upper] = [&mut self.lower, &mut self.upper].map(|curvature| {
            curvature.move_to(x, y);
            Metric::default().spectrum(y.len(), |v, out| curvature.hessian_product(v, out))
        });
        if !(lower.greatest + upper.greatest).is_finite() {
            return Err(Failure::NonFinite("a Hessian product"));
        }
        let is_unique = convexity == Convexity::Strong
            || (convexity == Convexity::Unknown && lower.least > DEFINITE * lower.greatest);
        let balance = lower.greatest.max(-lower.least) / upper.greatest.max(-upper.least);
        self.balance = if balance.is_normal() { balance } else { 1.0 };
        self.weight = Some(if is_unique { 0.0 } else { USUAL_WEIGHT });
        Ok(())
    }

    /// Brings the rule up to date, and returns a bound on the norm of P's Hessian for every fading.
    pub(crate) fn bound(&mut self, rule: &mut StepRule<'_>, x: &Vector, y: &Vector) -> Result<f64, Failure> {
        self.derive_weight(x, y)?;
        rule.measure(x, y)?;
        let (weight, lower) = (self.weight.unwrap_or(0.0), rule.smoothness());
        Ok(lower.max(weight * self.balance * rule.upper_smoothness() + (1.0 - weight) * lower))
    }

    /// Sets a to this share of the weight, and returns it. It must be followed by a move before any product.
    pub(crate) fn fade_to(&mut self, fading: f64) -> f64 {
        let share = fading * self.weight.unwrap_or(0.0);
        self.factors = [share * self.balance, 1.0 - share];
        share
    }

    /// Makes it `f + blend F` instead, and moves it to (x, y).
    pub(crate) fn blend_at(&mut self, x: &Vector, y: &Vector, blend: f64) {
        self.factors = [blend, 1.0];
        self.move_to(x, y);
    }

    pub(crate) fn is_mixed(&self) -> bool {
        self.factors[0] > 0.0
    }

    /// `P_y`.
    pub(crate) fn gradient_y(&mut self, x: &Vector, y: &Vector, out: &mut Vector) {
        self.gradients.gradient_y(Level::Lower, x, y, out);
        if self.is_mixed() {
            self.gradients.gradient_y(Level::Upper, x, y, &mut self.y_work);
            self.mix_in(&self.y_work, out);
        }
    }

    /// Turns a derivative of f into that of P, given the same derivative of F.
    pub(crate) fn mix_in(&self, of_upper: &Vector, of_lower: &mut Vector) {
        let [upper, lower] = self.factors;
        of_lower.zip_mut_with(of_upper, |entry, &other| *entry = upper * other + lower * *entry);
    }
}

impl Curvature for Aggregate<'_> {
    fn move_to(&mut self, x: &Vector, y: &Vector) {
        self.lower.move_to(x, y);
        if self.is_mixed() {
            self.upper.move_to(x, y);
        }
    }

    fn hessian_product(&mut self, v: &Vector, out: &mut Vector) {
        self.lower.hessian_product(v, out);
        if self.is_mixed() {
            self.upper.hessian_product(v, &mut self.y_work);
            self.mix_in(&self.y_work, out);
        }
    }

    fn cross_product(&mut self, v: &Vector, out: &mut Vector) {
        self.lower.cross_product(v, out);
        if self.is_mixed() {
            self.upper.cross_product(v, &mut self.x_work);
            self.mix_in(&self.x_work, out);
        }
    }
}

stateful!(Aggregate<'_> => weight: optional("weight"), balance: number("balance"));
