//! The derivatives of each method's step, which are ours.

use bilevel_core::structure::Strength;

use super::{Bda, Point, Tape, blend, combine};
use crate::sparse::admm_bda::AdmmBda;
use crate::sparse::pgm_bda::PgmBda;

pub(crate) trait Differentiable: Bda {
    /// The change of `T(w)` when w changes by `dw` and the penalty's gradient by `forcing`.
    fn push(&mut self, x: &[Strength], tape: &Tape, dw: &Point, forcing: &[f64], out: &mut Point);

    /// The transpose of that in `dw`, which uses up `dual`. Minus its transpose in `forcing` goes to `forced`.
    fn pull(&mut self, x: &[Strength], tape: &Tape, dual: &mut Point, forced: &mut [f64], out: &mut Point);

    /// `q = Q^-1 (q + nu sigma A' z)`, for the transpose of the step down F.
    fn pull_upper_step(&mut self, nu: f64, z: &[f64], q: &mut [f64]);
}

impl Differentiable for AdmmBda<'_> {
    fn push(&mut self, x: &[Strength], Tape { c, p }: &Tape, dw: &Point, forcing: &[f64], out: &mut Point) {
        let Self { a, loss, soft, image: e, .. } = self;
        let [sigma, eta, zeta, t] = self.steps.get();
        a.product(&soft.columns, &dw.y, e);
        combine(&mut out.r, [e, &dw.z, &dw.r], |e, z, r| t * (sigma * e + z + eta * r)); // (4)
        loss.apply_jacobian(t, c, &mut out.r); // (7)
        combine(&mut out.z, [e, &dw.z, &out.r], |e, z, r| z + sigma * (e - r)); // (5)
        let pull = a.transposed(out.z.iter().zip(&dw.z).map(|(next, z)| 2.0 * next - z));
        let dp = |i: usize| zeta * soft.scales[i] * dw.y[i] - pull(i) - forcing[i]; // (6)
        soft.jacobian(x, zeta, p, dp, &mut out.y); // (8)
    }

    fn pull(&mut self, x: &[Strength], tape: &Tape, dual: &mut Point, forced: &mut [f64], out: &mut Point) {
        let (Self { a, loss, soft, steps, image: e, .. }, Point { r, z, y }) = (self, dual);
        let [sigma, eta, zeta, t] = steps.get();
        soft.jacobian(x, zeta, &tape.p, |i| y[i], forced); // (8)
        a.product(&soft.columns, forced, e);
        blend(z, 1.0, e, -2.0); // (6)
        blend(r, t, z, -t * sigma); // (5)
        loss.apply_jacobian(t, &tape.c, r); // (7)
        blend(z, 1.0, r, 1.0); // (4)
        combine(&mut out.r, [e, z, r], |_, _, r| eta * r);
        combine(&mut out.z, [e, z, r], |e, z, _| e + z);
        let pull = a.transposed(z.iter().copied());
        soft.columns.iter().for_each(|&i| out.y[i] = zeta * soft.scales[i] * forced[i] + sigma * pull(i));
    }

    fn pull_upper_step(&mut self, nu: f64, z: &[f64], q: &mut [f64]) {
        if nu > 0.0 {
            let pull = self.a.transposed(z.iter().copied());
            q.iter_mut().enumerate().for_each(|(i, q)| *q += nu * self.steps.sigma * pull(i));
        }
        self.divide_by_metric(q);
    }
}

impl Differentiable for PgmBda<'_> {
    fn push(&mut self, x: &[Strength], Tape { c, p }: &Tape, dw: &Point, forcing: &[f64], out: &mut Point) {
        let (f, soft, zeta) = (self.f.curve(c, &dw.y), &self.soft, self.zeta);
        soft.jacobian(x, zeta, p, |i| zeta * soft.scales[i] * dw.y[i] - f.slope(i) - forcing[i], &mut out.y);
    }

    fn pull(&mut self, x: &[Strength], tape: &Tape, dual: &mut Point, forced: &mut [f64], out: &mut Point) {
        self.soft.jacobian(x, self.zeta, &tape.p, |i| dual.y[i], forced);
        let (f, soft) = (self.f.curve(&tape.c, forced), &self.soft);
        soft.columns.iter().for_each(|&i| out.y[i] = self.zeta * soft.scales[i] * forced[i] - f.slope(i));
    }

    fn pull_upper_step(&mut self, _: f64, _: &[f64], q: &mut [f64]) {
        q.iter_mut().zip(&self.soft.scales).for_each(|(q, scale)| *q /= scale);
    }
}
