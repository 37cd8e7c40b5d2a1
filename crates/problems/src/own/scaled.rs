//! Jacobi's preconditioner, which makes the solves indifferent to the units of each entry of y.

use bilevel_core::{Curvature, Vector, VectorExt};

/// The diagonal takes a product for each entry, which a larger problem would not win back.
const MOST_ENTRIES: usize = 200;

/// Second derivatives with that preconditioner.
pub struct Scaled<C> {
    inner: C,
    diagonal: Vector,
    is_current: bool,
    axis: Vector,
    column: Vector,
}

impl<'a, C: Curvature + 'a> Scaled<C> {
    /// `inner` with the preconditioner, if a y of this size is small enough for it.
    pub fn boxed(inner: C, size: usize) -> Box<dyn Curvature + 'a> {
        if size > MOST_ENTRIES {
            return Box::new(inner);
        }
        let [diagonal, axis, column] = [(); 3].map(|()| Vector::zeros(size));
        Box::new(Self { inner, diagonal, is_current: false, axis, column })
    }

    fn measure(&mut self) {
        for i in 0..self.axis.len() {
            self.axis[i] = 1.0;
            self.inner.hessian_product(&self.axis, &mut self.column);
            self.axis[i] = 0.0;
            self.diagonal[i] = if self.column[i].is_normal() { self.column[i].abs() } else { 0.0 };
        }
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
