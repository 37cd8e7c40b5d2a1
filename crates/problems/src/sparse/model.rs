//! The oracles of a sparse linear model. f is the training loss and g the whole penalty.

use std::sync::{Arc, OnceLock};

use bilevel_core::structure::{Block, Loss, Structure, WeightedRows};
use bilevel_core::{Bounds, Constants, Convexity, Gradients, Hints, Level, LowerTerm, Problem, Report};
use bilevel_core::{Validated, Values, Vector, VectorExt};
use bilevel_data::Data;
use bilevel_linalg::extreme_eigenvalues;

use super::layout::Layout;
use super::range::Range;
use super::shape::Shape;
use crate::linear::NORM_MARGIN;

const LANCZOS_STEPS: usize = 30;

pub(super) struct Sparse {
    pub(super) data: Arc<Data>,
    /// The coefficients that synthetic data was drawn with.
    pub(super) truth: Option<Vec<f64>>,
    pub(super) shape: Shape,
    pub(super) layout: Layout,
    pub(super) structure: Structure,
    pub(super) range: Range,
    pub(super) smoothness: OnceLock<Constants>,
}

impl Sparse {
    /// A level's loss, and its rows for each of the first models.
    pub(super) fn level(&self, level: Level) -> (Loss, impl Iterator<Item = &WeightedRows>) {
        let Structure { loss, folds, .. } = &self.structure;
        let is_upper = level == Level::Upper;
        let rows = folds
            .iter()
            .map_while(move |fold| if is_upper { fold.validation.as_ref() } else { Some(&fold.train) });
        (if is_upper { loss.for_validation() } else { *loss }, rows)
    }

    fn smoothness(&self, level: Level) -> f64 {
        let (loss, all_rows) = self.level(level);
        let norm = |rows: &WeightedRows| {
            let product = |v: &Vector, out: &mut Vector| {
                let mut scores = rows.scores(v.flat());
                scores.iter_mut().zip(&rows.shares).for_each(|(score, share)| *score *= share);
                rows.matrix.transposed_product(&scores, out.flat_mut());
            };
            extreme_eigenvalues(rows.matrix.columns(), LANCZOS_STEPS, product).greatest
        };
        NORM_MARGIN * loss.greatest_curvature() * all_rows.map(norm).fold(0.0, f64::max)
    }

    /// The sums over all models of a block's norm and of its square.
    fn norms(&self, block: &Block, y: &Vector) -> (f64, f64) {
        let norms = self.structure.models(y).map(|model| block.norm(model));
        norms.fold((0.0, 0.0), |(sum, squares), norm| (sum + norm, squares + norm * norm))
    }
}

impl Problem for Sparse {
    fn start_x(&self) -> Vector {
        self.range.start.clone()
    }

    fn start_y(&self) -> Vector {
        Vector::zeros(self.structure.folds.len() * self.structure.model_size())
    }

    fn values(&self) -> Option<&dyn Values> {
        Some(self)
    }

    fn gradients(&self) -> Option<&dyn Gradients> {
        self.structure.loss.is_smooth().then_some(self)
    }

    fn lower_term(&self) -> Option<&dyn LowerTerm> {
        Some(self)
    }

    fn structure(&self) -> Option<&Structure> {
        Some(&self.structure)
    }

    fn validated(&self) -> Option<&dyn Validated> {
        Some(self)
    }

    fn x_bounds(&self) -> Option<&Bounds> {
        Some(&self.range.bounds)
    }

    fn convexity(&self) -> Convexity {
        Convexity::Convex
    }

    fn constants(&self, _x: &Vector) -> Constants {
        *self.smoothness.get_or_init(|| {
            let mut constants = Constants::default();
            constants.lower_smoothness =
                self.structure.loss.is_smooth().then(|| self.smoothness(Level::Lower));
            constants.upper_smoothness = Some(self.smoothness(Level::Upper));
            constants
        })
    }

    fn hints(&self) -> Hints {
        let mut hints = Hints::default();
        hints.largest_move = Some(1.0);
        // Kinks make the gradient jump by more than this from one penalty to the next.
        hints.first_accuracy = 1e-2;
        let shares = self.level(Level::Upper).1.flat_map(|rows| &rows.shares);
        hints.validation_rows =
            Some(shares.filter(|&&share| share > 0.0).count() / self.layout.encoding.outputs());
        hints
    }

    fn report(&self, x: &Vector, y: &Vector) -> Report {
        self.describe(x, y)
    }
}

impl Values for Sparse {
    fn value(&self, level: Level, _x: &Vector, y: &Vector) -> f64 {
        let (loss, all_rows) = self.level(level);
        all_rows
            .zip(self.structure.models(y))
            .map(|(rows, model)| loss.value(rows, &rows.scores(model)))
            .sum()
    }
}

impl Gradients for Sparse {
    fn gradient_x(&self, _level: Level, _x: &Vector, _y: &Vector, out: &mut Vector) {
        out.fill(0.0);
    }

    fn gradient_y(&self, level: Level, x: &Vector, y: &Vector, out: &mut Vector) {
        self.value_and_gradient_y(level, x, y, out);
    }

    fn value_and_gradient_y(&self, level: Level, _x: &Vector, y: &Vector, out: &mut Vector) -> f64 {
        let ((loss, all_rows), mut value) = (self.level(level), 0.0);
        out.fill(0.0);
        let gradients = out.flat_mut().chunks_mut(self.structure.model_size());
        for ((rows, model), gradient) in all_rows.zip(self.structure.models(y)).zip(gradients) {
            let (scores, mut slopes) = (rows.scores(model), vec![0.0; rows.shares.len()]);
            value += loss.value(rows, &scores);
            loss.slopes(rows, &scores, &mut slopes);
            rows.matrix.transposed_product(&slopes, gradient);
        }
        value
    }
}

impl LowerTerm for Sparse {
    fn value(&self, x: &Vector, y: &Vector) -> f64 {
        let penalty = &self.structure.penalty;
        let norms = penalty.blocks.iter().map(|block| self.norms(block, y));
        penalty
            .strengths(x)
            .zip(norms)
            .map(|(own, (sum, squares))| own.l1 * sum + own.l2 * squares / 2.0)
            .sum()
    }

    fn prox(&self, x: &Vector, step: f64, y: &mut Vector) {
        let (penalty, size) = (&self.structure.penalty, self.structure.model_size());
        for (block, mut strength) in penalty.blocks.iter().zip(penalty.strengths(x)) {
            (strength.l1, strength.l2) = (step * strength.l1, step * strength.l2);
            for model in y.flat_mut().chunks_mut(size) {
                let factor = strength.shrinkage(1.0, block.norm(model));
                model[block.columns.clone()].iter_mut().for_each(|entry| *entry *= factor);
            }
        }
    }

    fn gradient_x(&self, x: &Vector, y: &Vector, out: &mut Vector) {
        let penalty = &self.structure.penalty;
        out.fill(0.0);
        for (block, strength) in penalty.blocks.iter().zip(penalty.strengths(x)) {
            let (sum, squares) = self.norms(block, y);
            block.owner.into_iter().for_each(|owner| out[owner] += strength.l1 * sum);
            penalty.ridge.into_iter().for_each(|ridge| out[ridge] += strength.l2 * squares / 2.0);
        }
    }
}
