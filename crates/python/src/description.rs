//! A problem as python/bilevel/_problem.py describes it.

use bilevel::core::{Bounds, Vector};
use numpy::PyArray1;
use pyo3::prelude::*;

use crate::errors::raised;
use crate::vectors::{array, vector};

/// All that the Python side says of a problem.
#[derive(FromPyObject)]
pub(crate) struct Description {
    pub(crate) upper: Objective,
    pub(crate) lower: Objective,
    pub(crate) term: Option<Objective>,
    pub(crate) prox: Option<Py<PyAny>>,
    pub(crate) x: Space,
    pub(crate) y: Space,
    pub(crate) has_gradients: bool,
    /// Whether y holds a module.
    pub(crate) is_network: bool,
    pub(crate) epsilon: f64,
    pub(crate) convexity: Option<String>,
}

#[derive(FromPyObject)]
pub(crate) struct Objective {
    /// Gives the point at x, y and some rows, whose methods are the oracles.
    pub(crate) at: Py<PyAny>,
    pub(crate) rows: Option<usize>,
    pub(crate) has_products: bool,
    pub(crate) has_diagonal: bool,
}

#[derive(FromPyObject)]
pub(crate) struct Space {
    #[pyo3(from_py_with = vector)]
    pub(crate) start: Vector,
    #[pyo3(from_py_with = bounds)]
    pub(crate) bounds: Option<Bounds>,
}

fn bounds(ends: &Bound<'_, PyAny>) -> PyResult<Option<Bounds>> {
    let Some((min, max)) = ends.extract::<Option<(Bound<'_, PyAny>, Bound<'_, PyAny>)>>()? else {
        return Ok(None);
    };
    Bounds::new(vector(&min)?, vector(&max)?).map(Some).map_err(raised)
}

impl Objective {
    pub(crate) fn point<'py>(
        &self,
        py: Python<'py>,
        [x, y]: [&Vector; 2],
        rows: Option<&[usize]>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let rows = rows.map(|rows| PyArray1::from_iter(py, rows.iter().map(|&row| row as i64)));
        self.at.bind(py).call1((array(py, x), array(py, y), rows))
    }
}
