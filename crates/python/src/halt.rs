//! Calls into Python from a run, and the first exception that one of them raises.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use bilevel::core::{Failure, Vector};
use pyo3::exceptions::PyKeyboardInterrupt;
use pyo3::prelude::*;

use crate::errors::raised;
use crate::vectors::read;

/// How long a run with a folder may go on after Ctrl-C, to end its step and save it.
const GRACE: Duration = Duration::from_millis(500);

/// Why a run must end. All parts of one run share it.
#[derive(Clone, Debug, Default)]
pub(crate) struct Halt {
    cause: Arc<Mutex<Option<Cause>>>,
    grace: Duration,
}

#[derive(Debug)]
struct Cause {
    exception: PyErr,
    text: String,
    /// From when on no call is made.
    deadline: Instant,
}

impl Halt {
    pub(crate) fn new(has_folder: bool) -> Self {
        Self { grace: if has_folder { GRACE } else { Duration::ZERO }, ..Self::default() }
    }

    /// The result of a call that changes nothing, or `None` if it or an earlier one has raised.
    pub(crate) fn ask<T>(&self, mut call: impl FnMut(Python<'_>) -> PyResult<T>) -> Option<T> {
        // Within the grace, the call that Ctrl-C cut short is made again.
        self.attempt(&mut call, self.grace).or_else(|| self.call(call))
    }

    /// Writes the flat array that such a call returns, or else NaN.
    pub(crate) fn fill(
        &self,
        out: &mut Vector,
        call: impl for<'py> Fn(Python<'py>) -> PyResult<Bound<'py, PyAny>>,
    ) {
        if self.ask(|py| read(&call(py)?, "an oracle's answer", out)).is_none() {
            out.fill(f64::NAN);
        }
    }

    /// As [`ask`](Self::ask), for a call that cannot be repeated.
    pub(crate) fn call<T>(&self, call: impl FnOnce(Python<'_>) -> PyResult<T>) -> Option<T> {
        self.attempt(call, Duration::ZERO)
    }

    fn attempt<T>(&self, call: impl FnOnce(Python<'_>) -> PyResult<T>, grace: Duration) -> Option<T> {
        if self.failure().is_some() {
            return None;
        }
        Python::try_attach(|py| call(py).map_err(|exception| self.raise(py, exception, grace)).ok())?
    }

    /// Ends the run after its step, as Ctrl-C on another thread asks.
    pub(crate) fn interrupt(&self, py: Python<'_>) {
        self.raise(py, PyKeyboardInterrupt::new_err(()), self.grace);
    }

    fn raise(&self, py: Python<'_>, exception: PyErr, grace: Duration) {
        let grace = if exception.is_instance_of::<PyKeyboardInterrupt>(py) { grace } else { Duration::ZERO };
        let (text, now) = (format!("Python raised {exception}"), Instant::now());
        let mut cause = self.lock();
        match &mut *cause {
            Some(first) => first.deadline = now,
            None => *cause = Some(Cause { exception, text, deadline: now + grace }),
        }
    }

    pub(crate) fn is_raised(&self) -> bool {
        self.lock().is_some()
    }

    /// What the run is told once calls are no longer answered.
    pub(crate) fn failure(&self) -> Option<Failure> {
        let cause = self.lock();
        let cause = cause.as_ref().filter(|cause| Instant::now() >= cause.deadline)?;
        Some(Failure::Other(cause.text.clone()))
    }

    /// The exception, which comes before whatever the run made of it.
    pub(crate) fn or<T>(&self, result: Result<T, bilevel::Error>) -> PyResult<T> {
        let cause = self.lock().take();
        cause.map_or_else(|| result.map_err(raised), |cause| Err(cause.exception))
    }

    fn lock(&self) -> MutexGuard<'_, Option<Cause>> {
        self.cause.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
