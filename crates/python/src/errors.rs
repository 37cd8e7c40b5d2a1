//! The library's errors as the exceptions of python/bilevel/_errors.py.

use bilevel::ErrorKind;
use pyo3::prelude::*;

pub(crate) fn raised(error: impl Into<bilevel::Error>) -> PyErr {
    let error = error.into();
    exception(error.kind(), error.to_string(), error.key())
}

pub(crate) fn of_kind(kind: ErrorKind, message: impl Into<String>) -> PyErr {
    exception(kind, message.into(), None)
}

fn exception(kind: ErrorKind, message: String, key: Option<&str>) -> PyErr {
    let class = match kind {
        ErrorKind::Config => "ConfigError",
        ErrorKind::Unfit => "UnfitError",
        ErrorKind::Data => "DataError",
        ErrorKind::Resume => "ResumeError",
        ErrorKind::Io => "FileError",
        _ => "RunError",
    };
    Python::attach(|py| {
        let built =
            py.import("bilevel._errors").and_then(|module| module.call_method1(class, (message, key)));
        built.map_or_else(|error| error, PyErr::from_value)
    })
}
