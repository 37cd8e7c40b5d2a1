//! A point that takes proximal gradient steps on an objective that changes from one step to the next.

use std::ops::Deref;

use bilevel_core::{Level, State, Stateful, Vector, VectorExt};

use super::nesterov::{Nesterov, Step};
use super::objective::LowerObjective;
use crate::metric::Metric;

/// Those of a point, its anchor and its mapping in a checkpoint.
type Names = [&'static str; 3];

/// A point of Y, from [`StepRule::iterate`](crate::StepRule::iterate). A step lists the terms of its gradient:
/// `y.gradient(x).lower().upper(1.0 / c).prox_step(beta)`.
pub struct ProxIterate<'p> {
    lower: LowerObjective<'p>,
    metric: Metric<'p>,
    names: Names,
    point: Vector,
    nesterov: Nesterov,
    /// The gradient mapping at the point from which the last step was taken.
    pub(crate) mapping: Vector,
    /// What that step saw there, for a rule that asks.
    pub(crate) seen: Option<Seen>,
    gradient: Vector,
    of_lower: Vector,
    term: Vector,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Seen {
    /// phi, plus `weight |point - other|^2 / 2` for each difference of negative weight.
    pub(crate) level: f64,
    /// These are for a step that descends F too: F, the norm of phi's own gradient mapping, and the step size.
    pub(crate) upper_value: Option<f64>,
    pub(crate) residual: f64,
    pub(crate) size: f64,
    /// The square of that mapping in the metric.
    pub(crate) slope: f64,
}

impl<'p> ProxIterate<'p> {
    pub(crate) fn new(lower: LowerObjective<'p>, metric: Metric<'p>, names: Names, y: Vector) -> Self {
        let [point, anchor, mapping, gradient, of_lower, term] = [(); 6].map(|()| Vector::zeros(y.len()));
        let nesterov = Nesterov { anchor };
        let mut iterate =
            Self { lower, metric, names, point, nesterov, mapping, seen: None, gradient, of_lower, term };
        iterate.restart_at(&y);
        iterate
    }

    /// Jumps to the nearest point of Y, and forgets the momentum.
    pub fn restart_at(&mut self, point: &Vector) {
        self.point.assign(point);
        self.lower.project(&mut self.point);
        self.nesterov.anchor.assign(&self.point);
    }

    /// Begins the gradient of the next step.
    pub fn gradient<'a>(&'a mut self, x: &'a Vector) -> GradientY<'a, 'p> {
        self.gradient.fill(0.0);
        GradientY { of: self, x, seen: Seen::default() }
    }

    /// Halves the distance to `other`.
    pub(crate) fn approach(&mut self, other: &ProxIterate<'_>) {
        let blend = |own: &mut f64, &theirs: &f64| *own = theirs + 0.5 * (*own - theirs);
        self.point.zip_mut_with(&other.point, blend);
        self.nesterov.anchor.zip_mut_with(&other.nesterov.anchor, blend);
    }
}

/// The gradient of one step of a [`ProxIterate`], whose terms are all taken at its point.
#[must_use = "only `prox_step` moves the point"]
pub struct GradientY<'a, 'p> {
    of: &'a mut ProxIterate<'p>,
    x: &'a Vector,
    seen: Seen,
}

impl GradientY<'_, '_> {
    /// Adds `f_y`.
    pub fn lower(mut self) -> Self {
        let ProxIterate { lower, metric, point, seen, gradient, of_lower, term, .. } = self.of;
        match seen {
            Some(_) => self.seen.level += lower.value_and_gradient_y(self.x, point, term),
            None => lower.gradients.gradient_y(Level::Lower, self.x, point, term),
        }
        of_lower.assign(term);
        metric.apply(of_lower);
        self.seen.slope = term.dot(of_lower);
        *gradient += &*of_lower;
        self
    }

    /// Adds a gradient that the method has at hand.
    pub fn known(self, gradient: &Vector) -> Self {
        self.of.metric.descend(&mut self.of.gradient, -1.0, gradient);
        self
    }

    /// Adds `weight F_y`.
    pub fn upper(mut self, weight: f64) -> Self {
        let ProxIterate { lower, metric, point, gradient, term, .. } = self.of;
        self.seen.upper_value = Some(lower.gradients.value_and_gradient_y(Level::Upper, self.x, point, term));
        metric.descend(gradient, -weight, term);
        self
    }

    /// Adds `weight point`, the gradient of a ridge term.
    pub fn ridge(self, weight: f64) -> Self {
        self.of.metric.descend(&mut self.of.gradient, -weight, &self.of.point);
        self
    }

    /// Adds `weight (point - other)`, the gradient of a squared distance in the metric.
    pub fn difference(mut self, weight: f64, other: &Vector) -> Self {
        let ProxIterate { point, gradient, .. } = self.of;
        for ((sum, from), to) in gradient.flat_mut().iter_mut().zip(point.flat()).zip(other.flat()) {
            *sum += weight * (from - to);
        }
        if weight < 0.0 {
            self.seen.level += weight * point.distance(other).powi(2) / 2.0;
        }
        self
    }

    /// `point = prox(point - size gradient)`. The momentum comes before the prox, so that the point, at which the
    /// next gradient is taken, never leaves Y.
    pub fn prox_step(mut self, step: impl Into<Step>) {
        let step = step.into();
        let ProxIterate { lower, point, nesterov, mapping, seen, gradient, of_lower, term, .. } = self.of;
        if self.seen.upper_value.is_some() {
            lower.mapping(self.x, point, of_lower, step.size, term);
            (self.seen.residual, self.seen.size) = (term.norm(), step.size);
            if !lower.is_smooth() {
                self.seen.slope = term.dot(term);
            }
        }
        *seen = seen.and(Some(self.seen));
        lower.mapping(self.x, point, gradient, step.size, mapping);
        nesterov.step(point, gradient, step);
        lower.prox(self.x, step.size, point);
    }
}

impl Deref for ProxIterate<'_> {
    type Target = Vector;

    fn deref(&self) -> &Vector {
        &self.point
    }
}

impl Stateful for ProxIterate<'_> {
    fn state(&mut self, state: &mut State<'_>) {
        let [point, anchor, mapping] = self.names;
        state.vector(point, &mut self.point).vector(anchor, &mut self.nesterov.anchor);
        state.vector(mapping, &mut self.mapping);
        // Before the first step there is nothing to have seen, also after going back to the start.
        if self.mapping.iter().all(|&entry| entry == 0.0) {
            self.seen = self.seen.map(|_| Seen::default());
        }
    }
}
