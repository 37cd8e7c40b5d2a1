//! The rows of each model. Under cross-validation the folds come first, and last the fit on all training rows.

use std::borrow::Cow;
use std::sync::{Arc, OnceLock};

use bilevel_core::structure::{Fold, Gram, Loss, Penalty, SparseModels, Structure, WeightedRows};
use bilevel_core::{Level, SettingError, Warnings};
use bilevel_data::{Data, Samples, Validation};

use super::grams::Grams;
use super::layout::{Layout, Split};
use crate::linear::{MANY_FOLDS, check_room, training_rows};

/// How far the targets of a model that lacks a class are moved inwards, to give it finite intercepts.
const ONE_CLASS_SLACK: f64 = 1e-4;
/// What a model and its solver keep for each row: its target and share, and two numbers to work with.
const NUMBERS_A_ROW: usize = 4;

pub(super) struct Models {
    data: Arc<Data>,
    loss: Loss,
    penalty: Penalty,
    train: Split,
    is_summed: bool,
    /// The number of training rows of each fold, and last of all.
    counts: Vec<usize>,
    /// The validation rows, unless `whole` has had them from the start.
    validation: Vec<WeightedRows>,
    /// With many folds it would dwarf the data, so it waits until it is asked for.
    whole: OnceLock<Structure>,
    room: Result<(), SettingError>,
    grams: Option<Grams>,
    /// Each model's factors on the penalty, or none at all.
    pub(super) factors: Vec<Vec<f64>>,
}

impl Models {
    pub(super) fn new(layout: &Layout, is_summed: bool, warnings: &Warnings) -> Result<Self, SettingError> {
        let Layout { data, shape, train, .. } = layout;
        let outputs = layout.encoding.outputs();
        let room = check_room(data, shape.width() as f64 * outputs as f64, NUMBERS_A_ROW * outputs);
        let folds = if let Validation::Folds(folds) = &data.validation { folds.len() } else { 0 };
        if folds <= MANY_FOLDS {
            room.clone()?;
        }
        let mut models = Self {
            data: Arc::clone(data),
            loss: layout.loss,
            penalty: shape.penalty(outputs / train.models()),
            train: train.clone(),
            is_summed,
            counts: Vec::new(),
            validation: validation_rows(layout)?,
            whole: OnceLock::new(),
            room,
            grams: Grams::if_quicker(layout).filter(|_| !is_summed),
            factors: Vec::new(),
        };
        for fold in 0..=folds {
            let shares = models.shares(fold)?;
            models.counts.push(shares.iter().filter(|&&share| share > 0.0).count());
            if (0..train.models()).any(|model| lacks_class(layout.loss, &train.rows(model, shares.clone()))) {
                warnings
                    .add("a split or fold trains without some class, so its targets are slightly softened");
            }
        }
        if folds <= MANY_FOLDS {
            let validation = std::mem::take(&mut models.validation);
            models.whole = models.gather(validation).into();
        }
        Ok(models)
    }

    /// Whether a [`Structure`] says all that there is to say, as estimators from other crates take it to.
    pub(super) fn are_plain(&self) -> bool {
        let Penalty { blocks, ridge, .. } = &self.penalty;
        let is_bounded = blocks.iter().any(|block| block.is_nonnegative);
        self.loss != Loss::Softmax && self.factors.is_empty() && *ridge != Some(0) && !is_bounded
    }

    fn shares(&self, fold: usize) -> Result<Vec<f64>, SettingError> {
        self.train.shares(training_rows(&self.data, fold).as_deref(), self.is_summed)
    }

    fn make(&self, model: usize) -> WeightedRows {
        let shares = self.shares(model / self.train.models()).expect("every fold was seen to have rows");
        let mut rows = self.train.rows(model % self.train.models(), shares);
        if lacks_class(self.loss, &rows) {
            let others = (rows.targets.len() / rows.shares.len()).max(2) as f64 - 1.0;
            let soften =
                |target: &mut f64| *target = target.clamp(ONE_CLASS_SLACK / others, 1.0 - ONE_CLASS_SLACK);
            rows.targets.iter_mut().for_each(soften);
        }
        rows
    }

    fn gather(&self, validation: Vec<WeightedRows>) -> Structure {
        let mut validation = validation.into_iter();
        let folds = (0..self.count()).map(|model| Fold::new(self.make(model), validation.next()));
        Structure::new(self.loss, self.penalty.clone(), folds.collect())
    }
}

impl SparseModels for Models {
    fn loss(&self) -> Loss {
        self.loss
    }

    fn penalty(&self) -> &Penalty {
        &self.penalty
    }

    fn count(&self) -> usize {
        self.counts.len() * self.train.models()
    }

    fn training(&self, model: usize) -> Cow<'_, WeightedRows> {
        self.whole.get().map_or_else(|| Cow::Owned(self.make(model)), |whole| whole.training(model))
    }

    fn validation(&self, model: usize) -> Option<&WeightedRows> {
        self.validation.get(model).or_else(|| self.whole.get()?.validation(model))
    }

    fn whole(&self) -> Result<&Structure, SettingError> {
        self.room.clone()?;
        Ok(self.whole.get_or_init(|| self.gather(self.validation.clone())))
    }

    fn factors(&self, model: usize) -> Option<&[f64]> {
        self.factors.get(model).map(Vec::as_slice)
    }

    fn has_grams(&self) -> bool {
        self.grams.is_some()
    }

    fn gram(&self, level: Level, model: usize) -> Option<Cow<'_, Gram>> {
        self.grams.as_ref()?.get(level, model)
    }

    fn rows(&self, level: Level, model: usize) -> usize {
        let used = |rows: &WeightedRows| rows.shares.iter().filter(|&&share| share > 0.0).count();
        match level {
            Level::Upper => self.validation(model).map_or(0, used),
            Level::Lower => self.counts[model / self.train.models()],
        }
    }
}

/// The rows that judge each of the first models. F is the mean over the folds.
fn validation_rows(layout: &Layout) -> Result<Vec<WeightedRows>, SettingError> {
    let (data, mut all) = (&layout.data, Vec::new());
    let mut add = |split: &Split, rows: Option<&[usize]>, factor: f64| {
        let shares = Vec::from_iter(split.shares(rows, false)?.into_iter().map(|share| share * factor));
        all.extend((0..split.models()).map(|model| split.rows(model, shares.clone())));
        Ok::<_, SettingError>(())
    };
    match &data.validation {
        Validation::HoldOut(samples) => add(&layout.split(samples), None, 1.0)?,
        Validation::Folds(folds) => {
            let factor = 1.0 / folds.len() as f64;
            for rows in folds {
                // A fold's few rows get a matrix of their own, instead of a 0 for each of the others.
                if folds.len() > MANY_FOLDS && 2 * rows.len() < data.train.targets.len() {
                    add(&layout.split(&part(&data.train, rows)), None, factor)?;
                } else {
                    add(&layout.train, Some(rows), factor)?;
                }
            }
        }
    }
    Ok(all)
}

fn part(samples: &Samples, rows: &[usize]) -> Samples {
    let pick = |numbers: &Vec<f64>| rows.iter().map(|&row| numbers[row]).collect();
    let mut part = Samples::new(samples.features.select_rows(rows), pick(&samples.targets));
    part.weights = samples.weights.as_ref().map(pick);
    part
}

fn lacks_class(loss: Loss, rows: &WeightedRows) -> bool {
    let has = |run: &[f64], class: f64| {
        run.iter().zip(&rows.shares).any(|(&own, &share)| own == class && share > 0.0)
    };
    matches!(loss, Loss::Logistic | Loss::Softmax)
        && rows.targets.chunks(rows.shares.len()).any(|run| !(has(run, 0.0) && has(run, 1.0)))
}
