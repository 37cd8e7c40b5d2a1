//! Out-of-fold evidence on every label, from the model of the plugin `logistic`.

use std::sync::Arc;

use bilevel_core::{Context, Level, Oracles, Problem, SettingError, Values, Vector};
use bilevel_data::{Data, Samples, Validation};
use bilevel_solvers::{CurvatureEstimator, InnerSolver};
use ndarray::{Array2, aview1, s};

use super::noise::{Evidence, Verdict};
use crate::linear::Precision;
use crate::penalized::{Penalized, logistic};

/// The folds that doubtful and trusted rows are dealt into.
const FOLDS: usize = 5;
/// The ranking hardly changes between penalties that are this factor apart, nor with a lesser gain in the loss.
const PENALTY_STEP: f64 = 3.0;
const LEAST_GAIN: f64 = 1e-3;
/// The last Newton step of a fit as a share of its size: for comparing penalties, and for the cleaned model.
const ROUGH: f64 = 0.1;
const FINE: f64 = 1e-2;
/// The least weight of a row, which keeps a small class from vanishing.
const LEAST_TRUST: f64 = 1e-3;

/// Why there is no out-of-fold evidence.
pub(super) type Obstacle = Box<dyn std::error::Error + Send + Sync>;

/// The settings of the model that is fitted to each fold.
#[derive(Clone, Copy)]
pub(super) struct CrossFit {
    pub(super) intercept: bool,
    pub(super) precision: Precision,
}

/// The models of the folds and of all rows, where each row counts as far as its label is believed.
pub(super) struct Cleaned {
    pub(super) model: Penalized,
    pub(super) y: Vector,
    /// The factor on each doubtful row.
    pub(super) trust: Vec<f64>,
    pub(super) verdict: Verdict,
}

impl CrossFit {
    pub(super) fn model(self, data: Arc<Data>, context: &Context) -> Result<Penalized, SettingError> {
        logistic(data, self.intercept, self.precision, context)
    }

    /// Fits again at the penalty x, given the fits y to the labels as they are. A second round would gain nothing.
    pub(super) fn clean(
        self,
        plain: &Penalized,
        [x, y]: [&Vector; 2],
        doubtful: usize,
    ) -> Result<Cleaned, Obstacle> {
        let doubts = evidence(plain, y, doubtful).verdict().scores;
        let trust = Vec::from_iter(doubts.iter().map(|doubt| (1.0 - doubt).max(LEAST_TRUST)));
        let mut data = Data::clone(&plain.data);
        let weights = data.train.weights.get_or_insert_with(|| vec![1.0; data.train.targets.len()]);
        weights.iter_mut().zip(&trust).for_each(|(weight, trust)| *weight *= trust);

        let (model, mut y) = (self.model(Arc::new(data), &Context::default())?, y.clone());
        with_solver(&model, |solve| solve(x, &mut y, FINE))?;
        // The noise model must see the wrong labels at their full weight.
        let weights = plain.data.train.weights.clone();
        let verdict = Evidence { weights, ..evidence(&model, &y, doubtful) }.verdict();
        Ok(Cleaned { model, y, trust, verdict })
    }

    /// Judges the `doubtful` rows by folds over them and the `trusted` ones together.
    pub(super) fn verdict(
        self,
        data: &Data,
        doubtful: &Samples,
        trusted: &Samples,
    ) -> Result<Verdict, Obstacle> {
        let rows = joined(doubtful, trusted);
        let folds = data.folds_of_groups(&rows.targets, FOLDS).unwrap_or_else(|| Ok(dealt(&rows)))?;
        let mut pooled = Data::new(rows, Validation::Folds(folds), None);
        pooled.feature_names.clone_from(&data.feature_names);
        pooled.class_names.clone_from(&data.class_names);
        pooled.scaling.clone_from(&data.scaling);
        let plain = self.model(Arc::new(pooled), &Context::default())?;
        let (x, y) = tune(&plain)?;
        Ok(self.clean(&plain, [&x, &y], doubtful.targets.len())?.verdict)
    }
}

/// Each row's scores from the model of the fold that holds it out.
pub(super) fn evidence(model: &Penalized, y: &Vector, doubtful: usize) -> Evidence {
    let (train, classes) = (&model.data.train, model.encoding.classes());
    let Validation::Folds(folds) = &model.data.validation else { unreachable!("a cross-fit has folds") };
    let given = Vec::from_iter(classes.indices(train).into_iter().map(|class| class as usize));
    let has_weight = |row: usize| train.weights.as_ref().is_none_or(|weights| weights[row] > 0.0);
    let counts = |rows: &[usize]| {
        let mut counts = vec![0_usize; classes.count()];
        rows.iter().filter(|&&row| has_weight(row)).for_each(|&row| counts[given[row]] += 1);
        counts
    };
    let (all, mut is_unjudged) = (counts(&folds.concat()), vec![false; given.len()]);
    for fold in folds {
        let own = counts(fold);
        fold.iter().for_each(|&row| is_unjudged[row] = own[given[row]] == all[given[row]]);
    }

    // Of two classes only the second has a score.
    let (outputs, mut scores) = (model.encoding.outputs(), Array2::zeros((given.len(), classes.count())));
    for (&row, own) in folds.iter().flatten().zip(model.risk.validation_scores(y).chunks(outputs)) {
        scores.slice_mut(s![row, classes.count() - outputs..]).assign(&aview1(own));
    }
    let class_names = classes.listed().into_iter().map(|class| class.name).collect();
    Evidence { scores, given, weights: train.weights.clone(), is_unjudged, doubtful, class_names }
}

fn joined(first: &Samples, second: &Samples) -> Samples {
    let weights =
        |samples: &Samples| samples.weights.clone().unwrap_or_else(|| vec![1.0; samples.targets.len()]);
    let mut rows = Samples::new(
        first.features.stacked(&second.features),
        [&first.targets[..], &second.targets].concat(),
    );
    rows.weights = (first.weights.is_some() || second.weights.is_some())
        .then(|| [weights(first), weights(second)].concat());
    rows
}

/// Folds that share out each class evenly, so that even one of two rows is judged by the other.
fn dealt(rows: &Samples) -> Vec<Vec<usize>> {
    let is_weightless = |row: usize| rows.weights.as_ref().is_some_and(|weights| weights[row] == 0.0);
    let mut order = Vec::from_iter(0..rows.targets.len());
    order.sort_by_key(|&row| (is_weightless(row), rows.targets[row] as i64));
    let count = FOLDS.min(order.partition_point(|&row| !is_weightless(row)));
    let fold = |first: usize| {
        let mut own = Vec::from_iter(order[first..].iter().copied().step_by(count));
        own.sort_unstable();
        own
    };
    (0..count).map(fold).collect()
}

/// Walks from the model's first penalty, down or else up, for as long as the out-of-fold loss falls.
fn tune(model: &Penalized) -> Result<(Vector, Vector), Obstacle> {
    with_solver(model, |solve| {
        let mut fit = |x: Vector, mut y: Vector| {
            solve(&x, &mut y, ROUGH).map(|()| (model.risk.value(Level::Upper, &x, &y), x, y))
        };
        let (mut least, mut x, mut y) = fit(model.start_x(), model.start_y())?;
        for step in [-PENALTY_STEP.ln(), PENALTY_STEP.ln()] {
            let start = least;
            loop {
                let next = fit(&x + step, y.clone())?;
                if next.0.is_nan() || next.0 > least - LEAST_GAIN {
                    break;
                }
                (least, x, y) = next;
            }
            if least < start {
                break;
            }
        }
        Ok((x, y))
    })
}

/// Moves y to the model's fits at x, to an accuracy.
type Solve<'a> = dyn FnMut(&Vector, &mut Vector, f64) -> Result<(), Obstacle> + 'a;

/// Lends `work` Newton's method, which keeps its preconditioners from one solve to the next.
fn with_solver<T>(
    model: &Penalized,
    work: impl FnOnce(&mut Solve<'_>) -> Result<T, Obstacle>,
) -> Result<T, Obstacle> {
    let oracles = Oracles::new(model);
    let (mut newton, mut curvature) = (InnerSolver::newton(&oracles)?, CurvatureEstimator::new(&oracles)?);
    work(&mut |x, y, accuracy| Ok(newton.solve(&mut curvature, x, y, accuracy).map(drop)?))
}
