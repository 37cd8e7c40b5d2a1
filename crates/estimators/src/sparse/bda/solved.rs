//! ADMM run until the duality gap is small, and the derivative of its fixed point.

use bilevel_core::State;
use bilevel_core::structure::{Block, Loss, Strength, Structure};

use super::derivatives::Differentiable;
use super::halpern::Halpern;
use super::residual::{Residual, dot};
use super::{Bda, Point, Tape, blend};
use crate::sparse::admm_bda::AdmmBda;
use crate::sparse::folds::{Fitted, Fitter, Request};
use crate::sparse::{columns_of, is_in_support, narrow};

const MOST_STEPS: usize = 200_000;
/// Steps that the adjoint may take beyond those of the solve, for each digit that is asked of it.
const ADJOINT_STEPS: f64 = 250.0;
/// A block whose gradient reaches this share of its penalty is among those that the steps act on.
const NEAR: f64 = 0.7;

pub(crate) struct Solved<'p> {
    admm: AdmmBda<'p>,
    blocks: &'p [Block],
    halpern: Halpern,
    w: Point,
    adjoint: Point,
    tape: Tape,
    /// `A' z`, or the gradient of F while the adjoint is solved.
    pulls: Vec<f64>,
    /// The root of each column's mean square.
    sizes: Vec<f64>,
}

impl<'p> Solved<'p> {
    pub(crate) fn new(structure: &'p Structure, admm: AdmmBda<'p>) -> Self {
        let (origin, train) = (Point::zeros(admm.a.b.len(), structure.model_size()), admm.a.rows);
        Self {
            admm,
            blocks: &structure.penalty.blocks,
            halpern: Halpern::new(&origin),
            adjoint: origin.clone(),
            tape: Tape { c: origin.r.clone(), p: origin.y.clone() },
            pulls: origin.y.clone(),
            sizes: train.matrix.weighted_squares(&train.shares).into_iter().map(f64::sqrt).collect(),
            w: origin,
        }
    }

    /// The duality gap over the objective. So that any multipliers are feasible, it is that of the problem in which
    /// no coefficient may grow by more than would explain the residuals (Dünner and others 2016).
    fn gap(&mut self, x: &[Strength]) -> f64 {
        let Self { admm: AdmmBda { a, loss, image: residuals, .. }, w, pulls, .. } = self;
        let (rows, excess) = (a.rows, loss.excess(&w.z));
        rows.matrix.product(&w.y, residuals);
        let reach = Loss::L2.value(rows, residuals);
        residuals.iter_mut().zip(&a.scales).for_each(|(entry, scale)| *entry *= scale);
        blend(residuals, 1.0, &a.b, -1.0);
        let mut objective = loss.value(residuals);
        let conjugate = if *loss == Residual::Squared { loss.value(&w.z) } else { 0.0 };
        let mut gap = objective + conjugate - dot(&w.z, residuals) / excess;
        let rounding = 1e3 * f64::EPSILON * loss.value(&a.b);

        let pull = a.transposed(w.z.iter().map(|z| z / excess));
        pulls.iter_mut().enumerate().for_each(|(column, entry)| *entry = pull(column));
        for (block, strength) in self.blocks.iter().zip(x) {
            let (norm, beyond) = (block.norm(&w.y), block.pull(pulls) - strength.l1);
            objective += strength.value(norm);
            gap += strength.value(norm) + block.dot(&w.y, pulls);
            if beyond > 0.0 {
                let furthest = (norm + reach / block.norm(&self.sizes)).min(beyond / strength.l2);
                gap += furthest * (beyond - strength.l2 * furthest / 2.0);
            }
        }
        if gap.abs() <= rounding { 0.0 } else { gap.abs() / objective }
    }

    /// Confines the steps to some blocks, which allows longer ones.
    fn choose(&mut self, chosen: Vec<usize>) {
        let AdmmBda { a, soft, steps, .. } = &mut self.admm;
        if soft.chosen != chosen {
            soft.columns = columns_of(self.blocks, &chosen).collect();
            soft.chosen = chosen;
            steps.norm = Some(soft.gram_norm(a.rows, &a.weights)).filter(|&norm| norm > 0.0).unwrap_or(1.0);
        }
    }

    /// Returns the gap that is left, and the steps.
    fn solve(&mut self, x: &[Strength], tolerance: f64) -> (f64, usize) {
        let mut steps = 0;
        loop {
            let gap = self.gap(x);
            if gap <= tolerance || gap.is_nan() || steps >= MOST_STEPS {
                return (gap, steps);
            }
            let mut chosen = Vec::from_iter(0..self.blocks.len());
            narrow(&mut chosen, self.blocks, x, &self.w.y, &self.pulls, NEAR);
            self.choose(chosen);
            let Self { admm, halpern, w, tape, .. } = self;
            halpern.run_epoch(admm, w, &mut steps, |admm, w, out| admm.step(x, w, tape, out));
            admm.adapt(&halpern.anchor, w);
        }
    }

    /// The fixed point of the step's tangent, with the gradient of F as its forcing. The optimality system is
    /// symmetric, so that one solve serves every entry of x. Returns the relative residual, and the steps.
    fn solve_adjoint(&mut self, x: &[Strength], accuracy: f64, most_steps: usize) -> (f64, usize) {
        self.choose((0..self.blocks.len()).filter(|&i| is_in_support(&self.blocks[i], &self.w.y)).collect());
        let Self { admm, halpern, adjoint, tape, pulls, w, .. } = self;
        admm.step(x, w, tape, adjoint);
        adjoint.clear();
        let ([_, _, zeta, _], soft) = (admm.steps.get(), &admm.soft);
        let size =
            soft.columns.iter().map(|&i| pulls[i].powi(2) / (zeta * soft.scales[i])).sum::<f64>().sqrt();
        let (mut distance, mut steps) = (size, 0);
        while distance > accuracy * size && steps < most_steps {
            let tangent = |admm: &mut AdmmBda<'_>, dw: &_, out: &mut _| admm.push(x, tape, dw, pulls, out);
            distance = halpern.run_epoch(admm, adjoint, &mut steps, tangent);
        }
        (if size > 0.0 { distance / size } else { 0.0 }, steps)
    }
}

impl Fitter for Solved<'_> {
    fn fit(&mut self, request: Request<'_, '_>, y: &mut [f64]) -> Fitted {
        let Request { penalty, x, tolerance, accuracy, upper, gradient } = request;
        self.w.y.copy_from_slice(y);
        let (gap, steps) = self.solve(x, tolerance);
        y.copy_from_slice(&self.w.y);
        let mut fitted = Fitted { gap: Some(gap), fell_short: gap > tolerance, ..Fitted::default() };
        (fitted.work.gradients, fitted.work.proxes) = (steps as u64, steps as u64);

        if let Some((gradient, upper)) = gradient.zip(upper) {
            upper.move_to(y).gradient(&mut self.pulls);
            let most_steps = steps / 2 + (-ADJOINT_STEPS * accuracy.log10()) as usize;
            let (residual, steps) = self.solve_adjoint(x, accuracy, most_steps);
            penalty.add_cross_product(x, y, &self.adjoint.y, gradient);
            (fitted.adjoint_residual, fitted.work.hessian_products) = (Some(residual), steps as u64);
        }
        fitted
    }

    fn state(&mut self, state: &mut State<'_>) {
        state.numbers("residuals", &mut self.w.r).numbers("multipliers", &mut self.w.z);
        self.admm.state(state);
    }
}
