//! A problem whose oracles are Python's.

use std::sync::Arc;

use bilevel::core::{
    Bounds, Checked, Constraints, Context, Convexity, Curvature, Derivative, Differenced, Failure,
};
use bilevel::core::{Features, Gradients, Hints, Level, LowerTerm, Minibatch, Minibatches, Problem};
use bilevel::core::{ProblemSettings, SecondOrder, Values, Vector, Warnings};
use bilevel_problems::{Scaled, hints, sampled_convexity};
use pyo3::prelude::*;

use crate::constraints;
use crate::description::{Description, Objective};
use crate::halt::Halt;
use crate::vectors::array;

/// The largest y that is searched from many starts, each of which takes thousands of calls.
const SEARCHED_ENTRIES: usize = 20;

#[derive(Clone)]
pub(crate) struct Model {
    of: Arc<Description>,
    /// Those of the upper and the lower level.
    constraints: Arc<[Option<constraints::Rows>; 2]>,
    convexity: Convexity,
    halt: Halt,
    warnings: Warnings,
}

impl Model {
    /// It looks at the shape of f here, since a problem is built on a thread that may not call Python.
    pub(crate) fn new(description: &Bound<'_, PyAny>, halt: &Halt) -> PyResult<Self> {
        let rows = |level: &str| constraints::Rows::of(description.getattr(level)?, halt);
        let constraints = Arc::new([rows("upper_constraints")?, rows("lower_constraints")?]);
        let (of, halt) = (Arc::new(description.extract()?), halt.clone());
        let model =
            Self { of, constraints, convexity: Convexity::Unknown, halt, warnings: Warnings::default() };
        let convexity = match model.of.convexity.as_deref() {
            Some("strong") => Convexity::Strong,
            Some("convex") => Convexity::Convex,
            Some(_) => Convexity::Nonconvex,
            None => description.py().detach(|| sampled_convexity(&model)),
        };
        model.halt.or(Ok(Self { convexity, ..model.clone() }))
    }

    fn objective(&self, level: Level) -> &Objective {
        if level == Level::Upper { &self.of.upper } else { &self.of.lower }
    }

    fn whole(&self) -> Rows<'_> {
        Rows { model: self, rows: None }
    }

    /// Calls a method of a new point for a number.
    fn number(&self, objective: &Objective, [x, y]: [&Vector; 2], rows: Option<&[usize]>) -> f64 {
        let value = |py: Python<'_>| objective.point(py, [x, y], rows)?.call_method0("value")?.extract();
        self.halt.ask(value).unwrap_or(f64::NAN)
    }

    fn point(&self, level: Level) -> Point<'_> {
        Point { model: self, level, x: self.start_x(), y: self.start_y(), rows: None, in_python: None }
    }
}

impl ProblemSettings for Model {
    fn build(&self, context: &Context) -> Checked<Box<dyn Problem>> {
        Ok(Box::new(Self { warnings: context.warnings().clone(), ..self.clone() }))
    }

    fn offers(&self, _: Features) -> Features {
        Features::of_problem(self)
    }
}

impl Problem for Model {
    fn start_x(&self) -> Vector {
        self.of.x.start.clone()
    }

    fn start_y(&self) -> Vector {
        self.of.y.start.clone()
    }

    fn values(&self) -> Option<&dyn Values> {
        Some(self)
    }

    fn gradients(&self) -> Option<&dyn Gradients> {
        self.of.has_gradients.then_some(self)
    }

    fn second_order(&self) -> Option<&dyn SecondOrder> {
        self.of.has_gradients.then_some(self)
    }

    fn minibatches(&self) -> Option<&dyn Minibatches> {
        (self.of.has_gradients && self.of.lower.rows.or(self.of.upper.rows).is_some()).then_some(self)
    }

    /// A large problem's functions hold data of their own, which counts as one row.
    fn rows(&self, level: Level) -> Option<usize> {
        let is_large = self.of.is_network || self.of.y.start.len() > SEARCHED_ENTRIES;
        (is_large || self.minibatches().is_some()).then(|| self.terms(level))
    }

    fn lower_term(&self) -> Option<&dyn LowerTerm> {
        self.of.term.is_some().then_some(self)
    }

    fn constraints(&self, level: Level) -> Option<&dyn Constraints> {
        Some(self.constraints[usize::from(level == Level::Lower)].as_ref()?)
    }

    fn x_bounds(&self) -> Option<&Bounds> {
        self.of.x.bounds.as_ref()
    }

    fn y_bounds(&self) -> Option<&Bounds> {
        self.of.y.bounds.as_ref()
    }

    fn failure(&self) -> Option<Failure> {
        self.halt.failure()
    }

    fn needs_callers_thread(&self) -> bool {
        true
    }

    fn convexity(&self) -> Convexity {
        self.convexity
    }

    fn is_searchable(&self) -> bool {
        let has_need = !self.convexity.is_convex() || self.y_bounds().is_some() || self.of.term.is_some();
        self.of.has_gradients && has_need && self.rows(Level::Lower).is_none()
    }

    fn hints(&self) -> Hints {
        let mut hints = hints(self.x_bounds());
        hints.epsilon = self.of.epsilon;
        hints.first_accuracy = hints.first_accuracy.max(hints.finest_accuracy());
        hints
    }
}

/// Both objectives on some of their rows, or on all.
struct Rows<'a> {
    model: &'a Model,
    rows: Option<&'a [usize]>,
}

impl Rows<'_> {
    fn gradient(&self, method: &str, level: Level, point: [&Vector; 2], out: &mut Vector) {
        let objective = self.model.objective(level);
        self.model.halt.fill(out, |py| objective.point(py, point, self.rows)?.call_method0(method));
    }
}

impl Values for Rows<'_> {
    fn value(&self, level: Level, x: &Vector, y: &Vector) -> f64 {
        self.model.number(self.model.objective(level), [x, y], self.rows)
    }
}

impl Gradients for Rows<'_> {
    fn gradient_x(&self, level: Level, x: &Vector, y: &Vector, out: &mut Vector) {
        self.gradient("gradient_x", level, [x, y], out);
    }

    fn gradient_y(&self, level: Level, x: &Vector, y: &Vector, out: &mut Vector) {
        self.gradient("gradient_y", level, [x, y], out);
    }
}

impl Values for Model {
    fn value(&self, level: Level, x: &Vector, y: &Vector) -> f64 {
        self.whole().value(level, x, y)
    }

    fn may_overlap(&self) -> bool {
        false
    }
}

impl Gradients for Model {
    fn gradient_x(&self, level: Level, x: &Vector, y: &Vector, out: &mut Vector) {
        self.whole().gradient_x(level, x, y, out);
    }

    fn gradient_y(&self, level: Level, x: &Vector, y: &Vector, out: &mut Vector) {
        self.whole().gradient_y(level, x, y, out);
    }

    fn value_and_gradient_y(&self, level: Level, x: &Vector, y: &Vector, out: &mut Vector) -> f64 {
        let value = std::cell::Cell::new(f64::NAN);
        self.halt.fill(out, |py| {
            let point = self.objective(level).point(py, [x, y], None)?;
            let gradient = point.call_method0("gradient_y")?;
            value.set(point.call_method0("value")?.extract()?);
            Ok(gradient)
        });
        value.get()
    }
}

impl SecondOrder for Model {
    fn curvature(&self, level: Level) -> Box<dyn Curvature + '_> {
        let (point, size) = (self.point(level), self.of.y.start.len());
        match self.objective(level).has_diagonal {
            true => Scaled::boxed_with(point, size, |point, out| {
                point.fill(out, |own| own.call_method0("diagonal"))
            }),
            false => Scaled::boxed(point, size),
        }
    }
}

impl Minibatches for Model {
    fn terms(&self, level: Level) -> usize {
        self.objective(level).rows.unwrap_or(1)
    }

    fn minibatch(&self, level: Level) -> Box<dyn Minibatch + '_> {
        Box::new(self.point(level))
    }
}

impl LowerTerm for Model {
    fn value(&self, x: &Vector, y: &Vector) -> f64 {
        self.of.term.as_ref().map_or(0.0, |term| self.number(term, [x, y], None))
    }

    fn prox(&self, x: &Vector, step: f64, y: &mut Vector) {
        if let Some(prox) = &self.of.prox {
            let from = y.clone();
            self.halt.fill(y, |py| prox.bind(py).call1((array(py, x), array(py, &from), step)));
        }
        self.y_bounds().inspect(|bounds| bounds.project(y));
    }

    fn gradient_x(&self, x: &Vector, y: &Vector, out: &mut Vector) {
        if let Some(term) = &self.of.term {
            self.halt.fill(out, |py| term.point(py, [x, y], None)?.call_method0("gradient_x"));
        }
    }
}

/// One objective at one point, where the framework keeps what its derivatives share.
struct Point<'a> {
    model: &'a Model,
    level: Level,
    x: Vector,
    y: Vector,
    rows: Option<Vec<usize>>,
    in_python: Option<Py<PyAny>>,
}

impl Point<'_> {
    fn derive(&mut self, derivative: Derivative<'_>, out: &mut Vector) {
        let Self { model, level, x, y, rows, .. } = self;
        let (objective, rows) = (model.objective(*level), rows.as_deref());
        if let Some(v) = derivative.direction().filter(|_| !objective.has_products) {
            model.warnings.add(
                "second-order products come from finite differences of the gradients, and keep two thirds of their \
                 digits; exact ones need `hessian_product` and `cross_product`, or operations with second derivatives",
            );
            let gradients = Rows { model, rows };
            let mut differenced = Differenced::new(*model, &gradients, *level);
            differenced.move_to(x, y);
            let product =
                if derivative.is_in_x() { Differenced::cross_product } else { Differenced::hessian_product };
            return product(&mut differenced, v, out);
        }
        self.fill(out, |point| match derivative {
            Derivative::GradientX => point.call_method0("gradient_x"),
            Derivative::GradientY => point.call_method0("gradient_y"),
            Derivative::HessianProduct(v) => point.call_method1("hessian_product", (array(point.py(), v),)),
            Derivative::CrossProduct(v) => point.call_method1("cross_product", (array(point.py(), v),)),
        });
    }

    /// Writes what a method of the point in Python returns.
    fn fill(
        &mut self,
        out: &mut Vector,
        call: impl for<'py> Fn(&Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>>,
    ) {
        let Self { model, level, x, y, rows, in_python } = self;
        if in_python.is_none() {
            let objective = model.objective(*level);
            *in_python = model.halt.ask(|py| objective.point(py, [x, y], rows.as_deref()).map(Bound::unbind));
        }
        match in_python {
            Some(point) => model.halt.fill(out, |py| call(point.bind(py))),
            None => out.fill(f64::NAN),
        }
    }
}

impl Curvature for Point<'_> {
    fn move_to(&mut self, x: &Vector, y: &Vector) {
        self.x.assign(x);
        self.y.assign(y);
        self.in_python = None;
    }

    fn hessian_product(&mut self, v: &Vector, out: &mut Vector) {
        self.derive(Derivative::HessianProduct(v), out);
    }

    fn cross_product(&mut self, v: &Vector, out: &mut Vector) {
        self.derive(Derivative::CrossProduct(v), out);
    }
}

impl Minibatch for Point<'_> {
    fn move_to(&mut self, terms: &[usize], x: &Vector, y: &Vector) {
        let rows = self.model.objective(self.level).rows.map(|_| terms);
        if self.rows.as_deref() != rows || self.x != *x || self.y != *y {
            self.rows = rows.map(<[usize]>::to_vec);
            Curvature::move_to(self, x, y);
        }
    }

    fn mean(&mut self, derivative: Derivative<'_>, out: &mut Vector) {
        self.derive(derivative, out);
    }
}
