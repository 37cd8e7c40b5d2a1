//! Jacobi's preconditioner, which makes the solves indifferent to the units of each entry of y.

use bilevel_core::{Curvature, Vector, VectorExt};

/// The diagonal takes a product for each entry, which a larger problem would not win back.
pub const PRECONDITIONED_ENTRIES: usize = 200;

/// Second derivatives with that preconditioner.
pub struct Scaled<C> {
    inner: C,
    diagonal: Vector,
    is_current: bool,
    find_diagonal: fn(&mut C, &mut Vector),
}

impl<'a, C: Curvature + 'a> Scaled<C> {
    /// `inner` with the preconditioner, if a y of this size is small enough for it.
    pub fn boxed(inner: C, size: usize) -> Box<dyn Curvature + 'a> {
        Self::boxed_with(inner, size, |inner, diagonal| {
            let [mut axis, mut column] = [(); 2].map(|()| Vector::zeros(diagonal.len()));
            for i in 0..axis.len() {
                axis[i] = 1.0;
                inner.hessian_product(&axis, &mut column);
                (axis[i], diagonal[i]) = (0.0, column[i]);
            }
        })
    }

    /// The same, where the Hessian's diagonal can be had faster than by one product after another.
    pub fn boxed_with(
        inner: C,
        size: usize,
        find_diagonal: fn(&mut C, &mut Vector),
    ) -> Box<dyn Curvature + 'a> {
        if size > PRECONDITIONED_ENTRIES {
            return Box::new(inner);
        }
        Box::new(Self { inner, diagonal: Vector::zeros(size), is_current: false, find_diagonal })
    }

    fn measure(&mut self) {
        (self.find_diagonal)(&mut self.inner, &mut self.diagonal);
        self.diagonal.mapv_inplace(|entry| if entry.is_normal() { entry.abs() } else { 0.0 });
        let stand_in = Some(self.diagonal.max_norm()).filter(|&greatest| greatest > 0.0).unwrap_or(1.0);
        self.diagonal.mapv_inplace(|entry| if entry > 0.0 { entry } else { stand_in });
    }
}

impl<C: Curvature> Curvature for Scaled<C> {
    fn move_to(&mut self, x: &Vector, y: &Vector) {
        self.inner.move_to(x, y);
        self.is_current = false;
    }

    fn hessian_product(&mut self, v: &Vector, out: &mut Vector) {
        self.inner.hessian_product(v, out);
    }

    fn cross_product(&mut self, v: &Vector, out: &mut Vector) {
        self.inner.cross_product(v, out);
    }

    fn precondition(&mut self, r: &Vector, out: &mut Vector) {
        if !std::mem::replace(&mut self.is_current, true) {
            self.measure();
        }
        out.assign(r);
        *out /= &self.diagonal;
    }
}
