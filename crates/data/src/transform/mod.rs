//! What turns the rows of a file into features: fitted on the training rows, and then applied to any.

mod encode;
mod polynomial;
mod scale;

use std::path::Path;

use bilevel_linalg::{Communicator, Matrix, Row};
use serde::{Deserialize, Serialize};

use self::encode::Encoding;
use self::polynomial::Monomials;
pub use self::scale::Scaling;
pub(crate) use self::scale::Shares;
use crate::error::{DataError, Result, refuse};
use crate::formats::{self, Part, Request};
use crate::frame;
use crate::keys;
use crate::memory::features::{IntoMatrix, table_of};
use crate::names::{list, quote};
use crate::settings::{DataSettings, Missing, Scale};
use crate::spelling;
use crate::table::{Cells, Column, Schema, Table};

const VERSION: u32 = 1;
/// The most cells of new rows from memory that are prepared at a time.
const BLOCK: usize = 1 << 20;

/// Everything that was done to the training rows: choice of columns, filling in, one-hot encoding, scaling
/// and polynomial features, in that order. It can be stored with `serde` and applied to a new file.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Transform {
    format: u32,
    /// The settings that also hold for a new file.
    reading: DataSettings,
    /// The training file's columns, with the levels that its training rows have.
    schema: Schema,
    /// What stands in for a missing number, for each column in use.
    fills: Option<Vec<f64>>,
    sparse: bool,
    scaling: Option<Scaling>,
    polynomial: Option<u32>,
}

/// The rows of a new file, as [`Transform::apply`] prepares them.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct NewRows {
    /// The same columns as the training features, after every transform.
    pub features: Matrix,
    /// The targets, if the file has a full set. Classes are numbered as in training.
    pub targets: Option<Vec<f64>>,
    /// Where each row stands among the samples of the file, counted from 0. `missing = "drop"` leaves gaps.
    pub source_rows: Vec<usize>,
    /// The name of the column that `id` names, and each row's id, if the file has that column.
    pub ids: Option<(String, Vec<String>)>,
    /// What the user should know about how the file was read.
    pub warnings: Vec<String>,
}

impl Transform {
    /// Reads a file and prepares it as the training rows were. Columns are matched by name where both files
    /// have names, and otherwise by order. The target may be absent, and further columns are ignored.
    pub fn apply(&self, file: &Path) -> std::result::Result<NewRows, DataError> {
        self.apply_with(file, &self.reading)
    }

    /// The settings that [`Self::apply`] reads a file with.
    pub fn reading(&self) -> &DataSettings {
        &self.reading
    }

    /// Like [`Self::apply`], for a file that needs other settings than [`Self::reading`] to be understood.
    pub fn apply_with(&self, file: &Path, reading: &DataSettings) -> std::result::Result<NewRows, DataError> {
        self.check()?;
        let mut table = formats::read(file, self.request(reading))?.main;
        formats::libsvm::fit(&mut table, &self.schema)?;
        self.prepare(table, reading)
    }

    /// Like [`Self::apply`], for the named columns of a data frame.
    pub fn apply_to_columns(
        &self,
        columns: impl IntoIterator<Item = (String, frame::Cells)>,
    ) -> std::result::Result<NewRows, DataError> {
        const ORIGIN: &str = "the new rows";
        self.check()?;
        let table = formats::read_frame("arrays", &mut Vec::from_iter(columns), self.request(&self.reading));
        let mut table = table.map_err(|error| error.at(ORIGIN))?;
        if table.cells.rows() == 0 {
            refuse!("there are no new rows; give at least one");
        }
        ORIGIN.clone_into(&mut table.origin);
        self.prepare(table, &self.reading)
    }

    fn request<'a>(&'a self, reading: &'a DataSettings) -> Request<'a> {
        Request { known: Some(&self.schema), part: Part::New, ..Request::new(reading, false) }
    }

    fn prepare(&self, mut table: Table, reading: &DataSettings) -> Result<NewRows> {
        keys::take_from_features(&mut table, reading, false)?;
        // Out of the table, so that a row without a target still gets its prediction.
        let targets = table.schema.target.take().zip(table.targets.take());
        self.encoding().drop_unused(&mut table)?;
        let missing = reading.missing.unwrap_or_default();
        if matches!(missing, Missing::Mean | Missing::Median) && self.fills.is_none() {
            refuse!(key = "missing", "the training run kept no values to fill in; set `missing = \"drop\"`");
        }
        let rows = table.usable_rows(missing)?;
        let mut features = self.encoding().encode(&mut table, &rows, true)?;
        self.finish(&mut features)?;
        let targets = targets.and_then(|(column, own)| {
            self.number_targets(
                &column,
                rows.iter().map(|&row| own[row]).collect(),
                &mut table.notes.warnings,
            )
        });
        let ids = table.ids.as_ref().map(|(name, _)| name.clone()).zip(table.ids_of(&rows));
        Ok(NewRows { features, targets, source_rows: rows, ids, warnings: table.warnings().collect() })
    }

    /// Prepares rows from memory as the training rows were, and shows each to `visit` in turn.
    ///
    /// Columns are matched by order. No row is left out: NaN is refused unless the training rows were filled in.
    pub fn for_each_row(
        &self,
        features: impl IntoMatrix,
        mut visit: impl FnMut(Row<'_>),
    ) -> std::result::Result<(), DataError> {
        self.check()?;
        let mut table = table_of(features.into_matrix(), "the new rows")?;
        self.encoding().drop_unused(&mut table)?;
        table.check_features(self.fills.is_some())?;
        // In blocks, since sparse rows become dense for a model that was trained on dense ones.
        let rows = Vec::from_iter(0..table.cells.rows());
        let size = if self.sparse { BLOCK } else { BLOCK / self.scaling().scales.len().max(1) };
        for block in rows.chunks(size.max(1)) {
            let mut features = self.encoding().encode(&mut table, block, true)?;
            self.finish(&mut features)?;
            (0..block.len()).for_each(|row| visit(features.row(row)));
        }
        Ok(())
    }

    /// The label that each target 0, 1, .. stands for, where the labels were words.
    pub fn class_names(&self) -> Option<&[String]> {
        self.schema.class_names().map(Vec::as_slice)
    }

    /// A name for each feature: `age`, `city=Oslo`, or with a polynomial `scaled(age)^2*scaled(height)`.
    pub fn feature_names(&self) -> Vec<String> {
        let mut names = self.encoded_names();
        let Some(degree) = self.polynomial else { return names };
        if self.scaling.is_some() {
            names.iter_mut().for_each(|name| *name = format!("scaled({name})"));
        }
        Monomials::new(names.len(), degree).names(&names)
    }

    fn encoded_names(&self) -> Vec<String> {
        let mut names = Vec::new();
        for column in self.schema.used() {
            match &column.levels {
                Some(levels) => names.extend(levels.iter().map(|level| format!("{}={level}", column.name))),
                None => names.push(column.name.clone()),
            }
        }
        names
    }

    /// Learns the levels and the fill values from the training `rows`. Images may be kept in compressed rows.
    pub(crate) fn fit_encoding(
        settings: &DataSettings,
        table: &Table,
        rows: &[usize],
        compress_images: bool,
    ) -> Result<Self> {
        table.check_weights(rows)?;
        let counts = |&row: &usize| table.weights.as_ref().is_none_or(|weights| weights[row] > 0.0);
        let rows = &Vec::from_iter(rows.iter().copied().filter(counts));
        let reading = DataSettings {
            target: settings.target.clone(),
            features: settings.features.clone(),
            id: settings.id.clone(),
            categorical: settings.categorical.clone(),
            missing: settings.missing,
            encoding: settings.encoding.clone(),
            decimal: settings.decimal,
            transpose: settings.transpose,
            image_size: settings.image_size,
            ..DataSettings::default()
        };
        let missing = settings.missing.unwrap_or_default();
        let imputes = matches!(missing, Missing::Mean | Missing::Median);
        let may_compress = compress_images || !matches!(table.cells, Cells::Bytes { .. });
        let transform = Self {
            format: VERSION,
            reading,
            schema: encode::fit_levels(table, rows),
            fills: imputes.then(|| encode::fit_fills(table, rows, missing)).transpose()?,
            sparse: may_compress && table.is_sparse(),
            scaling: None,
            polynomial: settings.polynomial,
        };
        transform.check()?;
        Ok(transform)
    }

    pub(crate) fn encoding(&self) -> Encoding<'_> {
        Encoding { schema: &self.schema, fills: self.fills.as_deref(), sparse: self.sparse }
    }

    pub(crate) fn is_sparse(&self) -> bool {
        self.sparse
    }

    pub(crate) fn set_sparse(&mut self, sparse: bool) {
        self.sparse = sparse;
    }

    pub(crate) fn set_class_names(&mut self, names: Vec<String>) {
        if let Some(target) = &mut self.schema.target {
            target.levels = Some(names);
        }
    }

    /// Learns the scaling from the encoded training rows, and returns warnings of what cannot be scaled in full.
    pub(crate) fn fit_scaling(
        &mut self,
        settings: &DataSettings,
        train: &mut Matrix,
        shares: &Shares,
        pool: &dyn Communicator,
    ) -> Vec<String> {
        let Some(scale) = settings.scale.filter(|&scale| scale != Scale::None) else { return Vec::new() };
        let (scaling, noisy) = scale::fit(scale, train, shares, pool);
        self.scaling = Some(scaling);
        let mut warnings = Vec::from_iter(self.sparse.then(|| {
            "the data is sparse, so its columns were scaled but not shifted; an intercept makes up for that".to_owned()
        }));
        if !noisy.is_empty() {
            let names = self.encoded_names();
            let names = list(&Vec::from_iter(noisy.iter().map(|&column| &names[column])));
            warnings.push(format!("took {names} for constant, since the values differ only by rounding"));
        }
        warnings
    }

    /// Scales encoded rows, and expands them into monomials.
    pub(crate) fn finish(&self, features: &mut Matrix) -> Result<()> {
        if let Some(scaling) = &self.scaling {
            scale::apply(scaling, features);
            check_finite(features, "scale", "scaling overflows; remove the rows with extreme values")?;
        }
        if let Some(degree) = self.polynomial {
            let monomials = Monomials::new(features.columns(), degree);
            *features = monomials.expand(features).map_err(|error| error.blame("polynomial"))?;
            check_finite(features, "polynomial", "the monomials overflow; set `scale = \"unit-range\"`")?;
        }
        Ok(())
    }

    /// The scaling that coefficients can be converted back through. Monomials keep theirs in their names.
    pub fn scaling(&self) -> Scaling {
        match (self.polynomial, &self.scaling) {
            (Some(degree), _) => Scaling::identity(Monomials::new(self.schema.width(), degree).count()),
            (None, Some(scaling)) => scaling.clone(),
            (None, None) => Scaling::identity(self.schema.width()),
        }
    }

    /// The number of features that it makes, unless it was damaged while it was stored.
    pub fn width(&self) -> std::result::Result<usize, DataError> {
        self.check()?;
        let width = self.schema.width();
        Ok(self.polynomial.map_or(width, |degree| Monomials::new(width, degree).count()))
    }

    fn check(&self) -> Result<()> {
        if self.format > VERSION {
            refuse!("the stored transform has format {}, from a newer release; update bilevel", self.format);
        }
        let width = self.schema.width();
        let scaling_fits = self.scaling.iter().all(|s| s.offsets.len() == width && s.scales.len() == width);
        if !scaling_fits || self.fills.iter().any(|fills| fills.len() != self.schema.used().count()) {
            refuse!("the stored transform is damaged; run the training again");
        }
        self.polynomial.map_or(Ok(()), |degree| polynomial::check(width, degree))
    }

    /// The targets of new rows with their classes numbered as in training, if all can be.
    fn number_targets(
        &self,
        column: &Column,
        mut targets: Vec<f64>,
        warnings: &mut Vec<String>,
    ) -> Option<Vec<f64>> {
        let ignored = format!("the target {} is ignored", quote(&column.name));
        if !targets.iter().all(|target| target.is_finite()) {
            warnings.push(format!("{ignored}: it has gaps"));
            return None;
        }
        let Some(own) = &column.levels else { return Some(targets) };
        let known = self.class_names().unwrap_or_default();
        let places = spelling::places(known, own);
        if targets.iter().any(|&target| places[target as usize].is_none()) {
            let new =
                Vec::from_iter(own.iter().zip(&places).filter(|pair| pair.1.is_none()).map(|pair| pair.0));
            warnings.push(format!("{ignored}: it has classes that are new, {}", list(&new)));
            return None;
        }
        warnings.extend(spelling::respelled(&column.name, known, own));
        targets.iter_mut().for_each(|target| *target = places[*target as usize].unwrap_or_default() as f64);
        Some(targets)
    }
}

fn check_finite(features: &Matrix, key: &'static str, message: &str) -> Result<()> {
    let mut finite = true;
    (0..features.rows())
        .for_each(|row| features.row(row).for_each_nonzero(|_, value| finite &= value.is_finite()));
    if finite { Ok(()) } else { Err(DataError::new(message).blame(key)) }
}
