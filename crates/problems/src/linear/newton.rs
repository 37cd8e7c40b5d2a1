//! Fits one model by Newton's method. Conjugate gradients find each step, under the factor of a recent Hessian, and
//! weights that must not fall below 0 are held there as in Bertsekas (1982).

use bilevel_core::{Failure, Vector, VectorExt, Work};
use bilevel_linalg::{Breakdown, CgLimits, ConjugateGradient, SymmetricOperator};

use super::blocks::Blocks;
use super::hessian::{Hessian, add_ridge, ridge_value};
use super::risk::EmpiricalRisk;

/// Beyond this many columns, or with more columns than rows, a factor of the Hessian costs more than it saves.
const MOST_FACTORED_COLUMNS: usize = 1024;
const FEW_COLUMNS: usize = 128;
const MOST_STEPS: usize = 500;
const MOST_HALVINGS: usize = 200;
const SUFFICIENT_DECREASE: f64 = 1e-4;
/// The relative residuals to which a step is solved, far from the solution and near it.
const FORCING: [f64; 2] = [0.1, 0.01];
/// A factor is made again after a step of more than this share of the weights' size.
const FAR: f64 = 0.1;
/// Or after a solve that took more than this many products for each output, up to four outputs.
const SLOW: usize = 3;

/// A risk with a ridge term.
pub(crate) struct Newton<'a> {
    system: System<'a>,
    penalties: &'a [f64],
    width: usize,
    /// How many of the first weights must not fall below 0.
    bounded: usize,
    cg: ConjugateGradient,
    work: &'a mut Work,
}

/// The Hessian among the weights that are not held.
struct System<'a> {
    hessian: Hessian<'a>,
    blocks: Option<Blocks>,
    held: Vec<bool>,
}

struct Point {
    weights: Vector,
    value: f64,
    gradient: Vector,
}

impl<'a> Newton<'a> {
    /// Each of the `penalties` covers `width` neighbouring weights.
    pub(crate) fn new(
        risk: &'a EmpiricalRisk,
        (penalties, width): (&'a [f64], usize),
        is_nonnegative: bool,
        work: &'a mut Work,
    ) -> Self {
        Self {
            system: System { hessian: Hessian::new(risk, width), blocks: None, held: Vec::new() },
            penalties,
            width,
            bounded: if is_nonnegative { penalties.len() * width } else { 0 },
            cg: ConjugateGradient::new(risk.columns() * risk.outputs()),
            work,
        }
    }

    /// Improves the weights to a relative `accuracy`, and returns the norm of the error that is thought to be left.
    pub(crate) fn minimise(&mut self, weights: &mut [f64], accuracy: f64) -> Result<f64, Failure> {
        let mut here = self.point(ndarray::aview1(weights).to_owned());
        if !(here.value + here.gradient.norm()).is_finite() {
            return Err(Failure::NonFinite("the lower objective"));
        }
        let (entry_size, epsilon) = (here.weights.norm(), self.system.hessian.risk.epsilon());
        let (mut step, mut last_length, mut is_stale) = (here.weights.clone(), f64::INFINITY, true);
        let most = MOST_STEPS + 2 * self.bounded;
        for _ in 0..most {
            let size = here.weights.norm().max(entry_size);
            let forcing = (last_length / size).clamp(FORCING[1], FORCING[0]);
            let (products, residual) = self.find_step(&here, forcing, is_stale, &mut step)?;
            let (length, promised) = (step.norm(), here.gradient.dot(&step));
            // A step leaves the part of itself that was not solved for, and one of the second order.
            let error = length * (3.0 * residual + 30.0 * length / size).min(1.0);
            let is_exact = length <= accuracy * size || (self.bounded == 0 && error <= accuracy * size);
            let is_idle = promised <= epsilon * here.value.abs() || length <= epsilon.sqrt() * size;
            let is_rounding = is_idle && length > last_length / 2.0;
            if length == 0.0 || is_exact {
                weights.copy_from_slice(self.moved(&here.weights, &step, 1.0).flat());
                return Ok(if length == 0.0 { 0.0 } else { error });
            }
            match (!is_rounding).then(|| self.search(&here, &step)).flatten() {
                Some(lower) => here = lower,
                None if is_idle => {
                    weights.copy_from_slice(here.weights.flat());
                    return Ok(length);
                }
                None => break,
            }
            is_stale = length > FAR * size || products > SLOW * self.system.hessian.risk.outputs().min(4);
            last_length = length;
        }
        Err(Failure::Unsolved { what: "the lower problem", steps: most })
    }

    /// Replaces `b` by the solution of `H v = b` at the weights that [`minimise`](Self::minimise) has left. It is 0
    /// where a weight is held.
    pub(crate) fn adjoint(&mut self, weights: &[f64], b: &mut Vector, accuracy: f64) -> Result<(), Failure> {
        self.system.hessian.move_to(weights, [1.0].into_iter(), self.penalties);
        self.hold(weights[..self.bounded].iter().map(|&weight| weight == 0.0).collect(), false);
        let mut v = Vector::zeros(b.len());
        let (steps, residual) = self.solve(b, accuracy, &mut v)?;
        *b = v;
        let is_solved = residual <= accuracy.max(self.system.hessian.risk.epsilon().sqrt());
        if is_solved { Ok(()) } else { Err(Failure::Unsolved { what: "the linear system", steps }) }
    }

    fn point(&mut self, weights: Vector) -> Point {
        let (risk, mut gradient) = (self.system.hessian.risk, Vector::zeros(weights.len()));
        let value = risk.gradient(weights.flat(), |_| 1.0, true, gradient.flat_mut());
        add_ridge(self.penalties, self.width, weights.flat(), gradient.flat_mut());
        self.work.gradients += 1;
        self.work.samples += risk.len() as u64;
        Point { value: value + ridge_value(self.penalties, self.width, weights.flat()), weights, gradient }
    }

    /// Sets the weights that stay at 0, and factors again if they have changed or the factor `is_stale`.
    fn hold(&mut self, held: Vec<bool>, is_stale: bool) {
        let System { hessian, blocks, held: before } = &mut self.system;
        let (rows, columns) = (hessian.risk.len(), hessian.risk.columns());
        let most = if self.bounded > 0 {
            MOST_FACTORED_COLUMNS
        } else {
            rows.clamp(FEW_COLUMNS, MOST_FACTORED_COLUMNS)
        };
        if (is_stale || held != *before) && columns <= most {
            *blocks = Blocks::new(hessian, &held);
        }
        *before = held;
    }

    /// Writes the step to subtract, which takes no weight from 0 to below it. Returns what [`solve`](Self::solve) does.
    fn find_step(
        &mut self,
        here: &Point,
        forcing: f64,
        is_stale: bool,
        step: &mut Vector,
    ) -> Result<(usize, f64), Failure> {
        self.system.hessian.move_to(here.weights.flat(), [1.0].into_iter(), self.penalties);
        let pressed = (0..self.bounded).map(|j| here.weights[j] == 0.0 && here.gradient[j] >= 0.0);
        self.hold(pressed.collect(), is_stale);
        loop {
            let solved = self.solve(&here.gradient, forcing, step)?;
            let leaves = |j: usize| here.weights[j] == 0.0 && step[j] > 0.0;
            if !(0..self.bounded).any(leaves) {
                return Ok(solved);
            }
            self.hold((0..self.bounded).map(|j| self.system.held[j] || leaves(j)).collect(), false);
        }
    }

    /// Solves `H v = b` from 0, and returns the products that it took and the relative residual.
    fn solve(&mut self, b: &Vector, tolerance: f64, v: &mut Vector) -> Result<(usize, f64), Failure> {
        v.fill(0.0);
        let (steps, residual) =
            match self.cg.solve(&mut self.system, b, v, CgLimits::until(tolerance, b.len())) {
                Ok(outcome) => (outcome.steps, outcome.residual),
                // The Hessian is positive definite, so this is rounding, and what was found before it still descends.
                Err(Breakdown::Singular | Breakdown::Indefinite) if v.max_norm() > 0.0 => (b.len(), 1.0),
                Err(breakdown) => return Err(breakdown.into()),
            };
        self.work.hessian_products += steps as u64;
        self.work.samples += (steps * self.system.hessian.risk.len()) as u64;
        Ok((steps, residual))
    }

    fn moved(&self, weights: &Vector, step: &Vector, share: f64) -> Vector {
        let mut moved = weights - share * step;
        moved.iter_mut().take(self.bounded).for_each(|weight| *weight = weight.max(0.0));
        moved
    }

    /// A lower point along the step, which is halved as often as needed.
    fn search(&mut self, here: &Point, step: &Vector) -> Option<Point> {
        let noise = 100.0 * self.system.hessian.risk.epsilon() * here.value.abs();
        let falling = (0..self.bounded).filter(|&j| step[j] > 0.0);
        // Halving alone would creep up to a bound, and never reach it.
        let first_bound =
            falling.map(|j| here.weights[j] / step[j] * (1.0 + 1e-12)).fold(f64::INFINITY, f64::min);
        let mut share = 1.0;
        for _ in 0..MOST_HALVINGS {
            let trial = self.point(self.moved(&here.weights, step, share));
            let back = &here.weights - &trial.weights;
            if back.max_norm() == 0.0 {
                break;
            }
            let (promised, slope, gained) =
                (here.gradient.dot(&back), trial.gradient.dot(&back), here.value - trial.value);
            // Where rounding hides the gain, the slope shows it, since the objective is convex.
            let has_flattened = slope >= 0.0 || (gained.abs() <= noise && -slope <= promised / 2.0);
            let has_gained = gained > noise.max(SUFFICIENT_DECREASE * promised);
            if (has_gained || has_flattened) && (trial.value + slope).is_finite() {
                return Some(trial);
            }
            share = if share > first_bound { first_bound.max(share / 2.0) } else { share / 2.0 };
        }
        None
    }
}

impl System<'_> {
    fn clear_held(&self, weights: &mut Vector) {
        weights.iter_mut().zip(&self.held).filter(|pair| *pair.1).for_each(|(weight, _)| *weight = 0.0);
    }
}

impl SymmetricOperator for System<'_> {
    fn apply(&mut self, v: &Vector, out: &mut Vector) {
        self.hessian.product(v.flat(), out.flat_mut());
        self.clear_held(out);
    }

    fn precondition(&mut self, r: &Vector, out: &mut Vector) {
        out.assign(r);
        self.clear_held(out);
        match &mut self.blocks {
            Some(blocks) => blocks.solve(out.flat_mut()),
            None => self.hessian.precondition(out.flat_mut()),
        }
        self.clear_held(out);
    }
}
