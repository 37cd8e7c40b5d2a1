//! The nearest point that keeps the constraints of both levels.

use bilevel_core::{Bounds, Level};

use crate::model::{Model, Point};
use crate::solve::{Limits, Program, Rows, Sqp, add_scaled, dot};

struct Projection<'a> {
    model: &'a Model<'a>,
    bounds: Bounds,
    target: Vec<f64>,
}

impl Projection<'_> {
    fn offset(&self, z: &[f64]) -> Vec<f64> {
        let mut offset = z.to_vec();
        add_scaled(&mut offset, -1.0, &self.target);
        offset
    }
}

impl Program for Projection<'_> {
    fn bounds(&self) -> &Bounds {
        &self.bounds
    }

    fn values(&mut self, z: &[f64]) -> (f64, Vec<f64>) {
        let (point, offset) = (self.model.point(z), self.offset(z));
        (
            dot(&offset, &offset) / 2.0,
            [Level::Upper, Level::Lower].map(|level| self.model.row_values(level, &point)).concat(),
        )
    }

    fn derivatives(&mut self, z: &[f64]) -> (Vec<f64>, Rows) {
        let point = self.model.point(z);
        let (mut rows, lower) =
            (self.model.rows(Level::Upper, &point), self.model.rows(Level::Lower, &point));
        (0..lower.len())
            .for_each(|row| _ = rows.push(lower.relations[row], lower.values[row], lower.gradient(row)));
        (self.offset(z), rows)
    }
}

/// A local solve for it, which may end where they fail.
pub(crate) fn project(model: &Model<'_>, point: &Point) -> Point {
    let mut projection = Projection { model, bounds: model.bounds(), target: point.joined() };
    let mut sqp = Sqp::new(&mut projection, point.joined());
    sqp.minimise(&mut projection, Limits { steps: 60, tolerance: 1e-10, reach: model.reach });
    model.point(&sqp.z)
}
