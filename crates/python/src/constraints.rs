//! Constraints whose values and Jacobian are Python's.

use bilevel::core::{Constraints, Relation, Vector, VectorExt};
use pyo3::prelude::*;

use crate::halt::Halt;
use crate::vectors::array;

/// The rows of one level.
pub(crate) struct Rows {
    rows: Py<PyAny>,
    relations: Vec<Relation>,
    halt: Halt,
}

impl Rows {
    pub(crate) fn of(rows: Bound<'_, PyAny>, halt: &Halt) -> PyResult<Option<Self>> {
        let equal: Vec<bool> = rows.getattr("equal")?.extract()?;
        let relation = |is_equal| if is_equal { Relation::Equal } else { Relation::AtMost };
        let relations = Vec::from_iter(equal.into_iter().map(relation));
        Ok((!relations.is_empty()).then(|| Self { rows: rows.unbind(), relations, halt: halt.clone() }))
    }

    fn fill(&self, method: &str, x: &Vector, y: &Vector, out: &mut [f64]) {
        let mut answer = Vector::zeros(out.len());
        self.halt
            .fill(&mut answer, |py| self.rows.bind(py).call_method1(method, (array(py, x), array(py, y))));
        out.copy_from_slice(answer.flat());
    }
}

impl Constraints for Rows {
    fn relations(&self) -> &[Relation] {
        &self.relations
    }

    fn values(&self, x: &Vector, y: &Vector, out: &mut [f64]) {
        self.fill("values", x, y, out);
    }

    fn jacobian(&self, x: &Vector, y: &Vector, out: &mut [f64]) {
        self.fill("jacobian", x, y, out);
    }
}
