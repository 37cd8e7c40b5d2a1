//! A config with its rows or its problem, and the work that can be done on it. None of it holds the GIL.

use std::num::NonZeroUsize;
use std::ops::ControlFlow;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};

use bilevel::core::{Limits, Observer, Record, Vector};
use bilevel::{Arrays, Benchmark, BenchmarkObserver, Config, Error, ErrorKind, Experiment, RunFolder};
use numpy::PyArray1;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyMapping};

use crate::errors::{of_kind, raised};
use crate::halt::Halt;
use crate::problem::Model;
use crate::results::{self, Finished};
use crate::rows::Rows;
use crate::settings;
use crate::vectors::{Array, array};

#[pyclass(frozen, module = "bilevel._native")]
pub(crate) struct Job {
    config: Config,
    /// Builds the experiment of a registered problem.
    build: fn(&Config, Option<Arrays>) -> Result<Experiment, Error>,
    /// Taken by the first work, which then holds the only copy.
    arrays: Mutex<Option<Arrays>>,
    problem: Option<Model>,
    out: Option<PathBuf>,
    halt: Halt,
}

#[pymethods]
impl Job {
    #[new]
    #[allow(clippy::too_many_arguments)]
    #[pyo3(signature = (source, changes, *, task="run", rows=None, problem=None, out=None, threads=None, data_dir=None))]
    fn new(
        source: Option<PathBuf>,
        changes: Vec<Bound<'_, PyMapping>>,
        task: &str,
        rows: Option<&Rows>,
        problem: Option<Bound<'_, PyAny>>,
        out: Option<PathBuf>,
        threads: Option<NonZeroUsize>,
        data_dir: Option<PathBuf>,
    ) -> PyResult<Self> {
        let halt = Halt::new(out.is_some());
        let mut config = source.map_or_else(|| Config::parse(""), Config::open).map_err(raised)?;
        for table in &changes {
            config.merge(settings::table(table)?);
        }
        threads.inspect(|&threads| config.set_threads(threads));
        data_dir.inspect(|folder| config.set_data_dir(folder));
        config.add_input(halt.clone());
        let problem = problem.map(|problem| Model::new(&problem, &halt)).transpose()?;
        let build = match task {
            "tune" => Experiment::tune,
            "clean" => Experiment::clean,
            _ => as_given,
        };
        Ok(Self { config, build, arrays: rows.map(Rows::take).transpose()?.into(), problem, out, halt })
    }

    /// Ends the work that another thread is doing, after its step.
    fn interrupt(&self, py: Python<'_>) {
        self.halt.interrupt(py);
    }

    fn run(
        &self,
        py: Python<'_>,
        callback: Option<Py<PyAny>>,
        force: bool,
        resume: bool,
    ) -> PyResult<Finished> {
        let mut watcher = Watcher { halt: self.halt.clone(), callback: callback.map(Arc::new) };
        let run = py.detach(|| {
            let experiment = self.experiment()?;
            let Some(path) = &self.out else { return Ok((experiment.run_observed(&mut watcher)?, None)) };
            let stored = match resume {
                true => experiment.resume_in(&RunFolder::reopen(path)?, &mut watcher)?,
                false => experiment.run_in(&RunFolder::create(path, force)?, &mut watcher)?,
            };
            Ok((stored.finished, stored.written.err().map(|error| error.to_string())))
        });
        self.halt.or(run).map(|(run, unsaved)| Finished { run, unsaved })
    }

    fn compare<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let path =
            self.out.as_ref().ok_or_else(|| of_kind(ErrorKind::Config, "a comparison needs a folder"))?;
        let mut watcher = Watcher { halt: self.halt.clone(), callback: None };
        let comparison = py.detach(|| {
            let benchmark = match (self.problem.clone(), self.take_arrays()) {
                (Some(problem), _) => Benchmark::with_problem(&self.config, problem),
                (None, Some(arrays)) => Benchmark::with_data(&self.config, arrays),
                (None, None) => Benchmark::new(&self.config),
            };
            benchmark?.run_in(&RunFolder::for_comparison(path)?, &mut watcher)
        });
        let comparison = self.halt.or(comparison)?;
        results::comparison(
            py,
            &comparison.ok_or_else(|| of_kind(ErrorKind::Run, "the comparison was stopped"))?,
        )
    }

    fn hypergradient(&self, py: Python<'_>) -> PyResult<Hypergradient> {
        let estimator = self.halt.or(py.detach(|| self.experiment()?.hypergradient()))?;
        Ok(Hypergradient { estimator: estimator.into(), halt: self.halt.clone() })
    }
}

impl Job {
    fn take_arrays(&self) -> Option<Arrays> {
        self.arrays.lock().unwrap_or_else(PoisonError::into_inner).take()
    }

    fn experiment(&self) -> Result<Experiment, Error> {
        match self.problem.clone() {
            Some(problem) => Experiment::with_problem(&self.config, problem),
            None => (self.build)(&self.config, self.take_arrays()),
        }
    }
}

fn as_given(config: &Config, arrays: Option<Arrays>) -> Result<Experiment, Error> {
    arrays.map_or_else(|| Experiment::new(config), |arrays| Experiment::with_data(config, arrays))
}

/// Shows each step to a callback, and ends the run after an exception or when the callback returns `True`.
#[derive(Clone)]
struct Watcher {
    halt: Halt,
    callback: Option<Arc<Py<PyAny>>>,
}

impl Observer for Watcher {
    fn observe(&mut self, record: &Record, x: &Vector, y: &Vector) -> ControlFlow<()> {
        let asks_to_stop = |callback: &Arc<Py<PyAny>>| {
            let Record { iteration, seconds, upper_value, stationarity, samples, .. } = *record;
            let call = |py: Python<'_>| {
                let step =
                    (iteration, seconds, upper_value, stationarity, samples, array(py, x), array(py, y));
                callback.bind(py).call1(step)?.is_truthy()
            };
            self.halt.call(call).unwrap_or(true)
        };
        let stops = self.halt.is_raised() || self.callback.as_ref().is_some_and(asks_to_stop);
        if stops { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }
}

impl BenchmarkObserver for Watcher {
    fn watch(&mut self, _: &str, _: usize, _: usize, _: Limits) -> ControlFlow<(), Box<dyn Observer>> {
        if self.halt.is_raised() {
            ControlFlow::Break(())
        } else {
            ControlFlow::Continue(Box::new(self.clone()))
        }
    }
}

/// An estimator that keeps its y from one call to the next. After an exception it is of no more use.
#[pyclass(frozen, module = "bilevel._native")]
pub(crate) struct Hypergradient {
    estimator: Mutex<bilevel::Hypergradient>,
    halt: Halt,
}

#[pymethods]
impl Hypergradient {
    /// The direction at x, the method's y, and all warnings so far.
    fn at<'py>(
        &self,
        x: &Bound<'py, PyAny>,
        settle: bool,
    ) -> PyResult<(Array<'py>, Array<'py>, Vec<String>)> {
        let (py, x) = (x.py(), crate::vectors::vector(x)?.to_vec());
        let busy = "another call is using this problem's estimator; give each thread a problem of its own";
        let answer = py.detach(|| {
            let mut estimator = self.estimator.try_lock().ok()?;
            let direction = if settle { estimator.at(&x) } else { estimator.step(&x) };
            Some(direction.map(|direction| (direction, estimator.y().to_vec(), estimator.warnings())))
        });
        let (direction, y, warnings) = self.halt.or(answer.ok_or_else(|| of_kind(ErrorKind::Run, busy))?)?;
        Ok((PyArray1::from_vec(py, direction), PyArray1::from_vec(py, y), warnings))
    }
}
