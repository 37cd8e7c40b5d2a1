//! The oracles of a sparse linear model. f is the training loss and g the whole penalty.

use std::borrow::Cow;
use std::sync::OnceLock;

use bilevel_core::structure::{Block, Loss, SparseModels, Strength, Structure, WeightedRows};
use bilevel_core::{Bounds, Constants, Convexity, Gradients, Hints, Level, LowerTerm, Problem, Report};
use bilevel_core::{Validated, Values, Vector, VectorExt};
use bilevel_linalg::extreme_eigenvalues;

use super::layout::Layout;
use super::models::Models;
use super::range::Range;
use crate::linear::NORM_MARGIN;

const LANCZOS_STEPS: usize = 30;

pub(super) struct Sparse {
    /// The coefficients that synthetic data was drawn with.
    pub(super) truth: Option<Vec<f64>>,
    pub(super) layout: Layout,
    pub(super) models: Models,
    pub(super) range: Range,
    pub(super) smoothness: OnceLock<Constants>,
}

impl Sparse {
    /// A level's loss, and its rows for each of the first models.
    fn level(&self, level: Level) -> (Loss, impl Iterator<Item = Cow<'_, WeightedRows>>) {
        let (models, is_upper) = (&self.models, level == Level::Upper);
        let rows = (0..models.count()).map_while(move |model| {
            if is_upper { models.validation(model).map(Cow::Borrowed) } else { Some(models.training(model)) }
        });
        (if is_upper { models.loss().for_validation() } else { models.loss() }, rows)
    }

    fn each_model<'a>(&self, y: &'a Vector) -> std::slice::Chunks<'a, f64> {
        y.flat().chunks(self.models.model_size())
    }

    fn smoothness(&self, level: Level) -> Option<f64> {
        let (loss, all_rows) = self.level(level);
        let norm = |rows: Cow<'_, WeightedRows>| {
            let product = |v: &Vector, out: &mut Vector| {
                let mut scores = vec![0.0; rows.shares.len()];
                rows.matrix.product(v.flat(), &mut scores);
                scores.iter_mut().zip(&rows.shares).for_each(|(score, share)| *score *= share);
                rows.matrix.transposed_product(&scores, out.flat_mut());
            };
            extreme_eigenvalues(rows.matrix.columns(), LANCZOS_STEPS, product).greatest
        };
        let curvature = Some(loss.greatest_curvature()).filter(|own| loss.is_smooth() && own.is_finite())?;
        Some(NORM_MARGIN * curvature * all_rows.map(norm).fold(0.0, f64::max))
    }

    /// Each block with its index and its penalty, before a model's own factor.
    pub(super) fn blocks(&self, x: &Vector) -> impl Iterator<Item = (usize, (&Block, Strength))> {
        self.models.penalty().blocks.iter().zip(self.models.penalty().strengths(x)).enumerate()
    }

    pub(super) fn factor(&self, model: usize, block: usize) -> f64 {
        self.models.factors(model).map_or(1.0, |factors| factors[block])
    }

    /// The sums over all models of a block's norm, times the model's factor, and of its square.
    fn norms(&self, index: usize, block: &Block, y: &Vector) -> (f64, f64) {
        let norms = self.each_model(y).map(|model| block.norm(model)).enumerate();
        norms.fold((0.0, 0.0), |(sum, squares), (model, norm)| {
            (sum + self.factor(model, index) * norm, squares + norm * norm)
        })
    }
}

impl Problem for Sparse {
    fn start_x(&self) -> Vector {
        self.range.start.clone()
    }

    fn start_y(&self) -> Vector {
        Vector::zeros(self.models.count() * self.models.model_size())
    }

    fn values(&self) -> Option<&dyn Values> {
        Some(self)
    }

    fn gradients(&self) -> Option<&dyn Gradients> {
        self.models.loss().is_smooth().then_some(self)
    }

    fn lower_term(&self) -> Option<&dyn LowerTerm> {
        Some(self)
    }

    fn structure(&self) -> Option<&Structure> {
        self.models.are_plain().then(|| self.models.whole().ok())?
    }

    fn sparse_models(&self) -> Option<&dyn SparseModels> {
        Some(&self.models)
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
            constants.lower_smoothness = self.smoothness(Level::Lower);
            constants.upper_smoothness = self.smoothness(Level::Upper);
            constants
        })
    }

    fn hints(&self) -> Hints {
        let mut hints = Hints::default();
        hints.largest_move = Some(1.0);
        // Kinks make the gradient jump by more than this from one penalty to the next.
        hints.first_accuracy = 1e-2;
        hints.validation_rows = self.rows(Level::Upper).map(|rows| rows / self.layout.train.models());
        hints
    }

    fn report(&self, x: &Vector, y: &Vector) -> Report {
        self.describe(x, y)
    }
}

impl Values for Sparse {
    fn value(&self, level: Level, _x: &Vector, y: &Vector) -> f64 {
        let (loss, all_rows) = self.level(level);
        all_rows.zip(self.each_model(y)).map(|(rows, model)| loss.value(&rows, &rows.scores(model))).sum()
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
        let gradients = out.flat_mut().chunks_mut(self.models.model_size());
        for ((rows, model), gradient) in all_rows.zip(self.each_model(y)).zip(gradients) {
            let (scores, mut slopes) = (rows.scores(model), vec![0.0; rows.targets.len()]);
            value += loss.value(&rows, &scores);
            loss.slopes(&rows, &scores, &mut slopes);
            rows.transposed_product(&slopes, gradient);
        }
        value
    }
}

impl LowerTerm for Sparse {
    fn value(&self, x: &Vector, y: &Vector) -> f64 {
        let of_block = |(index, (block, own)): (usize, (&Block, Strength))| {
            let (sum, squares) = self.norms(index, block, y);
            own.l1 * sum + own.l2 * squares / 2.0
        };
        self.blocks(x).map(of_block).sum()
    }

    fn prox(&self, x: &Vector, step: f64, y: &mut Vector) {
        for (index, (block, shared)) in self.blocks(x) {
            for (model, own) in y.flat_mut().chunks_mut(self.models.model_size()).enumerate() {
                let mut strength = shared;
                (strength.l1, strength.l2) = (step * shared.l1 * self.factor(model, index), step * shared.l2);
                own[block.columns.start] = block.allowed(own[block.columns.start]);
                let factor = strength.shrinkage(1.0, block.norm(own));
                own[block.columns.clone()].iter_mut().for_each(|entry| *entry *= factor);
            }
        }
    }

    fn gradient_x(&self, x: &Vector, y: &Vector, out: &mut Vector) {
        out.fill(0.0);
        for (index, (block, strength)) in self.blocks(x) {
            let (sum, squares) = self.norms(index, block, y);
            block.owner.into_iter().for_each(|owner| out[owner] += strength.l1 * sum);
            self.models
                .penalty()
                .ridge
                .into_iter()
                .for_each(|ridge| out[ridge] += strength.l2 * squares / 2.0);
        }
    }
}
