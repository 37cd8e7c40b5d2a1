//! Python's values as a config's, and back.

use bilevel::core::SettingError;
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyDict, PyInt, PyList, PyMapping, PyString, PyTuple};
use pyo3::{IntoPyObjectExt, intern};
use toml::{Table, Value};

use crate::errors::raised;

/// No config is deeper, and a list that holds itself would be without end.
const DEEPEST: usize = 32;

/// A mapping as a table. A key whose value is `None` is left out.
pub(crate) fn table(mapping: &Bound<'_, PyMapping>) -> PyResult<Table> {
    table_at(mapping, &mut Vec::new())
}

fn table_at(mapping: &Bound<'_, PyMapping>, path: &mut Vec<String>) -> PyResult<Table> {
    let mut table = Table::new();
    for item in mapping.items()? {
        let (key, entry): (Bound<'_, PyAny>, Bound<'_, PyAny>) = item.extract()?;
        if !entry.is_none() {
            let key = key.str()?.to_string();
            path.push(key.clone());
            table.insert(key, value_at(&entry, path)?);
            path.pop();
        }
    }
    Ok(table)
}

fn value_at(value: &Bound<'_, PyAny>, path: &mut Vec<String>) -> PyResult<Value> {
    let (py, key) = (value.py(), path.iter().filter(|key| !key.is_empty()).cloned().collect::<Vec<_>>());
    let refused = |message: String| raised(SettingError::at(key.join("."), message));
    if path.len() > DEEPEST {
        return Err(refused("is nested too deeply for a setting".to_owned()));
    }
    if let Ok(flag) = value.cast::<PyBool>() {
        Ok(flag.is_true().into())
    } else if value.is_instance_of::<PyInt>() {
        value.extract::<i64>().map(Value::from).map_err(|_| refused(format!("{value} is too large")))
    } else if let Ok(text) = value.cast::<PyString>() {
        Ok(text.to_cow()?.as_ref().into())
    } else if let Ok(mapping) = value.cast::<PyMapping>() {
        table_at(mapping, path).map(Value::Table)
    } else if value.is_instance_of::<PyList>() || value.is_instance_of::<PyTuple>() {
        path.push(String::new());
        let entries = value.try_iter()?.map(|entry| value_at(&entry?, path)).collect::<PyResult<_>>();
        path.pop();
        entries.map(Value::Array)
    } else if let Some(plain) = plain(value)? {
        path.push(String::new());
        let value = value_at(&plain, path);
        path.pop();
        value
    } else if value.hasattr(intern!(py, "__float__"))? {
        Ok(value.extract::<f64>()?.into())
    } else {
        let kind = value.get_type().name()?;
        Err(refused(format!("a value of type `{kind}` is no setting; give a number, text, a list or a dict")))
    }
}

/// The lists and numbers of an array or a tensor, or the text of a path.
fn plain<'py>(value: &Bound<'py, PyAny>) -> PyResult<Option<Bound<'py, PyAny>>> {
    for method in ["tolist", "__fspath__"] {
        if value.hasattr(method)? {
            return value.call_method0(method).map(Some);
        }
    }
    Ok(None)
}

pub(crate) fn dict<'py>(py: Python<'py>, table: &Table) -> PyResult<Bound<'py, PyDict>> {
    let dict = PyDict::new(py);
    table.iter().try_for_each(|(key, value)| dict.set_item(key, object(py, value)?))?;
    Ok(dict)
}

fn object<'py>(py: Python<'py>, value: &Value) -> PyResult<Bound<'py, PyAny>> {
    match value {
        Value::String(text) => text.into_bound_py_any(py),
        Value::Integer(number) => number.into_bound_py_any(py),
        Value::Float(number) => number.into_bound_py_any(py),
        Value::Boolean(flag) => flag.into_bound_py_any(py),
        Value::Datetime(time) => time.to_string().into_bound_py_any(py),
        Value::Array(entries) => {
            entries.iter().map(|entry| object(py, entry)).collect::<PyResult<Vec<_>>>()?.into_bound_py_any(py)
        }
        Value::Table(table) => dict(py, table).map(Bound::into_any),
    }
}
