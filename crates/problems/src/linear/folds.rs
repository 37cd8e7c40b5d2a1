//! The rows of a hold-out split or of cross-validation, in whatever form a model takes them.

use bilevel_core::SettingError;
use bilevel_data::{Data, Samples, Validation};

/// Beyond this many folds, what each keeps for every row would dwarf the data, and they differ too little to need a
/// preconditioner each.
pub(crate) const MANY_FOLDS: usize = 50;

/// y holds one model for each set of training rows, and the last one is the model that is reported.
pub(crate) struct Folds<R> {
    /// Under cross-validation: one for each fold, and then one of all rows.
    pub(crate) train: Vec<R>,
    /// The rows that judge each of the first models.
    pub(crate) validation: Vec<R>,
    pub(crate) test: Option<R>,
}

impl<R> Folds<R> {
    /// `of_train` selects some of the training rows, or all, and `lay_out` makes the like for another split.
    pub(crate) fn new<S: Fn(Option<Vec<usize>>) -> Result<R, SettingError>>(
        data: &Data,
        of_train: impl Fn(Option<Vec<usize>>) -> Result<R, SettingError>,
        lay_out: impl Fn(&Samples) -> S,
    ) -> Result<Self, SettingError> {
        let (mut train, mut validation) = (Vec::new(), Vec::new());
        match &data.validation {
            Validation::HoldOut(samples) => validation.push(lay_out(samples)(None)?),
            Validation::Folds(folds) => {
                for (fold, held_out) in folds.iter().enumerate() {
                    train.push(of_train(training_rows(data, fold))?);
                    validation.push(of_train(Some(held_out.clone()))?);
                }
            }
        }
        train.push(of_train(None)?);
        Ok(Self { train, validation, test: data.test.as_ref().map(|test| lay_out(test)(None)).transpose()? })
    }
}

/// The rows that a fold fits on. It is `None` for the model after the folds, which has them all.
pub(crate) fn training_rows(data: &Data, fold: usize) -> Option<Vec<usize>> {
    let Validation::Folds(folds) = &data.validation else { return None };
    let (held_out, mut is_left) = (folds.get(fold)?, vec![true; data.train.targets.len()]);
    held_out.iter().for_each(|&row| is_left[row] = false);
    let rest = || (0..is_left.len()).filter(|&row| is_left[row]).collect();
    Some(data.fold_training(fold).map_or_else(rest, <[usize]>::to_vec))
}

/// Rows' weights, divided by their sum.
pub(crate) fn shares(weights: impl Iterator<Item = f64>) -> Result<Vec<f64>, SettingError> {
    let weights = Vec::from_iter(weights);
    let total: f64 = weights.iter().sum();
    if total <= 0.0 {
        return Err(SettingError::new("a split or fold has no row of weight above 0; give it more rows"));
    }
    Ok(weights.into_iter().map(|weight| weight / total).collect())
}
