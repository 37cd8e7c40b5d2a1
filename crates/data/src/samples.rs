//! What a problem receives: rows that are already split and scaled.

use bilevel_linalg::Matrix;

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
    /// Cross-validation: each fold lists the rows of [`Data::train`] that it holds out.
    Folds(Vec<Vec<usize>>),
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
        }
    }
}

pub(crate) fn pick<T: Copy>(items: &[T], positions: &[usize]) -> Vec<T> {
    positions.iter().map(|&position| items[position]).collect()
}
