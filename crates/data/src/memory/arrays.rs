//! Arrays as one more source of tables.

use std::borrow::Borrow;
use std::collections::HashSet;
use std::fmt;

use bilevel_linalg::Matrix;
use linfa::DatasetBase;
use linfa::dataset::AsTargets;
use ndarray::{ArrayBase, Ix1, Ix2};

use super::features::{IntoMatrix, table_of};
use super::target::{self, Target};
use crate::deal::{Deal, Dealing};
use crate::error::{DataError, Result, refuse};
use crate::names::{counted, quote};
use crate::samples::Data;
use crate::settings::DataSettings;
use crate::sources::Sources;
use crate::table::{Column, Schema, Table};
use crate::unscaled::Unscaled;

/// Samples from memory, which are checked, split and scaled as a file's are.
///
/// Faults such as NaN or unequal lengths are reported when the arrays are loaded.
///
/// ```
/// use bilevel_data::{Arrays, DataSettings, Validation};
/// use ndarray::array;
///
/// let x = array![[1.0, 0.5], [2.0, 0.1], [3.0, 0.7], [4.0, 0.2]];
/// let arrays = Arrays::new(x.view(), ["no", "no", "yes", "yes"]).feature_names(["dose", "age"]).folds(2);
/// let data = arrays.load(&DataSettings::default(), 0)?;
/// assert_eq!(data.train.targets, [0.0, 0.0, 1.0, 1.0]);
/// assert!(matches!(data.validation, Validation::Folds(folds) if folds.len() == 2));
/// # Ok::<(), bilevel_data::DataError>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct Arrays {
    features: Matrix,
    target: Column,
    targets: Vec<f64>,
    weights: Option<Vec<f64>>,
    names: Option<Vec<String>>,
    validation: Option<Box<Self>>,
    test: Option<Box<Self>>,
    folds: Option<usize>,
}

impl Arrays {
    /// Rows of features, with a number or a class label for each. The columns are named `x0`, `x1` and so on.
    pub fn new(features: impl IntoMatrix, targets: impl IntoIterator<Item: Target>) -> Self {
        let (features, (target, targets)) = (features.into_matrix(), target::column(targets));
        Self {
            features,
            target,
            targets,
            weights: None,
            names: None,
            validation: None,
            test: None,
            folds: None,
        }
    }

    /// Gives each row a weight, 0 or more.
    pub fn weights(self, weights: impl IntoIterator<Item: Borrow<f64>>) -> Self {
        Self { weights: Some(weights.into_iter().map(|weight| *weight.borrow()).collect()), ..self }
    }

    /// Names the columns. Parts that both have names are matched by them, and others by order.
    pub fn feature_names(self, names: impl IntoIterator<Item: AsRef<str>>) -> Self {
        Self { names: Some(names.into_iter().map(|name| name.as_ref().to_owned()).collect()), ..self }
    }

    /// Gives the validation rows, which are otherwise drawn from the training rows.
    pub fn validation(self, rows: impl Into<Self>) -> Self {
        Self { validation: Some(Box::new(rows.into())), ..self }
    }

    /// Gives the test rows, which only the final report sees.
    pub fn test(self, rows: impl Into<Self>) -> Self {
        Self { test: Some(Box::new(rows.into())), ..self }
    }

    /// Cross-validates over this many folds. It is `split.folds` in `[data]`.
    pub fn folds(self, folds: usize) -> Self {
        Self { folds: Some(folds), ..self }
    }

    /// Writes the folds and each default into `settings`, so that a stored config keeps its meaning.
    pub fn fill_defaults(&self, settings: &mut DataSettings) {
        if let Some(folds) = self.folds {
            settings.split.get_or_insert_default().folds.get_or_insert(folds);
        }
        settings.fill(self.validation.is_none().then_some(self.test.is_some()));
    }

    /// Splits and transforms the rows as `settings` say, which must name no source. `seed` decides the shuffle.
    pub fn load(self, settings: &DataSettings, seed: u64) -> std::result::Result<Data, DataError> {
        self.load_dealt(settings, seed, &Dealing::undivided())
    }

    /// As [`load`](Self::load), with the rows dealt out to nodes. Every process of a pool must give all the rows.
    pub fn load_dealt(
        self,
        settings: &DataSettings,
        seed: u64,
        dealing: &Dealing,
    ) -> std::result::Result<Data, DataError> {
        let mut settings = settings.clone();
        self.fill_defaults(&mut settings);
        self.refuse_idle_settings(&settings)?;
        if dealing.deal == Deal::Files {
            refuse!("arrays have no file for each node; set `network.deal` to \"even\" or \"label\"");
        }
        Unscaled::split(self.into_sources(&settings)?, &settings, seed, dealing)?.finish(&settings, dealing)
    }

    fn refuse_idle_settings(&self, settings: &DataSettings) -> Result<()> {
        if let Some(key) = settings.key_for_files() {
            refuse!(
                key = key,
                "`{key}` is for files and named sets, but the rows come from memory; remove it"
            );
        }
        match (self.folds, settings.split.and_then(|split| split.folds)) {
            (Some(own), Some(set)) if own != set => {
                refuse!(
                    key = "split.folds",
                    "`folds` is {set} here and {own} in the arrays; keep one of them"
                )
            }
            _ => Ok(()),
        }
    }

    fn into_sources(mut self, settings: &DataSettings) -> Result<Sources> {
        let part = |part: Option<Box<Self>>, origin: &str| match part {
            Some(part) if part.validation.is_some() || part.test.is_some() || part.folds.is_some() => {
                refuse!("{origin} have folds or parts of their own; give those to the training arrays")
            }
            _ => part.map(|part| part.into_table(origin)).transpose(),
        };
        let validation = part(self.validation.take(), "the validation arrays")?;
        let test = part(self.test.take(), "the test arrays")?;
        let mut main = self.into_table("the training arrays")?;
        // All parts are stored as the training rows are.
        main.stays_sparse |= [&validation, &test].into_iter().flatten().any(|table| table.stays_sparse);
        Sources { main, validation, test }.tidied(&settings.drop)
    }

    fn into_table(self, origin: &str) -> Result<Table> {
        let (rows, columns) = (self.features.rows(), self.features.columns());
        if rows == 0 || columns == 0 {
            let (rows, columns) = (counted(rows, "row"), counted(columns, "column"));
            refuse!("{origin} have {rows} and {columns}; give at least one of each");
        }
        for (noun, values) in [("target", Some(&self.targets)), ("weight", self.weights.as_ref())] {
            let Some(length) = values.map(Vec::len).filter(|&length| length != rows) else { continue };
            let fix = if length == columns {
                "if each column is a sample, transpose them"
            } else {
                "give one a row"
            };
            refuse!(
                "{origin} have {} for {} of features; {fix}",
                counted(length, noun),
                counted(rows, "row")
            );
        }
        let mut table = table_of(self.features, origin)?;
        if let Some(names) = &self.names {
            check_names(names, columns).map_err(|error| error.at(origin))?;
            table.schema = Schema::named(names);
        }
        table.set_targets(self.target, self.targets)?;
        table.weights = self.weights;
        Ok(table)
    }
}

fn check_names(names: &[String], columns: usize) -> Result<()> {
    if names.len() != columns {
        refuse!(
            "{} for {}; give one a column",
            counted(names.len(), "feature name"),
            counted(columns, "column")
        );
    }
    let mut seen = HashSet::new();
    match names.iter().find(|&name| !seen.insert(name)) {
        Some(twice) => refuse!("two columns are called {}; rename one", quote(twice)),
        None => Ok(()),
    }
}

/// A linfa dataset, with its weights and the names of its features and its target.
impl<S, T> From<&DatasetBase<ArrayBase<S, Ix2>, T>> for Arrays
where
    S: ndarray::Data<Elem: Copy + Into<f64>>,
    T: AsTargets<Ix = Ix1, Elem: Target>,
{
    fn from(dataset: &DatasetBase<ArrayBase<S, Ix2>, T>) -> Self {
        let mut arrays = Self::new(&dataset.records, dataset.targets.as_targets());
        if let [name] = dataset.target_names() {
            arrays.target.name.clone_from(name);
        }
        if !dataset.weights.is_empty() {
            arrays = arrays.weights(dataset.weights.mapv(f64::from));
        }
        match dataset.feature_names() {
            [] => arrays,
            names => arrays.feature_names(names),
        }
    }
}

impl fmt::Debug for Arrays {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("Arrays")
            .field("rows", &self.features.rows())
            .field("columns", &self.features.columns())
            .field("validation", &self.validation)
            .field("test", &self.test)
            .field("folds", &self.folds)
            .finish_non_exhaustive()
    }
}
