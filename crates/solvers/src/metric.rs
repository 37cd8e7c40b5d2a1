//! The geometry in which y moves.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use bilevel_core::{Curvature, Problem, State, Stateful, Vector};
use bilevel_linalg::{Spectrum, preconditioned_eigenvalues};

/// Enough to find L to a few percent, and to see whether mu is far below it.
pub(crate) const LANCZOS_STEPS: usize = 20;

/// A matrix M by whose inverse each step on y or on the adjoint is multiplied: the identity, or the problem's
/// preconditioner. That is the same method on `M^(1/2) y`, in which f is far better conditioned.
///
/// Clones share one M, which their [`StepRule`](crate::StepRule) keeps up to date. The default is the identity.
#[derive(Clone, Default)]
pub struct Metric<'p>(Option<Arc<Shared<'p>>>);

struct Shared<'p> {
    is_on: AtomicBool,
    preconditioner: Mutex<Preconditioner<'p>>,
}

struct Preconditioner<'p> {
    curvature: Box<dyn Curvature + 'p>,
    /// The x and y that it belongs to, and whether it has been moved there.
    point: [Vector; 2],
    is_current: bool,
    scaled: Vector,
}

impl Preconditioner<'_> {
    fn scale(&mut self, gradient: &Vector) -> &Vector {
        if !std::mem::replace(&mut self.is_current, true) {
            self.curvature.move_to(&self.point[0], &self.point[1]);
        }
        self.curvature.precondition(gradient, &mut self.scaled);
        &self.scaled
    }
}

impl<'p> Metric<'p> {
    /// The identity, until it is switched to the preconditioner of `curvature`.
    pub(crate) fn switchable(problem: &dyn Problem, curvature: Box<dyn Curvature + 'p>) -> Self {
        let (point, scaled) = ([problem.start_x(), problem.start_y()], problem.start_y());
        let preconditioner = Preconditioner { curvature, point, is_current: false, scaled }.into();
        Self(Some(Arc::new(Shared { is_on: false.into(), preconditioner })))
    }

    /// Whether M is the problem's preconditioner.
    pub fn is_preconditioned(&self) -> bool {
        self.0.as_ref().is_some_and(|shared| shared.is_on.load(Ordering::Relaxed))
    }

    /// Replaces a gradient by `M^-1 gradient`.
    pub fn apply(&self, gradient: &mut Vector) {
        if let Some(mut preconditioner) = self.active() {
            let scaled = preconditioner.scale(gradient);
            gradient.assign(scaled);
        }
    }

    /// `point -= step M^-1 gradient`.
    pub fn descend(&self, point: &mut Vector, step: f64, gradient: &Vector) {
        match self.active() {
            Some(mut preconditioner) => point.scaled_add(-step, preconditioner.scale(gradient)),
            None => point.scaled_add(-step, gradient),
        }
    }

    /// The inner product of two gradients, `left . M^-1 right`.
    pub fn dot(&self, left: &Vector, right: &Vector) -> f64 {
        self.active().map_or_else(|| left.dot(right), |mut own| left.dot(own.scale(right)))
    }

    /// The ends of the spectrum of `M^-1 H`, from inside and from a few calls of `product(v, H v)`.
    pub fn spectrum(&self, size: usize, product: impl FnMut(&Vector, &mut Vector)) -> Spectrum {
        preconditioned_eigenvalues(size, LANCZOS_STEPS, product, |residual| self.apply(residual))
    }

    /// Takes the preconditioner at (x, y), and says whether the problem has one.
    pub(crate) fn precondition_at(&self, x: &Vector, y: &Vector) -> bool {
        self.switch(true);
        let is_real = self.active().is_some_and(|mut own| {
            own.point.iter_mut().zip([x, y]).for_each(|(own, new)| own.assign(new));
            own.is_current = false;
            let probe = Vector::linspace(1.0, 2.0, y.len());
            *own.scale(&probe) != probe
        });
        self.switch(is_real);
        is_real
    }

    /// Does now what a restored preconditioner would do when first used. Over MPI that takes every rank.
    pub(crate) fn prepare(&self) {
        if let Some(mut own) = self.active().filter(|own| !own.is_current) {
            let probe = own.scaled.clone();
            own.scale(&probe);
        }
    }

    pub(crate) fn switch(&self, is_on: bool) {
        self.0.iter().for_each(|shared| shared.is_on.store(is_on, Ordering::Relaxed));
    }

    fn active(&self) -> Option<MutexGuard<'_, Preconditioner<'p>>> {
        let shared = self.0.as_ref().filter(|_| self.is_preconditioned())?;
        Some(shared.preconditioner.lock().unwrap_or_else(PoisonError::into_inner))
    }
}

impl Stateful for Metric<'_> {
    fn state(&mut self, state: &mut State<'_>) {
        let mut is_on = self.is_preconditioned();
        state.flag("metric.is_preconditioned", &mut is_on);
        self.switch(is_on);
        if let Some(mut own) = self.active() {
            let (before, [x, y]) = (own.point.clone(), &mut own.point);
            state.vector("metric.x", x).vector("metric.y", y);
            own.is_current &= own.point == before;
        }
    }
}
