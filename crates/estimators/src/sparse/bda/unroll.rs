//! A fixed number of aggregated steps (equations 9 and 10), and the gradient of F through them (equation 12).

use bilevel_core::structure::{Fold, Penalty, Strength, Structure};
use bilevel_core::{Checked, SettingError, State};

use super::derivatives::Differentiable;
use super::residual::dot;
use super::{Mix, Point, Tape, blend};
use crate::sparse::folds::{Fitted, Fitter, Request};

/// A derived step down F, over the longest that the theory allows.
const STEP_SHARE: f64 = 0.9;
/// The most numbers that the tapes or the tangents of one fold may take: 2 GB.
const MOST_STORED: usize = 250_000_000;

#[derive(Clone, Copy)]
pub(crate) struct Aggregation {
    /// J, mu, nu, and s if it was given.
    pub(crate) steps: usize,
    pub(crate) mu: f64,
    pub(crate) nu: f64,
    pub(crate) upper_step: Option<f64>,
    /// The number of tangents, or `None` for a reverse pass.
    pub(crate) tangents: Option<usize>,
}

/// What one step leaves behind.
#[derive(Clone)]
struct Record {
    tape: Tape,
    /// The step's own y, before the mixing.
    lower: Vec<f64>,
    /// Those of the validation loss.
    curvatures: Vec<f64>,
}

pub(crate) struct Unrolled<M> {
    method: M,
    aggregation: Aggregation,
    /// L_F, in the scales of the method's columns.
    upper_smoothness: f64,
    w: Point,
    tangents: Vec<Point>,
    /// Of the latest step, or of all for a reverse pass.
    records: Vec<Record>,
    /// Where the latest call began.
    start: Point,
    /// Room for an image under T, two adjoints, the step down F and the change of the penalty's gradient.
    next: Point,
    adjoints: [Point; 2],
    q: Vec<f64>,
    forcing: Vec<f64>,
}

impl<M: Differentiable> Unrolled<M> {
    pub(crate) fn new(structure: &Structure, fold: &Fold, method: M, plan: Aggregation) -> Checked<Self> {
        let (rows, size) = (fold.train.shares.len(), structure.model_size());
        if plan.tangents.unwrap_or(plan.steps).saturating_mul(2 * (rows + size)) > MOST_STORED {
            let message = "the derivatives would take over 2 GB; choose the other `differentiation`, or fewer `inner_steps`";
            return Err(SettingError::new(message));
        }
        let validation = fold.validation.as_ref();
        let norm = validation.map_or(0.0, |rows| method.metric_floor().0.gram_norm(rows, &rows.shares));
        let (zero, zeros) = (Point::zeros(if M::HAS_RESIDUALS { rows } else { 0 }, size), || vec![0.0; size]);
        let curvatures = vec![0.0; validation.map_or(0, |rows| rows.shares.len())];
        let record = Record { tape: Tape { c: vec![0.0; rows], p: zeros() }, lower: zeros(), curvatures };
        Ok(Self {
            method,
            aggregation: plan,
            upper_smoothness: structure.loss.for_validation().greatest_curvature() * norm,
            tangents: vec![zero.clone(); validation.and(plan.tangents).unwrap_or(0)],
            records: vec![record],
            start: zero.clone(),
            next: zero.clone(),
            adjoints: [zero.clone(), zero.clone()],
            w: zero,
            q: zeros(),
            forcing: zeros(),
        })
    }

    /// The mix of step j, with `s_j = s / (j + 1)`.
    fn mix(&self, j: usize) -> Mix {
        let Aggregation { mu, nu, upper_step, .. } = self.aggregation;
        let (floor, smoothness) = (self.method.metric_floor().1, self.upper_smoothness);
        let longest = if smoothness > 0.0 { floor / smoothness } else { 0.0 };
        Mix { mu, nu, upper_step: upper_step.unwrap_or(STEP_SHARE * longest) / (j + 1) as f64 }
    }

    /// Takes step j on w, which it notes in one of the records, and on each tangent.
    fn advance(&mut self, request: &mut Request<'_, '_>, j: usize, record: usize) {
        let mix = self.mix(j);
        let Self { method, w, next, q, forcing, .. } = self;
        let Record { tape, lower, curvatures } = &mut self.records[record];
        let mut upper = request.upper.as_deref_mut().filter(|_| mix.mu > 0.0);
        method.step(request.x, w, tape, next);
        lower.copy_from_slice(&next.y);
        if let Some(upper) = &mut upper {
            upper.move_to(&w.y).gradient(q);
            upper.curvatures(curvatures);
            method.aggregate(w, next, q, mix);
        } else {
            std::mem::swap(w, next);
        }
        for (entry, dw) in self.tangents.iter_mut().enumerate() {
            write_forcing(request.penalty, request.x, entry, lower, forcing);
            method.push(request.x, tape, dw, forcing, next);
            if let Some(upper) = &mut upper {
                upper.curve(curvatures, &dw.y).gradient(q);
                method.aggregate(dw, next, q, mix);
            } else {
                std::mem::swap(dw, next);
            }
        }
    }

    /// Adds the gradient of F at the last y (12), from the tangents or else by a pass back over the records.
    fn differentiate(&mut self, Request { penalty, x, upper, gradient, .. }: Request<'_, '_>) {
        let Some((gradient, upper)) = gradient.zip(upper) else { return };
        upper.move_to(&self.w.y).gradient(&mut self.q);
        if self.aggregation.tangents.is_some() {
            return gradient.iter_mut().zip(&self.tangents).for_each(|(sum, dw)| *sum += dot(&self.q, &dw.y));
        }
        self.adjoints[0].clear();
        blend(&mut self.adjoints[0].y, 0.0, &self.q, -1.0);
        for (j, Record { tape, lower, curvatures }) in self.records.iter().enumerate().rev() {
            let Mix { mu, nu, upper_step } = self.mix(j);
            let Self { method, next, adjoints: [adjoint, through], q, forcing, .. } = self;
            through.clear();
            through.blend([0.0; 2], adjoint, [1.0 - nu, 1.0 - mu]);
            method.pull(x, tape, through, forcing, next);
            penalty.add_cross_product(x, lower, forcing, gradient);
            if mu > 0.0 {
                q.iter_mut().zip(&adjoint.y).for_each(|(q, adjoint)| *q = -mu * adjoint);
                method.pull_upper_step(nu, &adjoint.z, q);
                upper.curve(curvatures, q).gradient(q);
                blend(&mut next.y, 1.0, q, upper_step);
            }
            adjoint.blend([nu, mu], next, [1.0; 2]);
        }
    }
}

/// The derivative, in one entry of x, of the penalty's gradient at y.
fn write_forcing(penalty: &Penalty, x: &[Strength], entry: usize, y: &[f64], out: &mut [f64]) {
    for (block, strength) in penalty.blocks.iter().zip(x) {
        let norm = block.norm(y);
        let of_norm = if block.owner == Some(entry) && norm > 0.0 { strength.l1 / norm } else { 0.0 };
        let factor = of_norm + if penalty.ridge == Some(entry) { strength.l2 } else { 0.0 };
        block.columns.clone().for_each(|column| out[column] = factor * y[column]);
    }
}

impl<M: Differentiable> Fitter for Unrolled<M> {
    fn fit(&mut self, mut request: Request<'_, '_>, y: &mut [f64]) -> Fitted {
        let Aggregation { steps, mu, tangents, .. } = self.aggregation;
        let is_reverse = request.gradient.is_some() && tangents.is_none();
        let is_mixed = request.upper.is_some() && mu > 0.0;
        if is_reverse {
            self.records.resize(steps, self.records[0].clone());
        }
        self.w.y.copy_from_slice(y);
        self.start.assign(&self.w);
        (0..steps).for_each(|j| self.advance(&mut request, j, if is_reverse { j } else { 0 }));
        y.copy_from_slice(&self.w.y);
        self.differentiate(request);
        self.method.adapt(&self.start, &self.w);

        let (mut fitted, passes) = (Fitted::default(), self.tangents.len() as u64 + u64::from(is_reverse));
        fitted.work.proxes = steps as u64;
        fitted.work.gradients = fitted.work.proxes * (1 + u64::from(is_mixed));
        fitted.work.hessian_products = fitted.work.gradients * passes;
        fitted
    }

    fn state(&mut self, state: &mut State<'_>) {
        state.numbers("residuals", &mut self.w.r).numbers("multipliers", &mut self.w.z);
        for Point { r, z, y } in &mut self.tangents {
            state.numbers("r", r).numbers("z", z).numbers("model", y);
        }
        self.method.state(state);
    }
}
