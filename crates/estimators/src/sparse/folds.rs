//! An estimator made of one fitter for each fold. The folds run in parallel, and their sums are taken in order.

use bilevel_core::structure::{Penalty, SparseModels, Strength, WeightedRows};
use bilevel_core::{Checked, Context, Estimate, Estimator, Failure, Oracles, Quality, State, Stateful};
use bilevel_core::{Level, Vector, VectorExt, Warnings, Work};
use rayon::prelude::*;

use super::loss::SmoothLoss;

/// A support of over this share of the rows takes about so many products for each of its columns.
const CROWDED: f64 = 0.5;
const CROWDED_STEPS: f64 = 5.0;

/// What a fitter is asked for.
pub(super) struct Request<'a, 'p> {
    pub(super) penalty: &'p Penalty,
    /// Each block's penalty at the driver's point.
    pub(super) x: &'a [Strength],
    /// The relative duality gap to reach.
    pub(super) tolerance: f64,
    /// The relative error that is good enough for the hypergradient.
    pub(super) accuracy: f64,
    /// The fold's part of F, unless its model is only reported.
    pub(super) upper: Option<&'a mut SmoothLoss<'p>>,
    /// Where to add the fold's hypergradient, if that is wanted.
    pub(super) gradient: Option<&'a mut Vector>,
}

/// What a fitter did.
#[derive(Clone, Copy, Default)]
pub(super) struct Fitted {
    /// The relative duality gap, if it was measured.
    pub(super) gap: Option<f64>,
    /// Whether the solve used up its steps before it reached the tolerance.
    pub(super) fell_short: bool,
    pub(super) adjoint_residual: Option<f64>,
    /// The fold's part of F, if it was found without the validation rows.
    pub(super) value: Option<f64>,
    pub(super) work: Work,
}

/// Fits the model of one fold.
pub(super) trait Fitter: Send {
    /// Moves y towards the fold's solution.
    fn fit(&mut self, request: Request<'_, '_>, y: &mut [f64]) -> Fitted;

    /// Names what outlives a call, does not follow from y, and does more than save work.
    fn state(&mut self, _: &mut State<'_>) {}
}

/// What tells one method from another, besides its fitters.
pub(super) struct FoldOptions {
    pub(super) quality: Quality,
    /// The relative duality gap to reach is this share of the accuracy that a run asks for, or else the least gap.
    pub(super) gap_share: f64,
    pub(super) least_gap: f64,
    /// Roughly the products with the data that one fit takes.
    pub(super) products: f64,
    /// The entries that a product reads, if they are not those of the model's matrix.
    pub(super) entries: Option<usize>,
}

struct FoldState<'p, F> {
    fitter: F,
    upper: Option<SmoothLoss<'p>>,
    /// Its training rows, and its own factor on the penalty of each block.
    rows: usize,
    factors: Option<&'p [f64]>,
    value: f64,
    gradient: Vector,
    fitted: Fitted,
}

pub(super) struct CrossValidated<'p, F> {
    oracles: &'p Oracles<'p>,
    models: &'p dyn SparseModels,
    folds: Vec<FoldState<'p, F>>,
    /// The number of folds, at the front, that F depends on.
    judged: usize,
    /// The multiply-adds of one product with each of their matrices.
    entries: usize,
    options: FoldOptions,
    warnings: Warnings,
    strengths: Vec<Strength>,
    y: Vector,
    /// The accuracy of the latest call, which the last fit keeps to.
    accuracy: f64,
}

impl<'p, F: Fitter + 'p> CrossValidated<'p, F> {
    pub(super) fn build(
        oracles: &'p Oracles<'p>,
        context: &Context,
        options: FoldOptions,
        fitter: impl Fn(usize) -> Checked<F>,
    ) -> Checked<Box<dyn Estimator + 'p>> {
        let (problem, models) = (oracles.problem(), oracles.sparse_models()?);
        let state = |model: usize| {
            Ok(FoldState {
                fitter: fitter(model)?,
                upper: models
                    .validation(model)
                    .map(|rows| SmoothLoss::new(rows, models.loss().for_validation())),
                rows: models.rows(Level::Lower, model),
                factors: models.factors(model),
                value: 0.0,
                gradient: Vector::zeros(problem.start_x().len()),
                fitted: Fitted::default(),
            })
        };
        let judged = (0..models.count()).take_while(|&model| models.validation(model).is_some()).count();
        // A softmax reads its matrix once for each class.
        let of_rows = |rows: &WeightedRows| rows.matrix.entries() * (rows.targets.len() / rows.shares.len());
        let entries = |model: usize| options.entries.unwrap_or_else(|| of_rows(&models.training(model)));
        Ok(Box::new(Self {
            oracles,
            models,
            folds: (0..models.count()).map(state).collect::<Checked<_>>()?,
            judged,
            entries: (0..judged).map(entries).sum(),
            options,
            warnings: context.warnings().clone(),
            strengths: Vec::new(),
            y: problem.start_y(),
            accuracy: problem.hints().first_accuracy,
        }))
    }

    fn fit(&mut self, x: &Vector, range: std::ops::Range<usize>, wants_gradient: bool) -> Estimate {
        let (penalty, size, accuracy) = (self.models.penalty(), self.models.model_size(), self.accuracy);
        self.strengths.clear();
        self.strengths.extend(penalty.strengths(x));
        let (x, tolerance) = (&self.strengths, self.options.least_gap.max(self.options.gap_share * accuracy));
        let models = self.y.flat_mut()[size * range.start..].par_chunks_mut(size);
        let folds = &mut self.folds[range];
        folds.par_iter_mut().zip(models).with_max_len(1).for_each(|(fold, y)| {
            fold.gradient.fill(0.0);
            let own = fold.factors.map(|factors| scaled(x, factors));
            let x = own.as_deref().unwrap_or(x);
            let (upper, gradient) = (fold.upper.as_mut(), wants_gradient.then_some(&mut fold.gradient));
            fold.fitted = fold.fitter.fit(Request { penalty, x, tolerance, accuracy, upper, gradient }, y);
            fold.value = fold.fitted.value.or_else(|| Some(fold.upper.as_mut()?.value(y))).unwrap_or(0.0);
        });

        folds.iter().for_each(|fold| self.oracles.count(fold.fitted.work));
        let adjoint_residual = folds.iter().filter_map(|fold| fold.fitted.adjoint_residual).reduce(f64::max);
        if folds.iter().any(|fold| fold.fitted.fell_short) {
            self.warnings.add(
                "a lower solve used up its steps before it reached its tolerance, so the model at that penalty is \
                 approximate; `lower_residual` in the trace gives each relative duality gap. Scale the data, raise \
                 `problem.min`, or loosen the estimator's `tolerance`",
            );
        } else if adjoint_residual.is_some_and(|residual| residual > 0.5) {
            self.warnings.add(
                "the hypergradient could not be solved for at some penalties, where the chosen columns are collinear, \
                 so the descent may have stopped early; use `elastic-net`, or `driver.kind = \"grid\"`",
            );
        }
        let value: f64 = folds.iter().map(|fold| fold.value).sum();
        let mut estimate = Estimate::new(self.options.quality);
        estimate.value = Some(value);
        estimate.value_error = (tolerance + 10.0 * f64::EPSILON) * value;
        estimate.lower_residual = folds.iter().filter_map(|fold| fold.fitted.gap).reduce(f64::max);
        estimate.adjoint_residual = adjoint_residual;
        estimate.cost = Some((self.options.products * self.entries as f64).max(self.crowded_cost()));
        estimate
    }

    /// The multiply-adds of solving for supports that come near the number of rows, where they are ill-conditioned.
    fn crowded_cost(&self) -> f64 {
        let of_fold = |(fold, model): (&FoldState<'_, F>, &[f64])| {
            let rows = fold.rows as f64;
            let support = rows.min(model.iter().filter(|&&entry| entry != 0.0).count() as f64);
            if support > CROWDED * rows { CROWDED_STEPS * rows * support * support } else { 0.0 }
        };
        self.folds[..self.judged]
            .iter()
            .zip(self.y.flat().chunks(self.models.model_size()))
            .map(of_fold)
            .sum()
    }
}

fn scaled(x: &[Strength], factors: &[f64]) -> Vec<Strength> {
    let mut own = x.to_vec();
    own.iter_mut().zip(factors).for_each(|(strength, factor)| strength.l1 *= factor);
    own
}

impl<'p, F: Fitter + 'p> Estimator for CrossValidated<'p, F> {
    fn estimate(&mut self, x: &Vector, accuracy: f64, direction: &mut Vector) -> Result<Estimate, Failure> {
        self.accuracy = accuracy;
        let estimate = self.fit(x, 0..self.judged, true);
        direction.fill(0.0);
        self.folds[..self.judged].iter().for_each(|fold| *direction += &fold.gradient);
        Ok(estimate)
    }

    fn evaluate(&mut self, x: &Vector, accuracy: f64) -> Result<Estimate, Failure> {
        self.accuracy = accuracy;
        Ok(self.fit(x, 0..self.judged, false))
    }

    fn y(&self) -> &Vector {
        &self.y
    }

    /// Fits the models that no validation rows judge, starting from those of the first fold.
    fn finish(&mut self, x: &Vector) -> Result<(), Failure> {
        let (size, waiting) = (self.models.model_size(), self.folds.len() - self.judged);
        self.y.flat_mut().copy_within(..size * waiting, size * self.judged);
        self.fit(x, self.judged..self.folds.len(), false);
        if self.y.is_finite() { Ok(()) } else { Err(Failure::NonFinite("y")) }
    }

    fn usual_iterations(&self) -> usize {
        300
    }
}

impl<F: Fitter> Stateful for CrossValidated<'_, F> {
    fn state(&mut self, state: &mut State<'_>) {
        state.vector("y", &mut self.y).number("latest_accuracy", &mut self.accuracy);
        self.folds.iter_mut().for_each(|fold| fold.fitter.state(state));
    }
}
