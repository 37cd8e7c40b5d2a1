//! The working-set solver: it finds the blocks that matter, solves for them alone, and checks the rest.

mod dual;
pub(super) mod hessian;
mod newton;
mod quadratic;
mod screen;

use bilevel_core::Work;
use bilevel_core::structure::{Loss, SparseModels, Strength, WeightedRows};
use quadratic::Quadratic;
use screen::{NEAR, Screen};

use crate::sparse::folds::Fitted;
use crate::sparse::gap::Gap;
use crate::sparse::{columns_of, narrow};

/// Limits on the working sets of one solve, and on the steps for all of them.
const MOST_ROUNDS: usize = 200;
const MOST_STEPS: usize = 2000;
/// Far from the solution the penalties come down by this factor at a time, which keeps the support small.
const STAGE: f64 = 4.0;
/// The share of the gap that is left after solving on a working set which may still lack some blocks.
const ROUND_GAIN: f64 = 1e-2;
const STAGE_TOLERANCE: f64 = 1e-2;
const SWEEPS: usize = 3;
/// The factor by which the caution with a Huber loss falls after a step that holds, and rises as one is halved.
const CAUTION_STEP: f64 = 4.0;

pub(super) struct WorkingSetSolver<'p> {
    /// After a solve, it is the loss's expansion at the solution.
    pub(super) quadratic: Quadratic<'p>,
    screen: Screen,
    working: Vec<usize>,
    /// The penalties of the current stage.
    staged: Vec<Strength>,
    before: Vec<f64>,
}

impl<'p> WorkingSetSolver<'p> {
    pub(super) fn new(models: &'p dyn SparseModels, rows: &'p WeightedRows) -> Self {
        let (quadratic, size) = (Quadratic::new(models, rows), models.model_size());
        let screen = Screen::new(models.penalty().blocks.len(), rows.targets.len(), size);
        Self { quadratic, screen, working: Vec::new(), staged: Vec::new(), before: vec![0.0; size] }
    }

    /// Improves y until its relative duality gap is within the tolerance.
    pub(super) fn solve(&mut self, x: &[Strength], y: &mut [f64], tolerance: f64) -> Fitted {
        let (mut boost, mut rounds, mut steps, mut work) = (f64::INFINITY, 0, 0, Work::default());
        self.quadratic.caution = 1.0;
        self.quadratic.expand_at(y);
        loop {
            self.screen.scan(&self.quadratic, x, y, &mut self.working);
            let gap = Gap::new(&self.quadratic, x, y, &self.screen.pulls, &self.working);
            work.gradients += 1;
            let fell_short = !gap.is_within(tolerance);
            if !fell_short || rounds == MOST_ROUNDS || steps >= MOST_STEPS || gap.relative.is_nan() {
                if self.quadratic.loss.kind == Loss::Huber {
                    self.quadratic.caution = 0.0;
                    self.quadratic.expand_at(y);
                }
                return Fitted { gap: Some(gap.relative), fell_short, work, ..Fitted::default() };
            }
            boost = if gap.excess > 2.0 * STAGE { boost.min(gap.excess / STAGE) } else { 1.0 };
            x.clone_into(&mut self.staged);
            self.staged.iter_mut().for_each(|strength| strength.l1 *= boost);
            narrow(&mut self.working, self.quadratic.blocks, &self.staged, y, &self.screen.pulls, NEAR);
            let target = (ROUND_GAIN * gap.relative.min(1.0)).max(tolerance / 2.0);
            let target = if boost > 1.0 { STAGE_TOLERANCE } else { target };
            steps += self.descend(y, target, MOST_STEPS - steps, &mut work);
            rounds += 1;
        }
    }

    /// Proximal Newton steps on the working set (Lee, Sun and Saunders 2014), of which it returns the number.
    fn descend(&mut self, y: &mut [f64], tolerance: f64, most_steps: usize, work: &mut Work) -> usize {
        let Self { quadratic, working, staged, screen: Screen { pulls, .. }, before, .. } = self;
        let (blocks, working) = (quadratic.blocks, &*working);
        let columns = || columns_of(blocks, working);
        for step in 1..=most_steps {
            columns().for_each(|column| before[column] = y[column]);
            let start = quadratic.objective(staged, y, working);
            quadratic.measure(working);
            (0..SWEEPS).for_each(|_| quadratic.sweep(staged, y, working));
            work.hessian_products += newton::descend(quadratic, staged, y, working, step);
            quadratic.caution /= CAUTION_STEP;
            quadratic.expand_at(y);
            // The expansion of the squared loss is the loss itself, so its steps need no checking.
            for _ in 0..if quadratic.loss.kind == Loss::Squared { 0 } else { 40 } {
                if quadratic.objective(staged, y, working) <= start * (1.0 + 1e-13) {
                    break;
                }
                columns().for_each(|column| y[column] = (y[column] + before[column]) / 2.0);
                quadratic.caution = (CAUTION_STEP * quadratic.caution).min(1.0);
                quadratic.expand_at(y);
            }
            columns().for_each(|column| pulls[column] = quadratic.loss.slope(column));
            work.gradients += SWEEPS as u64 + 1;
            work.proxes += SWEEPS as u64;
            if Gap::new(&*quadratic, staged, y, pulls, working).is_within(tolerance) {
                return step;
            }
        }
        most_steps
    }
}
