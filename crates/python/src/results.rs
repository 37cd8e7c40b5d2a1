//! Finished runs and comparisons as Python's values. The other side is python/bilevel/_result.py.

use bilevel::Comparison;
use bilevel::core::{Column, Table};
use numpy::{PyArray1, PyArray2};
use pyo3::prelude::*;
use pyo3::types::PyDict;

/// The width of a comparison's text, which suits a terminal and a notebook.
const TEXT_WIDTH: usize = 100;

pub(crate) fn table<'py>(py: Python<'py>, table: &Table) -> PyResult<Bound<'py, PyDict>> {
    let columns = PyDict::new(py);
    for (heading, column) in &table.columns {
        match column {
            Column::Numbers(numbers) => columns.set_item(heading, PyArray1::from_slice(py, numbers))?,
            Column::Text(texts) => columns.set_item(heading, texts)?,
            _ => {}
        }
    }
    Ok(columns)
}

fn tables<'py>(py: Python<'py>, all: &[Table]) -> PyResult<Bound<'py, PyDict>> {
    let named = PyDict::new(py);
    all.iter().try_for_each(|own| named.set_item(&own.name, table(py, own)?))?;
    Ok(named)
}

pub(crate) fn comparison<'py>(py: Python<'py>, comparison: &Comparison) -> PyResult<Bound<'py, PyDict>> {
    let parts = PyDict::new(py);
    parts.set_item("json", comparison.to_json())?;
    parts.set_item("text", comparison.to_text(TEXT_WIDTH))?;
    parts.set_item("warnings", comparison.warnings())?;
    parts.set_item("tables", tables(py, &comparison.tables())?)?;
    Ok(parts)
}

#[pyclass(frozen, module = "bilevel._native")]
pub(crate) struct Finished {
    pub(crate) run: bilevel::Finished,
    /// Why its folder could not be written.
    #[pyo3(get)]
    pub(crate) unsaved: Option<String>,
}

#[pymethods]
impl Finished {
    /// The text of summary.json.
    fn summary(&self) -> String {
        self.run.summary.to_json()
    }

    fn config(&self) -> &str {
        &self.run.config
    }

    /// The text of model.json.
    fn model(&self) -> Option<&str> {
        self.run.model.as_deref()
    }

    fn point<'py>(&self, py: Python<'py>) -> [Bound<'py, PyArray1<f64>>; 2] {
        [&self.run.report.x, &self.run.report.y].map(|vector| PyArray1::from_slice(py, vector))
    }

    /// A linear model's coefficients, with a row for each score, and its intercepts.
    #[allow(clippy::type_complexity)]
    fn linear<'py>(&self, py: Python<'py>) -> PyResult<Option<(Bound<'py, PyArray2<f64>>, Vec<f64>)>> {
        let Some(model) = &self.run.report.model else { return Ok(None) };
        Ok(Some((PyArray2::from_vec2(py, &model.coefficients)?, model.intercepts.clone())))
    }

    fn trace<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        table(py, &bilevel_report::trace_table(&self.run))
    }

    fn table_names(&self) -> Vec<&str> {
        self.run.report.tables.iter().map(|own| own.name.as_str()).collect()
    }

    fn table<'py>(&self, py: Python<'py>, name: &str) -> PyResult<Option<Bound<'py, PyDict>>> {
        self.run.report.tables.iter().find(|own| own.name == name).map(|own| table(py, own)).transpose()
    }

    fn text(&self) -> String {
        self.run.text()
    }

    fn html(&self, py: Python<'_>) -> String {
        py.detach(|| self.run.html())
    }
}
