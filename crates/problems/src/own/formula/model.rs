//! Compiled formulas as a problem's oracles.

use bilevel_core::{Bounds, Convexity, Curvature, Gradients, Hints, Level, LowerTerm, Problem, Report};
use bilevel_core::{Constraints, Form, SecondOrder, Values, Vector, VectorExt};
use bilevel_formula::{Formula, Group};

use super::constraints::Rows;
use super::term::Term;
use crate::own::scaled::Scaled;
use crate::own::variables::{self, Variables};

pub(super) struct Model {
    pub(super) upper: Formula,
    pub(super) lower: Formula,
    pub(super) term: Option<Term>,
    /// The upper and the lower constraints.
    pub(super) rows: [Rows; 2],
    pub(super) form: Option<Form>,
    pub(super) x: Variables,
    pub(super) y: Variables,
    pub(super) convexity: Convexity,
}

impl Model {
    fn formula(&self, level: Level) -> &Formula {
        match level {
            Level::Upper => &self.upper,
            Level::Lower => &self.lower,
        }
    }
}

impl Problem for Model {
    fn start_x(&self) -> Vector {
        self.x.start.clone()
    }

    fn start_y(&self) -> Vector {
        self.y.start.clone()
    }

    fn gradients(&self) -> Option<&dyn Gradients> {
        Some(self)
    }

    fn second_order(&self) -> Option<&dyn SecondOrder> {
        Some(self)
    }

    fn lower_term(&self) -> Option<&dyn LowerTerm> {
        self.term.as_ref().map(|term| term as &dyn LowerTerm)
    }

    fn x_bounds(&self) -> Option<&Bounds> {
        self.x.bounds.as_ref()
    }

    fn y_bounds(&self) -> Option<&Bounds> {
        self.y.bounds.as_ref()
    }

    fn constraints(&self, level: Level) -> Option<&dyn Constraints> {
        let rows = &self.rows[usize::from(level == Level::Lower)];
        (!rows.is_empty()).then_some(rows)
    }

    fn form(&self) -> Option<Form> {
        self.form
    }

    fn convexity(&self) -> Convexity {
        self.convexity
    }

    fn is_searchable(&self) -> bool {
        true
    }

    fn hints(&self) -> Hints {
        variables::hints(self.x_bounds())
    }

    fn report(&self, x: &Vector, y: &Vector) -> Report {
        let mut report = variables::report([&self.x, &self.y], x, y);
        let term = self.lower_term().map_or(0.0, |term| term.value(x, y));
        report.add_metric("lower_value", self.value(Level::Lower, x, y) + term);
        report
    }
}

impl Values for Model {
    fn value(&self, level: Level, x: &Vector, y: &Vector) -> f64 {
        self.formula(level).value(x.flat(), y.flat())
    }
}

impl Gradients for Model {
    fn gradient_x(&self, level: Level, x: &Vector, y: &Vector, out: &mut Vector) {
        self.formula(level).gradient(Group::X, x.flat(), y.flat(), out.flat_mut());
    }

    fn gradient_y(&self, level: Level, x: &Vector, y: &Vector, out: &mut Vector) {
        self.value_and_gradient_y(level, x, y, out);
    }

    fn value_and_gradient_y(&self, level: Level, x: &Vector, y: &Vector, out: &mut Vector) -> f64 {
        self.formula(level).gradient(Group::Y, x.flat(), y.flat(), out.flat_mut())
    }
}

impl SecondOrder for Model {
    fn curvature(&self, level: Level) -> Box<dyn Curvature + '_> {
        Scaled::boxed(
            Point { formula: self.formula(level), x: self.start_x(), y: self.start_y() },
            self.y.start.len(),
        )
    }
}

struct Point<'a> {
    formula: &'a Formula,
    x: Vector,
    y: Vector,
}

impl Curvature for Point<'_> {
    fn move_to(&mut self, x: &Vector, y: &Vector) {
        self.x.assign(x);
        self.y.assign(y);
    }

    fn hessian_product(&mut self, v: &Vector, out: &mut Vector) {
        self.formula.second_product(Group::Y, self.x.flat(), self.y.flat(), v.flat(), out.flat_mut());
    }

    fn cross_product(&mut self, v: &Vector, out: &mut Vector) {
        self.formula.second_product(Group::X, self.x.flat(), self.y.flat(), v.flat(), out.flat_mut());
    }
}
