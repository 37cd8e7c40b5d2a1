//! What a problem receives: rows that are already split and scaled.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use bilevel_linalg::Matrix;

use crate::error::DataError;
use crate::split;
use crate::transform::{Scaling, Transform};

/// Rows of features, each with a target.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Samples {
    /// One row a sample, after every transform.
    pub features: Matrix,
    /// The number to predict, or an index into [`Data::class_names`] where the labels were words.
    pub targets: Vec<f64>,
    /// A weight for each row, if the config names a column of them.
    pub weights: Option<Vec<f64>>,
    /// Where each row stands among the samples of its file, counted from 0.
    pub source_rows: Vec<usize>,
    /// The node of each row, or nothing if the rows were not dealt out.
    pub(crate) owners: Vec<usize>,
}

impl Samples {
    /// Unweighted samples, numbered in the order given. There must be one target a row.
    pub fn new(features: Matrix, targets: Vec<f64>) -> Self {
        assert_eq!(features.rows(), targets.len(), "one target for each row");
        Self {
            source_rows: (0..targets.len()).collect(),
            features,
            targets,
            weights: None,
            owners: Vec::new(),
        }
    }

    /// The node that a row was dealt to. Rows that were not dealt out go to the `nodes` in turn.
    pub fn owner(&self, row: usize, nodes: usize) -> usize {
        self.owners.get(row).copied().unwrap_or(row % nodes)
    }

    /// Each node's share of the rows.
    pub fn shares_of(&self, nodes: usize) -> Vec<f64> {
        let mut counts = vec![0.0; nodes];
        (0..self.targets.len()).for_each(|row| counts[self.owner(row, nodes)] += 1.0);
        counts.into_iter().map(|count| count / self.targets.len() as f64).collect()
    }

    /// These rows, and then those of `other`. Where only some have weights, the others get their mean.
    fn followed_by(&self, other: &Self) -> Self {
        let weights = self.weights.as_ref().or(other.weights.as_ref()).map(|known| {
            let mean = known.iter().map(|weight| weight / known.len() as f64).sum();
            let own = |part: &Self| part.weights.clone().unwrap_or_else(|| vec![mean; part.targets.len()]);
            [own(self), own(other)].concat()
        });
        Self {
            features: self.features.stacked(&other.features),
            targets: [&self.targets[..], &other.targets].concat(),
            weights,
            source_rows: [&self.source_rows[..], &other.source_rows].concat(),
            owners: [&self.owners[..], &other.owners].concat(),
        }
    }

    /// The given rows, not dealt out.
    pub(crate) fn select(&self, rows: &[usize]) -> Self {
        Self {
            features: self.features.select_rows(rows),
            targets: pick(&self.targets, rows),
            weights: self.weights.as_ref().map(|weights| pick(weights, rows)),
            source_rows: pick(&self.source_rows, rows),
            owners: Vec::new(),
        }
    }
}

/// The rows on which a choice of x is judged. A problem must handle each case, so there will be no more.
#[derive(Clone, Debug, PartialEq)]
pub enum Validation {
    /// Rows kept out of training.
    HoldOut(Samples),
    /// Cross-validation: each fold lists the rows of [`Data::train`] that it holds out. It fits on the rest, unless
    /// [`Data::fold_training`] says otherwise.
    Folds(Vec<Vec<usize>>),
}

/// The cells of the column that `data.id` names, as the file writes them. A missing one is empty.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Ids {
    /// The name of the column.
    pub name: String,
    /// The id of each row of [`Data::train`].
    pub train: Vec<String>,
    /// The id of each row of [`Data::test`], if there are test rows and their file has the column.
    pub test: Option<Vec<String>>,
}

/// The rows that each fold fits on, and whether anything has asked for them.
#[derive(Clone, Debug)]
pub(crate) struct FoldTraining {
    rows: Vec<Vec<usize>>,
    was_read: Arc<AtomicBool>,
}

impl From<Vec<Vec<usize>>> for FoldTraining {
    fn from(rows: Vec<Vec<usize>>) -> Self {
        Self { rows, was_read: Arc::default() }
    }
}

impl PartialEq for FoldTraining {
    fn eq(&self, other: &Self) -> bool {
        self.rows == other.rows
    }
}

/// A data set, ready for a problem.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Data {
    /// The rows that the lower problem fits.
    pub train: Samples,
    /// The rows that the upper problem scores.
    pub validation: Validation,
    /// Rows that only the final report sees.
    pub test: Option<Samples>,
    /// A name for each column of the features.
    pub feature_names: Vec<String>,
    /// The label that each target 0, 1, .. stands for, where the labels were words.
    pub class_names: Option<Vec<String>>,
    /// How the columns were scaled, so that coefficients can be given in the file's own units.
    /// With polynomial features it is the identity, and [`Data::feature_names`] say what was scaled.
    pub scaling: Scaling,
    /// What prepares the rows of a new file in the same way. That of [`Data::new`] has none.
    pub transform: Option<Transform>,
    /// What the user should know about how the data was read.
    pub warnings: Vec<String>,
    /// The user's own id of each row, if the config names a column of them.
    pub ids: Option<Ids>,
    /// Under `split.groups`, the group of each training row and then of each validation row, numbered from 0.
    pub(crate) groups: Option<Vec<usize>>,
    pub(crate) fold_training: Option<FoldTraining>,
    /// Whether the folds were listed, or cut by a column of groups or times.
    pub(crate) has_given_folds: bool,
}

impl Data {
    /// Samples as they are, unchecked, with columns named `x0`, `x1` and so on. An experiment takes `Arrays` instead.
    pub fn new(train: Samples, validation: Validation, test: Option<Samples>) -> Self {
        let columns = train.features.columns();
        Self {
            train,
            validation,
            test,
            feature_names: (0..columns).map(|column| format!("x{column}")).collect(),
            class_names: None,
            scaling: Scaling::identity(columns),
            transform: None,
            warnings: Vec::new(),
            ids: None,
            groups: None,
            fold_training: None,
            has_given_folds: false,
        }
    }

    /// The rows of [`train`](Self::train) that a fold fits on, in rising order: for folds in order of time, and for
    /// listed splits. Held-out sets may then overlap, and need not cover the rows.
    ///
    /// It is `None` for every fold where each row is held out once, and each fold fits on all the others. A run
    /// refuses a problem that does not ask while it is built, so only code that honours or refuses the answer may ask.
    pub fn fold_training(&self, fold: usize) -> Option<&[usize]> {
        let training = self.fold_training.as_ref()?;
        training.was_read.store(true, Ordering::Relaxed);
        training.rows.get(fold).map(Vec::as_slice)
    }

    /// The data for a last fit, whose training rows include the validation and test rows; or `None` if there are none.
    ///
    /// The columns are encoded and scaled as before. Its validation rows are only there because a problem needs some.
    pub fn with_all_rows(&self) -> Option<Self> {
        let validation = match &self.validation {
            Validation::HoldOut(samples) => Some(samples),
            Validation::Folds(_) => None,
        };
        let mut held_out = validation.into_iter().chain(&self.test);
        let first = held_out.next()?;
        let train = held_out.fold(self.train.followed_by(first), |all, more| all.followed_by(more));
        Some(Self {
            feature_names: self.feature_names.clone(),
            class_names: self.class_names.clone(),
            scaling: self.scaling.clone(),
            transform: self.transform.clone(),
            ..Self::new(train, Validation::HoldOut(first.clone()), None)
        })
    }

    /// Under `split.groups`, up to `most` folds of whole groups, over the training and then the validation rows.
    /// `classes` has a target for each of those, and each class is shared out as evenly as the groups allow.
    #[doc(hidden)]
    pub fn folds_of_groups(
        &self,
        classes: &[f64],
        most: usize,
    ) -> Option<Result<Vec<Vec<usize>>, DataError>> {
        self.groups.as_ref().map(|groups| split::folds_of_groups(groups, classes, most))
    }

    /// The lists of rows that a checksum must cover, since the seed and the samples do not decide them.
    #[doc(hidden)]
    pub fn folds_beyond_seed(&self) -> impl Iterator<Item = &Vec<usize>> {
        let held_out = match &self.validation {
            Validation::Folds(folds) if self.has_given_folds => folds.as_slice(),
            _ => &[],
        };
        held_out.iter().chain(self.fold_training.iter().flat_map(|training| &training.rows))
    }

    /// Whether the folds have training rows of their own, and nothing has called
    /// [`fold_training`](Self::fold_training).
    pub fn has_unread_fold_training(&self) -> bool {
        self.fold_training.as_ref().is_some_and(|training| !training.was_read.load(Ordering::Relaxed))
    }
}

pub(crate) fn pick<T: Copy>(items: &[T], positions: &[usize]) -> Vec<T> {
    positions.iter().map(|&position| items[position]).collect()
}
