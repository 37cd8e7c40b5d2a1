//! The lower problem at one x: a descent on it, and its multipliers.

use bilevel_core::{Bounds, Level, Relation, Vector, VectorExt};

use crate::model::{HOLDS, Model, Point, ROUNDING};
use crate::solve::{Ending, Factors, Limits, Program, Rows, SLACK, Sqp, fit_multipliers, max_norm};

/// A y with more entries takes Newton steps, since BFGS would need about one step for each.
pub(crate) const LARGE_Y: usize = 30;
const STEPS: usize = 100;
/// How far outside its rows y may lie. A bound on their values would let `y^2 <= 0` admit a y of its root.
const NEAR: f64 = 1e-9;
/// A row is active within this distance.
const ACTIVE: f64 = 1e-7;

/// Where a descent ended.
pub(crate) struct End {
    pub(crate) point: Point,
    pub(crate) value: f64,
    pub(crate) holds: bool,
    pub(crate) ending: Ending,
    /// How far from stationary its start was.
    pub(crate) first_step: f64,
}

struct Lower<'a> {
    model: &'a Model<'a>,
    point: Point,
    is_newton: bool,
}

impl Program for Lower<'_> {
    fn bounds(&self) -> &Bounds {
        &self.model.y_bounds
    }

    fn values(&mut self, y: &[f64]) -> (f64, Vec<f64>) {
        self.point.y.flat_mut().copy_from_slice(y);
        (self.model.value(Level::Lower, &self.point), self.model.row_values(Level::Lower, &self.point))
    }

    fn derivatives(&mut self, _: &[f64]) -> (Vec<f64>, Rows) {
        let rows = self.model.rows(Level::Lower, &self.point);
        (self.model.lower_slope(&self.point), rows.columns_from(self.point.x.len()))
    }

    fn hessian(&mut self, y: &[f64], multipliers: &[f64]) -> Option<Vec<f64>> {
        self.is_newton.then(|| self.model.lower_hessian(&self.point.with_y(y), multipliers))
    }
}

/// Descends on f from a point's y, which need not be feasible.
pub(crate) fn descend(model: &Model<'_>, from: &Point) -> End {
    let is_newton = from.y.len() > LARGE_Y;
    let mut lower = Lower { model, point: from.clone(), is_newton };
    let mut sqp = Sqp::new(&mut lower, from.y.to_vec());
    // Where x has run away, it is not y that has.
    let reach = model.reach.max(1e3 * from.x.max_norm());
    let limits = Limits { steps: STEPS, tolerance: if is_newton { 1e-8 } else { 1e-11 }, reach };
    let ending = sqp.minimise(&mut lower, limits);
    let point = from.with_y(&sqp.z);
    End { holds: are_kept(&sqp.rows, &point.y), point, value: sqp.value, ending, first_step: sqp.first_step }
}

/// Whether y is within its bounds and its rows.
pub(crate) fn holds(model: &Model<'_>, point: &Point) -> bool {
    are_kept(&model.follower_rows(point).columns_from(point.x.len()), &point.y)
}

fn are_kept(rows: &Rows, y: &Vector) -> bool {
    (0..rows.len()).all(|row| {
        let slope = Some(max_norm(rows.gradient(row))).filter(|slope| slope.is_finite()).unwrap_or(0.0);
        let allowed = (2.0 * SLACK + NEAR * slope).min(HOLDS) + ROUNDING * slope * y.max_norm();
        rows.relations[row].violation(rows.values[row]) <= allowed
    })
}

/// Whether a row is an equality, or as good as met with equality.
pub(crate) fn is_active(rows: &Rows, row: usize) -> bool {
    rows.relations[row] == Relation::Equal
        || rows.values[row] >= -ACTIVE * max_norm(rows.gradient(row)) - SLACK
}

/// The multipliers of the follower's rows at a point, and the share of f's slope that they leave unexplained.
pub(crate) fn multipliers(model: &Model<'_>, point: &Point) -> (Vec<f64>, f64) {
    let (rows, slope) = (model.follower_rows(point).columns_from(point.x.len()), model.lower_slope(point));
    let (multipliers, left) = fit_multipliers(&slope, &rows, |row| is_active(&rows, row));
    (multipliers, left / (1.0 + max_norm(&slope)))
}

/// Whether the lower problem is certainly convex at this x.
pub(crate) fn is_convex(model: &Model<'_>, point: &Point) -> bool {
    let is_semidefinite = || {
        let mut hessian = model.lower_hessian(point, &[]);
        hessian.iter_mut().step_by(point.y.len() + 1).for_each(|entry| *entry *= 1.0 + 1e-10);
        Factors::new(&hessian, 1e-200, 0.0).is_some()
    };
    let form = model.form;
    form.is_lower_linear || form.is_linear_quadratic || (form.is_lower_quadratic && is_semidefinite())
}
