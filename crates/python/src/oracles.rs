//! The oracles that an estimator in Python calls.

use bilevel::ErrorKind;
use bilevel::core::{Curvature, Derivative, Level, Oracles, Vector};
use bilevel::solvers::{LowerObjective, Metric, Sampler};
use pyo3::prelude::*;
use scoped_tls_hkt::scoped_thread_local;

use crate::errors::{of_kind, raised};
use crate::vectors::{Array, array, read};

// A Python object may outlive any borrow, so it finds the run's oracles here, while its method is being called.
scoped_thread_local!(static mut LENT: for<'a> &'a mut (dyn Answers + 'a));

/// Second derivatives, with the x and y that they were moved to.
type Moved<'p> = (Box<dyn Curvature + 'p>, [Vector; 2]);

/// The run's oracles, with the workspaces of one estimator.
pub(crate) struct Workbench<'p> {
    oracles: &'p Oracles<'p>,
    pub(crate) sampler: Option<Sampler<'p>>,
    metric: Metric<'p>,
    /// Those of the upper and the lower objective.
    curvatures: [Option<Moved<'p>>; 2],
    sizes: [usize; 2],
}

/// A [`Workbench`] without its lifetime.
trait Answers {
    /// Those of x and y.
    fn sizes(&self) -> [usize; 2];
    fn value(&self, level: Level, point: [&Vector; 2]) -> PyResult<f64>;
    fn draw(&mut self, level: Level) -> PyResult<Vec<usize>>;
    fn derive(&mut self, of: &Objective, point: [&Vector; 2], derivative: Derivative<'_>)
    -> PyResult<Vector>;
    fn prox(&self, x: &Vector, step: f64, y: &mut Vector) -> PyResult<()>;
    fn term_gradient_x(&self, point: [&Vector; 2]) -> Vector;
    fn precondition(&self, gradient: &mut Vector);
}

impl<'p> Workbench<'p> {
    pub(crate) fn new(oracles: &'p Oracles<'p>, sampler: Option<Sampler<'p>>, metric: Metric<'p>) -> Self {
        let sizes = [oracles.problem().start_x().len(), oracles.problem().start_y().len()];
        Self { oracles, sampler, metric, curvatures: [None, None], sizes }
    }

    /// Lets every [`Objective`] answer on this thread, for as long as `work` takes.
    pub(crate) fn lend<T>(&mut self, work: impl FnOnce() -> T) -> T {
        LENT.set(self, work)
    }

    fn curvature(&mut self, level: Level, [x, y]: [&Vector; 2]) -> PyResult<&mut (dyn Curvature + 'p)> {
        let slot = &mut self.curvatures[usize::from(level == Level::Lower)];
        let (curvature, point) = match slot {
            Some(moved) => moved,
            None => slot.insert((self.oracles.curvature(level).map_err(raised)?, Default::default())),
        };
        if point[0] != *x || point[1] != *y {
            curvature.move_to(x, y);
            *point = [x.clone(), y.clone()];
        }
        Ok(&mut **curvature)
    }
}

impl Answers for Workbench<'_> {
    fn sizes(&self) -> [usize; 2] {
        self.sizes
    }

    fn value(&self, level: Level, [x, y]: [&Vector; 2]) -> PyResult<f64> {
        Ok(self.oracles.values().map_err(raised)?.value(level, x, y))
    }

    fn draw(&mut self, level: Level) -> PyResult<Vec<usize>> {
        let unsampled =
            "an estimator that draws batches must set `stochastic = True`, so that its steps suit them";
        let sampler = self.sampler.as_mut().ok_or_else(|| of_kind(ErrorKind::Config, unsampled))?;
        Ok(sampler.draw_terms(level).to_vec())
    }

    fn derive(
        &mut self,
        of: &Objective,
        [x, y]: [&Vector; 2],
        derivative: Derivative<'_>,
    ) -> PyResult<Vector> {
        let (level, mut out) = (of.level, Vector::zeros(self.sizes[usize::from(!derivative.is_in_x())]));
        if let Some(terms) = &of.terms {
            let sampler =
                self.sampler.as_mut().filter(|own| terms.iter().all(|&term| term < own.terms(level)));
            let foreign =
                || of_kind(ErrorKind::Config, "this batch was drawn in another run; draw a new one");
            let (batch, _) = sampler.ok_or_else(foreign)?.current(level);
            batch.move_to(terms, x, y);
            batch.mean(derivative, &mut out);
            return Ok(out);
        }
        let gradients = self.oracles.gradients().map_err(raised)?;
        match derivative {
            Derivative::GradientX => gradients.gradient_x(level, x, y, &mut out),
            Derivative::GradientY => gradients.gradient_y(level, x, y, &mut out),
            Derivative::HessianProduct(v) => self.curvature(level, [x, y])?.hessian_product(v, &mut out),
            Derivative::CrossProduct(v) => self.curvature(level, [x, y])?.cross_product(v, &mut out),
        }
        Ok(out)
    }

    fn prox(&self, x: &Vector, step: f64, y: &mut Vector) -> PyResult<()> {
        LowerObjective::new(self.oracles).map(|lower| lower.prox(x, step, y)).map_err(raised)
    }

    fn term_gradient_x(&self, [x, y]: [&Vector; 2]) -> Vector {
        let mut out = Vector::zeros(x.len());
        self.oracles.lower_term().inspect(|term| term.gradient_x(x, y, &mut out));
        out
    }

    fn precondition(&self, gradient: &mut Vector) {
        self.metric.apply(gradient);
    }
}

/// Does some work on the oracles that are lent to this thread, and lets other threads run Python meanwhile.
fn lent<T: Send>(py: Python<'_>, work: impl FnOnce(&mut dyn Answers) -> PyResult<T> + Send) -> PyResult<T> {
    if !LENT.is_set() {
        let message =
            "an objective answers only while its estimator's `estimate` runs, and only on that thread";
        return Err(of_kind(ErrorKind::Run, message));
    }
    py.detach(|| LENT.with(|answers| work(answers)))
}

/// An argument of the size of x (0) or of y (1).
fn argument(values: &Bound<'_, PyAny>, name: &str, space: usize) -> PyResult<Vector> {
    let py = values.py();
    let mut vector = Vector::zeros(lent(py, |answers| Ok(answers.sizes()))?[space]);
    read(&py.import("numpy")?.call_method1("asarray", (values, "float64"))?, name, &mut vector)?;
    Ok(vector)
}

type Any<'py> = Bound<'py, PyAny>;

/// F or f as an estimator sees it: whole, or on one batch. x, y and v are flat arrays, and every call is counted.
#[pyclass(frozen, module = "bilevel")]
pub(crate) struct Objective {
    level: Level,
    terms: Option<Vec<usize>>,
}

impl Objective {
    pub(crate) fn whole(level: Level) -> Self {
        Self { level, terms: None }
    }

    fn derived<'py>(&self, x: &Any<'py>, y: &Any<'py>, derivative: Derivative<'_>) -> PyResult<Array<'py>> {
        let (py, x, y) = (x.py(), argument(x, "x", 0)?, argument(y, "y", 1)?);
        Ok(array(py, &lent(py, |answers| answers.derive(self, [&x, &y], derivative))?))
    }
}

#[pymethods]
impl Objective {
    /// The value of the whole objective.
    fn value(&self, x: &Any<'_>, y: &Any<'_>) -> PyResult<f64> {
        if self.terms.is_some() {
            return Err(of_kind(ErrorKind::Config, "a batch has only derivatives; ask the whole objective"));
        }
        let (py, x, y) = (x.py(), argument(x, "x", 0)?, argument(y, "y", 1)?);
        lent(py, |answers| answers.value(self.level, [&x, &y]))
    }

    /// The gradient in x.
    fn gradient_x<'py>(&self, x: &Any<'py>, y: &Any<'py>) -> PyResult<Array<'py>> {
        self.derived(x, y, Derivative::GradientX)
    }

    /// The gradient in y.
    fn gradient_y<'py>(&self, x: &Any<'py>, y: &Any<'py>) -> PyResult<Array<'py>> {
        self.derived(x, y, Derivative::GradientY)
    }

    /// The Hessian in y times v.
    fn hessian_product<'py>(&self, x: &Any<'py>, y: &Any<'py>, v: &Any<'py>) -> PyResult<Array<'py>> {
        self.derived(x, y, Derivative::HessianProduct(&argument(v, "v", 1)?))
    }

    /// The gradient in x of (gradient in y) . v.
    fn cross_product<'py>(&self, x: &Any<'py>, y: &Any<'py>, v: &Any<'py>) -> PyResult<Array<'py>> {
        self.derived(x, y, Derivative::CrossProduct(&argument(v, "v", 1)?))
    }

    /// The mean over a new random batch, which may be asked about any number of points.
    fn sample(&self, py: Python<'_>) -> PyResult<Self> {
        Ok(Self { level: self.level, terms: Some(lent(py, |answers| answers.draw(self.level))?) })
    }

    /// The prox of `step` times the nonsmooth lower term g, within the bounds on y.
    fn prox<'py>(&self, x: &Any<'py>, y: &Any<'py>, step: f64) -> PyResult<Array<'py>> {
        let (py, x, mut y) = (x.py(), argument(x, "x", 0)?, argument(y, "y", 1)?);
        lent(py, |answers| answers.prox(&x, step, &mut y))?;
        Ok(array(py, &y))
    }

    /// The gradient of g in x, which `gradient_x` leaves out.
    fn term_gradient_x<'py>(&self, x: &Any<'py>, y: &Any<'py>) -> PyResult<Array<'py>> {
        let (py, x, y) = (x.py(), argument(x, "x", 0)?, argument(y, "y", 1)?);
        Ok(array(py, &lent(py, |answers| Ok(answers.term_gradient_x([&x, &y])))?))
    }

    /// A gradient in y, scaled for a step. It is unchanged unless the estimator is `preconditioned`.
    fn precondition<'py>(&self, gradient: &Any<'py>) -> PyResult<Array<'py>> {
        let (py, mut gradient) = (gradient.py(), argument(gradient, "the gradient", 1)?);
        lent(py, |answers| {
            answers.precondition(&mut gradient);
            Ok(())
        })?;
        Ok(array(py, &gradient))
    }
}
