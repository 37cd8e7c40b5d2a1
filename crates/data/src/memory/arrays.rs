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
use crate::formats::{self, Part, Request};
use crate::frame::Cells;
use crate::names::{counted, quote};
use crate::samples::Data;
use crate::screen::Screening;
use crate::settings::DataSettings;
use crate::sources::Sources;
use crate::split::{Listed, Size, Split};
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
    features: Features,
    /// The target's column and its numbers, unless it is among the columns.
    target: Option<(Column, Vec<f64>)>,
    weights: Option<Vec<f64>>,
    names: Option<Vec<String>>,
    validation: Option<Box<Self>>,
    test: Option<Box<Self>>,
    folds: Option<usize>,
    splits: Option<Result<Listed>>,
}

#[derive(Clone)]
enum Features {
    Matrix(Matrix),
    Columns(Vec<(String, Cells)>),
}

impl Features {
    fn shape(&self) -> (usize, usize) {
        match self {
            Self::Matrix(matrix) => (matrix.rows(), matrix.columns()),
            Self::Columns(columns) => (columns.first().map_or(0, |(_, cells)| cells.len()), columns.len()),
        }
    }
}

impl Arrays {
    /// Rows of features, with a number or a class label for each. The columns are named `x0`, `x1` and so on.
    pub fn new(features: impl IntoMatrix, targets: impl IntoIterator<Item: Target>) -> Self {
        Self::of(Features::Matrix(features.into_matrix()), Some(target::column(targets)))
    }

    /// The named columns of a data frame, with a number or a class label for each row.
    ///
    /// They are treated as a CSV file's: text is one-hot encoded, parts are matched by name, and `drop`, `categorical`,
    /// `weights`, `id`, `split.groups` and `split.time` can name them.
    pub fn from_columns(
        columns: impl IntoIterator<Item = (String, Cells)>,
        targets: impl IntoIterator<Item: Target>,
    ) -> Self {
        Self::of(Features::Columns(columns.into_iter().collect()), Some(target::column(targets)))
    }

    /// As [`from_columns`](Self::from_columns), where the setting `target` names one of the columns.
    pub fn from_table(columns: impl IntoIterator<Item = (String, Cells)>) -> Self {
        Self::of(Features::Columns(columns.into_iter().collect()), None)
    }

    fn of(features: Features, target: Option<(Column, Vec<f64>)>) -> Self {
        Self {
            features,
            target,
            weights: None,
            names: None,
            validation: None,
            test: None,
            folds: None,
            splits: None,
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

    /// Cross-validates over these pairs of training rows and held-out rows, each counted from 0.
    ///
    /// Pairs that hold each row out once and train on the rest are plain folds. Any others are offered through
    /// [`Data::fold_training`].
    pub fn splits(self, splits: impl IntoIterator<Item = (Vec<usize>, Vec<usize>)>) -> Self {
        Self { splits: Some(Listed::new(splits.into_iter(), self.features.shape().0)), ..self }
    }

    /// Writes the folds and each default into `settings`, so that a stored config keeps its meaning.
    pub fn fill_defaults(&self, settings: &mut DataSettings) {
        self.fill_folds(settings);
        settings.fill(self.validation.is_none().then_some(self.test.is_some()));
    }

    /// Splits and transforms the rows as `settings` say, which must name no source. `seed` decides the shuffle.
    pub fn load(self, settings: &DataSettings, seed: u64) -> std::result::Result<Data, DataError> {
        self.load_dealt(settings, seed, &Dealing::undivided())
    }

    /// As [`load`](Self::load), with the rows dealt out to nodes. Every process of a pool must give all the rows.
    pub fn load_dealt(
        mut self,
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
        let listed = self.splits.take().transpose()?;
        Unscaled::split(self.into_sources(Request::new(&settings, true))?, listed, &settings, seed, dealing)?
            .finish(&settings, dealing)
    }

    /// Takes a first look at the rows, as [`screen`](crate::screen()) does at a file's.
    pub fn screen(&self, settings: &DataSettings) -> std::result::Result<Screening, DataError> {
        let mut found = Screening::of(&self.clone().into_sources(Request::lenient(settings))?, settings);
        found.has_splits = self.splits.is_some();
        self.fill_folds(&mut found.settings);
        Ok(found)
    }

    fn fill_folds(&self, settings: &mut DataSettings) {
        if let Some(folds) = self.folds.or(self.splits.iter().flatten().map(Listed::len).next()) {
            settings.split.get_or_insert_default().folds.get_or_insert(folds);
        }
    }

    fn refuse_idle_settings(&self, settings: &DataSettings) -> Result<()> {
        let mut rest = settings.clone();
        if matches!(self.features, Features::Columns(_)) {
            rest.categorical.clear();
            rest.weights.take_if(|_| self.weights.is_none());
            rest.target.take_if(|_| self.target.is_none());
        }
        if let Some(key) = rest.key_for_files() {
            refuse!(
                key = key,
                "`{key}` is for files and named sets, but the rows come from memory; remove it"
            );
        }
        if let Some(Ok(listed)) = &self.splits {
            let mut split = settings.split.unwrap_or_default();
            split
                .test
                .take_if(|size| self.test.is_none() && matches!(size, Size::Count(0) | Size::Fraction(0.0)));
            if split != (Split { folds: Some(listed.len()), ..Split::default() }) || self.validation.is_some()
            {
                refuse!(
                    key = "split",
                    "the listed splits say where each row goes; remove `split`, any number of folds and any \
                     validation rows, and give test rows as arrays of their own"
                );
            }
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

    fn into_sources(mut self, request: Request) -> Result<Sources> {
        let (validation, test) = (self.validation.take(), self.test.take());
        let mut main = self.into_table("the training arrays", request)?;
        let known = main.schema_beyond_doubt();
        let read = |own: Option<Box<Self>>, part: Part, origin: &str| match own {
            Some(own)
                if own.validation.is_some()
                    || own.test.is_some()
                    || own.folds.is_some()
                    || own.splits.is_some() =>
            {
                refuse!("{origin} have folds or parts of their own; give those to the training arrays")
            }
            _ => own
                .map(|own| own.into_table(origin, Request { known: Some(&known), part, ..request }))
                .transpose(),
        };
        let validation = read(validation, Part::Validation, "the validation arrays")?;
        let test = read(test, Part::Test, "the test arrays")?;
        // All parts are stored as the training rows are.
        main.stays_sparse |= [&validation, &test].into_iter().flatten().any(|table| table.stays_sparse);
        Sources { main, validation, test }.tidied(request.settings)
    }

    fn into_table(self, origin: &str, request: Request) -> Result<Table> {
        let (rows, columns) = self.features.shape();
        if rows == 0 || columns == 0 {
            let (rows, columns) = (counted(rows, "row"), counted(columns, "column"));
            refuse!("{origin} have {rows} and {columns}; give at least one of each");
        }
        for (noun, values) in
            [("target", self.target.as_ref().map(|target| &target.1)), ("weight", self.weights.as_ref())]
        {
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
        if let Some(names) = &self.names {
            check_names(names, columns).map_err(|error| error.at(origin))?;
        }
        let mut table = match self.features {
            Features::Matrix(matrix) => {
                let mut table = table_of(matrix, origin)?;
                self.names.iter().for_each(|names| table.schema = Schema::named(names));
                table
            }
            Features::Columns(mut columns) => {
                columns.iter_mut().zip(self.names.into_iter().flatten()).for_each(|(own, name)| own.0 = name);
                let request = Request { has_targets: self.target.is_some(), ..request };
                let table = formats::read_frame("arrays", &mut columns, request);
                Table { origin: origin.to_owned(), ..table.map_err(|error| error.at(origin))? }
            }
        };
        if let Some((column, targets)) = self.target {
            table.set_targets(column, targets)?;
        }
        if self.weights.is_some() {
            (table.weights, table.weights_name) = (self.weights, "weights".to_owned());
        }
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
        if let ([name], Some((target, _))) = (dataset.target_names(), &mut arrays.target) {
            target.name.clone_from(name);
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
            .field("rows", &self.features.shape().0)
            .field("columns", &self.features.shape().1)
            .field("validation", &self.validation)
            .field("test", &self.test)
            .field("folds", &self.folds)
            .finish_non_exhaustive()
    }
}
