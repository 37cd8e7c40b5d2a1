//! Nesterov steps and the reverse pass through them, whole, truncated or checkpointed.

use bilevel_core::setting::Fraction;
use bilevel_core::{Checked, Curvature, Failure, Gradients, Level, Oracles, Vector, VectorExt};
use bilevel_solvers::{Metric, Nesterov, Step};

use crate::aggregate::Aggregate;

const TAPE_BYTES: usize = 256 << 20;

/// How many steps to take, how many of the last to differentiate, and how many of those to keep at once.
#[derive(Clone, Copy)]
pub(crate) struct Span {
    pub(crate) steps: usize,
    pub(crate) reversed: usize,
    pub(crate) checkpoint_every: Option<usize>,
}

impl Span {
    /// All of the steps, checkpointed only if they do not fit in memory.
    pub(crate) fn whole(steps: usize) -> Self {
        Self { steps, reversed: steps, checkpoint_every: None }
    }

    fn segment_length(self, size: usize) -> usize {
        let fits = self.reversed.saturating_mul(size * size_of::<f64>()) <= TAPE_BYTES;
        let derived = if fits { self.reversed } else { self.reversed.isqrt() };
        self.checkpoint_every.unwrap_or(derived).min(self.reversed)
    }
}

pub(crate) struct Unrolled {
    /// F after the steps.
    pub(crate) value: f64,
    /// The norm of `F_y` there.
    pub(crate) slope: f64,
    /// The norm of the derivative of F in the y where the reverse pass ended, as a share of `slope`.
    pub(crate) leftover: f64,
    /// The norm of the gradient that the last step used.
    pub(crate) residual: f64,
    /// The summed norms of the terms of the direction.
    pub(crate) magnitude: f64,
}

pub(crate) struct Unroll<'p> {
    gradients: &'p dyn Gradients,
    /// What the steps descend. F's part in it, if any, fades as `1 / (t + 1)` in step t.
    pub(crate) aggregate: Aggregate<'p>,
    /// The steps are taken in it, and the derivatives of F are kept multiplied by its inverse.
    metric: Metric<'p>,
    nesterov: Nesterov,
    gradient: Vector,
    /// u and w at the start of each segment, one after the other.
    checkpoints: Vec<Vector>,
    /// u at each step of one segment.
    segment: Vec<Vector>,
    /// The derivatives of F in u, in w, and in the point just stepped to (a, c and b in the docs).
    of_ahead: Vector,
    of_anchor: Vector,
    of_stepped: Vector,
    y_work: Vector,
    x_work: Vector,
}

impl<'p> Unroll<'p> {
    /// Steps on a mix of f and F, in which F's first weight `a` may be 0.
    pub(crate) fn new(oracles: &'p Oracles<'p>, a: Option<Fraction>, metric: Metric<'p>) -> Checked<Self> {
        let [anchor, gradient, of_ahead, of_anchor, of_stepped, y_work] =
            [(); 6].map(|()| oracles.problem().start_y());
        Ok(Self {
            gradients: oracles.gradients()?,
            aggregate: Aggregate::new(oracles, a)?,
            metric,
            nesterov: Nesterov { anchor },
            gradient,
            checkpoints: Vec::new(),
            segment: Vec::new(),
            of_ahead,
            of_anchor,
            of_stepped,
            y_work,
            x_work: oracles.problem().start_x(),
        })
    }

    /// Takes step t, counted from 0, and returns the norm of its gradient. Step 0 has no momentum to take over.
    pub(crate) fn step(&mut self, x: &Vector, y: &mut Vector, step: Step, t: usize) -> f64 {
        if t == 0 {
            self.nesterov.anchor.assign(y);
        }
        self.aggregate.fade_to(fading(t));
        self.aggregate.gradient_y(x, y, &mut self.gradient);
        let residual = self.gradient.norm();
        self.metric.apply(&mut self.gradient);
        self.nesterov.step(y, &self.gradient, step);
        residual
    }

    /// Moves y by the steps, and writes the derivative in x of F at their end, with their start held fixed.
    pub(crate) fn differentiate(
        &mut self,
        x: &Vector,
        y: &mut Vector,
        step: Step,
        span: Span,
        direction: &mut Vector,
    ) -> Result<Unrolled, Failure> {
        let (length, skipped, mut residual) = (span.segment_length(y.len()), span.steps - span.reversed, 0.0);
        self.nesterov.anchor.assign(y);
        for t in 0..span.steps {
            if let Some(kept) = t.checked_sub(skipped) {
                if kept % length == 0 {
                    keep(&mut self.checkpoints, 2 * (kept / length), y);
                    keep(&mut self.checkpoints, 2 * (kept / length) + 1, &self.nesterov.anchor);
                }
                keep(&mut self.segment, kept % length, y);
            }
            residual = self.step(x, y, step, t);
        }
        if !y.is_finite() {
            return Err(Failure::NonFinite("y"));
        }

        let value = self.gradients.value_and_gradient_y(Level::Upper, x, y, &mut self.of_ahead);
        self.gradients.gradient_x(Level::Upper, x, y, direction);
        self.metric.apply(&mut self.of_ahead);
        self.of_anchor.fill(0.0);
        let (slope, mut magnitude) = (self.of_ahead.norm(), direction.norm());
        for kept in (0..span.reversed).rev() {
            if kept + 1 < span.reversed && (kept + 1) % length == 0 {
                self.replay(x, step, kept / length, length, skipped);
            }
            self.aggregate.fade_to(fading(skipped + kept));
            self.aggregate.move_to(x, &self.segment[kept % length]);
            magnitude += self.reverse_step(step, direction);
        }
        self.of_ahead += &self.of_anchor;
        let leftover = if slope == 0.0 { 0.0 } else { self.of_ahead.norm() / slope };
        if !(value + leftover).is_finite() {
            return Err(Failure::NonFinite("the reverse pass"));
        }
        Ok(Unrolled { value, slope, leftover, residual, magnitude })
    }

    /// The derivative of F in the y where the last reverse pass ended.
    pub(crate) fn start_gradient(&self) -> &Vector {
        &self.of_ahead
    }

    /// `b = (1 + eta) a + c;  c = -eta a;  d -= size J b;  a = b - size H b`. Returns the norm of d's new term.
    fn reverse_step(&mut self, Step { size, momentum, .. }: Step, direction: &mut Vector) -> f64 {
        self.of_stepped.assign(&self.of_anchor);
        self.of_stepped.scaled_add(1.0 + momentum, &self.of_ahead);
        self.of_anchor.zip_mut_with(&self.of_ahead, |anchor, &ahead| *anchor = -momentum * ahead);
        self.aggregate.cross_product(&self.of_stepped, &mut self.x_work);
        direction.scaled_add(-size, &self.x_work);
        self.aggregate.hessian_product(&self.of_stepped, &mut self.y_work);
        self.of_ahead.assign(&self.of_stepped);
        self.metric.descend(&mut self.of_ahead, size, &self.y_work);
        size * self.x_work.norm()
    }

    /// Fills the segment again from its checkpoint.
    fn replay(&mut self, x: &Vector, step: Step, index: usize, length: usize, skipped: usize) {
        let mut y = std::mem::take(&mut self.y_work);
        y.assign(&self.checkpoints[2 * index]);
        self.nesterov.anchor.assign(&self.checkpoints[2 * index + 1]);
        self.segment[0].assign(&y);
        for kept in 1..length {
            self.step(x, &mut y, step, skipped + index * length + kept - 1);
            self.segment[kept].assign(&y);
        }
        self.y_work = y;
    }
}

fn fading(t: usize) -> f64 {
    1.0 / (t + 1) as f64
}

/// Copies a vector to a place on a tape, which grows the first time and is reused after that.
fn keep(tape: &mut Vec<Vector>, index: usize, vector: &Vector) {
    match tape.get_mut(index) {
        Some(slot) => slot.assign(vector),
        None => tape.push(vector.clone()),
    }
}
