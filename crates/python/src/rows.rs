//! NumPy's and SciPy's data as the library's. The other side is python/bilevel/_rows.py.

use std::sync::{Mutex, PoisonError};

use bilevel::ndarray::Array2;
use bilevel::{Arrays, Cells, ErrorKind, Predictor, SparseMatrix};
use numpy::{Element, PyArray2, PyArrayMethods, PyReadonlyArray1};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyList, PyTuple};

use crate::errors::{of_kind, raised};
use crate::results;

/// One part of the data, copied out of Python. A job takes it.
#[pyclass(frozen, module = "bilevel._native")]
pub(crate) struct Rows(Mutex<Option<Arrays>>);

type Indices<'py> = PyReadonlyArray1<'py, usize>;

#[pymethods]
impl Rows {
    #[new]
    #[pyo3(signature = (features, targets, *, names=None, weights=None, splits=None, validation=None, test=None))]
    fn new(
        features: &Bound<'_, PyAny>,
        targets: Option<&Bound<'_, PyAny>>,
        names: Option<Vec<String>>,
        weights: Option<PyReadonlyArray1<'_, f64>>,
        splits: Option<Vec<(Indices<'_>, Indices<'_>)>>,
        validation: Option<&Self>,
        test: Option<&Self>,
    ) -> PyResult<Self> {
        let mut arrays = match (Features::of(features)?, targets.map(cells).transpose()?) {
            (features, Some(Cells::Numbers(numbers))) => features.with(numbers),
            (features, Some(Cells::Text(labels))) => features.with(all_labels(labels)?),
            (Features::Columns(columns), None) => Arrays::from_table(columns),
            _ => return Err(of_kind(ErrorKind::Data, "the rows have no targets; give them as (X, y)")),
        };
        if let Some(names) = names {
            arrays = arrays.feature_names(names);
        }
        if let Some(weights) = weights {
            arrays = arrays.weights(weights.as_array());
        }
        if let Some(splits) = splits {
            let listed = |rows: &Indices<'_>| rows.as_array().to_vec();
            arrays =
                arrays.splits(splits.iter().map(|(training, held_out)| (listed(training), listed(held_out))));
        }
        if let Some(rows) = validation {
            arrays = arrays.validation(rows.take()?);
        }
        if let Some(rows) = test {
            arrays = arrays.test(rows.take()?);
        }
        Ok(Self(Some(arrays).into()))
    }
}

impl Rows {
    pub(crate) fn take(&self) -> PyResult<Arrays> {
        let arrays = self.0.lock().unwrap_or_else(PoisonError::into_inner).take();
        arrays.ok_or_else(|| of_kind(ErrorKind::Data, "these rows have been used; convert them again"))
    }
}

fn all_labels(labels: Vec<Option<String>>) -> PyResult<Vec<String>> {
    let missing = |row| of_kind(ErrorKind::Data, format!("row {row} has no label; leave such rows out"));
    labels.into_iter().enumerate().map(|(row, label)| label.ok_or_else(|| missing(row))).collect()
}

enum Features {
    Dense(Array2<f64>),
    Sparse(SparseMatrix),
    Columns(Vec<(String, Cells)>),
}

impl Features {
    /// From a matrix, a list of named columns, or compressed rows as (columns, starts, indices, values).
    fn of(features: &Bound<'_, PyAny>) -> PyResult<Self> {
        if let Ok(columns) = features.cast::<PyList>() {
            let named =
                |column: Bound<'_, PyAny>| Ok((column.get_item(0)?.extract()?, cells(&column.get_item(1)?)?));
            return columns.iter().map(named).collect::<PyResult<_>>().map(Self::Columns);
        }
        if features.is_instance_of::<PyTuple>() {
            return compressed::<i32>(features).or_else(|_| compressed::<i64>(features))?.map(Self::Sparse);
        }
        macro_rules! dense {
            ($($number:ty),+) => {
                dense(features, |flag: bool| flag.into())$(.or_else(|| dense(features, |own: $number| own as f64)))+
            };
        }
        let unknown = || Err(of_kind(ErrorKind::Data, "the features are not a matrix of real numbers"));
        dense!(f64, f32, i64, i32, i16, i8, u64, u32, u16, u8).unwrap_or_else(unknown).map(Self::Dense)
    }

    fn with(self, targets: Vec<impl bilevel::data::Target>) -> Arrays {
        match self {
            Self::Dense(matrix) => Arrays::new(matrix, targets),
            Self::Sparse(matrix) => Arrays::new(matrix, targets),
            Self::Columns(columns) => Arrays::from_columns(columns, targets),
        }
    }
}

/// The one copy of a matrix of this type, in row order.
fn dense<T: Element + Copy>(
    matrix: &Bound<'_, PyAny>,
    widen: impl Fn(T) -> f64,
) -> Option<PyResult<Array2<f64>>> {
    Some(matrix.cast::<PyArray2<T>>().ok()?.try_readonly().map_err(PyErr::from).and_then(|given| {
        let (given, mut cells) = (given.as_array(), Vec::new());
        let (rows, columns) = given.dim();
        cells.try_reserve_exact(given.len()).map_err(|_| {
            of_kind(
                ErrorKind::Data,
                format!("{rows} rows of {columns} columns do not fit in memory; use fewer"),
            )
        })?;
        given.rows().into_iter().for_each(|row| cells.extend(row.iter().map(|&cell| widen(cell))));
        Ok(Array2::from_shape_vec((rows, columns), cells).expect("every cell was copied"))
    }))
}

/// The outer error says that the indices are of another type.
fn compressed<I: Element + Copy + TryInto<usize>>(
    parts: &Bound<'_, PyAny>,
) -> PyResult<PyResult<SparseMatrix>> {
    let (columns, starts, indices, values): (
        usize,
        Indices<'_>,
        PyReadonlyArray1<'_, I>,
        PyReadonlyArray1<'_, f64>,
    ) = parts.extract()?;
    let (starts, indices, values) = (starts.as_slice()?, indices.as_slice()?, values.as_slice()?);
    let mut matrix = SparseMatrix::new(columns);
    let filled = starts.windows(2).try_for_each(|ends| {
        let row = indices.get(ends[0]..ends[1])?.iter().zip(values.get(ends[0]..ends[1])?);
        matrix.push_row(row.map(|(&index, &value)| (index.try_into().unwrap_or(usize::MAX), value))).ok()
    });
    let damaged =
        || of_kind(ErrorKind::Data, "the sparse matrix's indices do not fit its shape; build it again");
    Ok(filled.map(|()| matrix).ok_or_else(damaged))
}

/// From an array of `float64`, or a list of strings and `None`.
fn cells(column: &Bound<'_, PyAny>) -> PyResult<Cells> {
    match column.cast::<PyList>() {
        Ok(texts) => texts.extract().map(Cells::Text),
        Err(_) => Ok(Cells::Numbers(column.extract::<PyReadonlyArray1<'_, f64>>()?.as_array().to_vec())),
    }
}

/// The table of predictions of a model.json, and the warnings.
#[pyfunction]
pub(crate) fn predict<'py>(
    model: &str,
    features: &Bound<'py, PyAny>,
) -> PyResult<(Bound<'py, PyDict>, Vec<String>)> {
    let (py, features) = (features.py(), Features::of(features)?);
    let predicted = py.detach(|| {
        let predictor = Predictor::from_json(model)?;
        match features {
            Features::Dense(matrix) => predictor.predict_rows(matrix),
            Features::Sparse(matrix) => predictor.predict_rows(matrix),
            Features::Columns(columns) => predictor.predict_columns(columns),
        }
    });
    let predicted = predicted.map_err(raised)?;
    Ok((results::table(py, &predicted.table)?, predicted.warnings))
}
