//! The objectives and the lower rows, by gradients alone.

use bilevel_core::{Bounds, Constraints, Gradients, Level, Relation, Vector, VectorExt};

#[derive(Clone, Copy)]
pub(super) struct Lagrangian<'p> {
    pub(super) gradients: &'p dyn Gradients,
    pub(super) rows: Option<&'p dyn Constraints>,
    pub(super) y_bounds: Option<&'p Bounds>,
}

impl Lagrangian<'_> {
    pub(super) fn relations(&self) -> &[Relation] {
        self.rows.map_or(&[], |own| own.relations())
    }

    /// C.
    pub(super) fn row_values(&self, x: &Vector, y: &Vector) -> Vector {
        let mut values = Vector::zeros(self.relations().len());
        self.rows.inspect(|own| own.values(x, y, values.flat_mut()));
        values
    }

    /// The gradients in x and in y of one objective.
    pub(super) fn objective(&self, level: Level, x: &Vector, y: &Vector) -> [Vector; 2] {
        let (mut in_x, mut in_y) = (x.clone(), y.clone());
        self.gradients.gradient_x(level, x, y, &mut in_x);
        self.gradients.gradient_y(level, x, y, &mut in_y);
        [in_x, in_y]
    }

    /// Those of `weights . C`.
    pub(super) fn weighted_rows(&self, x: &Vector, y: &Vector, weights: &Vector) -> [Vector; 2] {
        let mut joint = vec![0.0; x.len() + y.len()];
        self.rows.inspect(|own| own.weighted_gradient(x, y, weights.flat(), &mut joint));
        let in_y = joint.split_off(x.len());
        [joint.into(), in_y.into()]
    }

    /// Those of `f + multipliers . C`.
    pub(super) fn lower(&self, x: &Vector, y: &Vector, multipliers: &Vector) -> [Vector; 2] {
        let ([f_x, f_y], [c_x, c_y]) =
            (self.objective(Level::Lower, x, y), self.weighted_rows(x, y, multipliers));
        [f_x + c_x, f_y + c_y]
    }

    /// Takes a step against a direction, within the bounds on y.
    pub(super) fn descend(&self, y: &mut Vector, step: f64, direction: &Vector) {
        y.scaled_add(-step, direction);
        self.y_bounds.inspect(|bounds| bounds.project(y));
    }

    /// Brings multipliers within a limit, and those of inequalities to 0 or more.
    pub(super) fn clip(&self, mut multipliers: Vector, limit: f64) -> Vector {
        for (entry, &relation) in multipliers.iter_mut().zip(self.relations()) {
            *entry = entry.clamp(if relation == Relation::Equal { -limit } else { 0.0 }, limit);
        }
        multipliers
    }
}
