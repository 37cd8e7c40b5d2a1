//! Flat vectors to and from NumPy.

use bilevel::ErrorKind;
use bilevel::core::{Vector, VectorExt};
use numpy::{PyArray1, PyArrayMethods, PyReadonlyArray1};
use pyo3::prelude::*;

use crate::errors;

pub(crate) type Array<'py> = Bound<'py, PyArray1<f64>>;

/// A copy, which the user's code may keep or change.
pub(crate) fn array<'py>(py: Python<'py>, vector: &Vector) -> Array<'py> {
    PyArray1::from_slice(py, vector.flat())
}

pub(crate) fn vector(array: &Bound<'_, PyAny>) -> PyResult<Vector> {
    Ok(array.extract::<PyReadonlyArray1<'_, f64>>()?.as_array().iter().copied().collect())
}

/// Overwrites `out` with a flat array of `float32` or `float64`. `name` is what a message calls the array.
pub(crate) fn read(array: &Bound<'_, PyAny>, name: &str, out: &mut Vector) -> PyResult<()> {
    let size = array.len()?;
    if size != out.len() {
        return Err(errors::of_kind(
            ErrorKind::Data,
            format!("{name} has {size} entries, but needs {}", out.len()),
        ));
    }
    match array.cast::<PyArray1<f32>>() {
        Ok(single) => out.zip_mut_with(&single.try_readonly()?.as_array(), |own, &new| *own = new.into()),
        Err(_) => out.assign(&array.extract::<PyReadonlyArray1<'_, f64>>()?.as_array()),
    }
    Ok(())
}
