//! A problem as the dense methods see it: x and y side by side, in units in which their tolerances mean something.

use std::cell::OnceCell;

use bilevel_core::{
    Bounds, Checked, Constraints, Form, Gradients, Level, Oracles, Problem, Random, Relation,
};
use bilevel_core::{SettingError, Vector, VectorExt, scatter};

use crate::solve::{Rows, add_scaled, dot, max_norm};

/// The most entries of y, and of a level's Jacobian.
const MOST_Y: usize = 2000;
const MOST_ENTRIES: usize = 20_000_000;
/// A function whose typical slope is less is scaled up to that, and a row whose slope is greater is scaled down.
const LEAST_SLOPE: f64 = 0.01;
const GREATEST_SLOPE: f64 = 1e4;
/// An entry has run away at this multiple of the largest start or bound.
const RUNAWAY: f64 = 1e9;
/// By how much a row may fail and still hold.
pub(crate) const HOLDS: f64 = 1e-7;
/// The relative rounding error of a function.
pub(crate) const ROUNDING: f64 = 1e-14;
/// Values tie within this much, and this share of their size. F gains from whatever a tie of f lets through.
const TIE: [f64; 2] = [5e-10, 1e-8];

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Point {
    pub(crate) x: Vector,
    pub(crate) y: Vector,
}

impl Point {
    pub(crate) fn joined(&self) -> Vec<f64> {
        [self.x.flat(), self.y.flat()].concat()
    }

    pub(crate) fn with_y(&self, y: &[f64]) -> Self {
        Self { x: self.x.clone(), y: Vector::from(y.to_vec()) }
    }
}

/// One level's constraints, and the factors on its objective and on each row.
struct Side<'p> {
    constraints: Option<&'p dyn Constraints>,
    scale: f64,
    row_scales: Vec<f64>,
}

pub(crate) struct Model<'p> {
    oracles: &'p Oracles<'p>,
    gradients: &'p dyn Gradients,
    sides: [Side<'p>; 2],
    pub(crate) form: Form,
    pub(crate) start: Point,
    pub(crate) x_bounds: Bounds,
    pub(crate) y_bounds: Bounds,
    /// The size of an entry that has run away.
    pub(crate) reach: f64,
    /// The lower Hessian of a linear-quadratic problem.
    constant_hessian: OnceCell<Vec<f64>>,
}

pub(crate) fn between(min: Vec<f64>, max: Vec<f64>) -> Bounds {
    Bounds::new(min.into(), max.into()).expect("each entry has the bounds of a box")
}

fn or_open(bounds: Option<&Bounds>, size: usize) -> Bounds {
    bounds.cloned().unwrap_or_else(|| between(vec![f64::NEG_INFINITY; size], vec![f64::INFINITY; size]))
}

/// The bounds, unless all are infinite.
pub(crate) fn closed(bounds: &Bounds) -> Option<&Bounds> {
    bounds.min().iter().chain(bounds.max()).any(|end| end.is_finite()).then_some(bounds)
}

/// Refuses a problem whose dense matrices would be too large.
pub(crate) fn check_size(problem: &dyn Problem) -> Checked<()> {
    let (x, y) = (problem.start_x().len(), problem.start_y().len());
    let rows = |level| problem.constraints(level).map_or(0, |own| own.relations().len());
    let rows = rows(Level::Upper) + rows(Level::Lower);
    if y <= MOST_Y && (rows + y).saturating_mul(x + y) <= MOST_ENTRIES {
        return Ok(());
    }
    Err(SettingError::new(format!(
        "{x} entries of x, {y} of y and {rows} constraints are too many for dense matrices, which take {MOST_Y} entries \
         of y at most; use the estimator `bic-gaffa`"
    )))
}

impl<'p> Model<'p> {
    pub(crate) fn new(oracles: &'p Oracles<'p>) -> Checked<Self> {
        let problem = oracles.problem();
        check_size(problem)?;
        let start = Point { x: problem.start_x(), y: problem.start_y() };
        let (x_bounds, y_bounds) =
            (or_open(problem.x_bounds(), start.x.len()), or_open(problem.y_bounds(), start.y.len()));
        let ends = [&start.x, &start.y, x_bounds.min(), x_bounds.max(), y_bounds.min(), y_bounds.max()];
        let largest = ends
            .into_iter()
            .flatten()
            .filter(|end| end.is_finite())
            .fold(0.0, |most, end| end.abs().max(most));
        let sides = [Level::Upper, Level::Lower].map(|level| {
            let constraints = problem.constraints(level);
            Side {
                constraints,
                scale: 1.0,
                row_scales: vec![1.0; constraints.map_or(0, |own| own.relations().len())],
            }
        });
        let (gradients, form, reach) =
            (oracles.gradients()?, problem.form().unwrap_or_default(), RUNAWAY * (1.0 + largest));
        let mut model = Self {
            oracles,
            gradients,
            sides,
            form,
            start,
            x_bounds,
            y_bounds,
            reach,
            constant_hessian: OnceCell::new(),
        };
        model.choose_scales();
        Ok(model)
    }

    /// Goes by the median slope over a few points. A steep f stays as it is, since looser ties would admit wrong y.
    fn choose_scales(&mut self) {
        let bounds = self.bounds();
        let points = scatter(&self.start.joined().into(), closed(&bounds), 7, &mut Random::new(0, "scales"));
        let points = Vec::from_iter(points.iter().map(|z| self.point(z.flat())));
        let factor = |slopes: &mut dyn Iterator<Item = f64>, greatest: f64| {
            let mut slopes = Vec::from_iter(slopes.filter(|slope| slope.is_normal()));
            slopes.sort_by(f64::total_cmp);
            match slopes.get(slopes.len() / 2) {
                Some(&slope) if slope < LEAST_SLOPE => 1.0 / slope,
                Some(&slope) if slope > greatest => greatest / slope,
                _ => 1.0,
            }
        };
        for (index, level) in [Level::Upper, Level::Lower].into_iter().enumerate() {
            let slope = |point| {
                max_norm(&if index == 0 { self.gradient(level, point) } else { self.lower_slope(point) })
            };
            self.sides[index].scale = factor(&mut points.iter().map(slope), f64::INFINITY);
            let norms =
                |point| Vec::from_iter(self.rows(level, point).gradients.chunks(self.size()).map(max_norm));
            let norms = Vec::from_iter(points.iter().map(norms));
            self.sides[index].row_scales = (0..norms[0].len())
                .map(|row| factor(&mut norms.iter().map(|own| own[row]), GREATEST_SLOPE))
                .collect();
        }
    }

    /// Takes the run's bounds on x, which a regularizer may have narrowed.
    pub(crate) fn bound_x(&mut self, bounds: Option<&Bounds>) {
        self.x_bounds = or_open(bounds, self.start.x.len());
    }

    fn side(&self, level: Level) -> &Side<'p> {
        &self.sides[usize::from(level == Level::Lower)]
    }

    /// The entries of x and y together.
    pub(crate) fn size(&self) -> usize {
        self.start.x.len() + self.start.y.len()
    }

    /// The x and y with which z begins.
    pub(crate) fn point(&self, z: &[f64]) -> Point {
        let (x, y) = z[..self.size()].split_at(self.start.x.len());
        Point { x: x.to_vec().into(), y: y.to_vec().into() }
    }

    /// The bounds on x and y together.
    pub(crate) fn bounds(&self) -> Bounds {
        let (x, y) = (&self.x_bounds, &self.y_bounds);
        between([x.min().flat(), y.min().flat()].concat(), [x.max().flat(), y.max().flat()].concat())
    }

    /// The factor on a level's objective.
    pub(crate) fn scale(&self, level: Level) -> f64 {
        self.side(level).scale
    }

    /// What turns a row's multiplier into the problem's units.
    pub(crate) fn multiplier_unit(&self, level: Level, row: usize) -> f64 {
        self.side(level).row_scales[row] / self.scale(level)
    }

    pub(crate) fn value(&self, level: Level, Point { x, y }: &Point) -> f64 {
        self.scale(level) * self.gradients.value(level, x, y)
    }

    /// The gradient in x and y.
    pub(crate) fn gradient(&self, level: Level, Point { x, y }: &Point) -> Vec<f64> {
        let (mut in_x, mut in_y) = (x.clone(), y.clone());
        self.gradients.gradient_x(level, x, y, &mut in_x);
        self.gradients.gradient_y(level, x, y, &mut in_y);
        in_x.iter().chain(&in_y).map(|entry| self.scale(level) * entry).collect()
    }

    /// The gradient of f in y.
    pub(crate) fn lower_slope(&self, Point { x, y }: &Point) -> Vec<f64> {
        let mut slope = y.clone();
        self.gradients.gradient_y(Level::Lower, x, y, &mut slope);
        slope.iter().map(|entry| self.scale(Level::Lower) * entry).collect()
    }

    pub(crate) fn relations(&self, level: Level) -> &'p [Relation] {
        self.side(level).constraints.map_or(&[], |own| own.relations())
    }

    pub(crate) fn row_name(&self, level: Level, row: usize) -> String {
        self.side(level).constraints.map(|own| own.name(row)).unwrap_or_default()
    }

    pub(crate) fn row_values(&self, level: Level, Point { x, y }: &Point) -> Vec<f64> {
        let Side { constraints, row_scales, .. } = self.side(level);
        let mut values = vec![0.0; row_scales.len()];
        constraints.inspect(|own| own.values(x, y, &mut values));
        values.iter_mut().zip(row_scales).for_each(|(value, scale)| *value *= scale);
        values
    }

    /// A level's constraints, with their gradients in x and y.
    pub(crate) fn rows(&self, level: Level, point: &Point) -> Rows {
        let (Side { constraints, row_scales, .. }, width) = (self.side(level), self.size());
        let mut gradients = vec![0.0; row_scales.len() * width];
        constraints.inspect(|own| own.jacobian(&point.x, &point.y, &mut gradients));
        for (row, scale) in gradients.chunks_mut(width).zip(row_scales) {
            row.iter_mut().for_each(|entry| *entry *= scale);
        }
        Rows {
            width,
            gradients,
            values: self.row_values(level, point),
            relations: self.relations(level).to_vec(),
        }
    }

    /// All that binds the follower: the lower rows, and then the bounds on y.
    pub(crate) fn follower_rows(&self, point: &Point) -> Rows {
        let mut rows = self.rows(Level::Lower, point);
        rows.push_bounds(&self.y_bounds, point.y.flat(), point.x.len());
        rows
    }

    /// The row of a level that fails most, with its violation, unless all hold.
    pub(crate) fn broken_row(&self, level: Level, point: &Point) -> Option<(usize, f64)> {
        let (values, relations) = (self.row_values(level, point), self.relations(level));
        let violations = relations.iter().zip(values).map(|(relation, value)| relation.violation(value));
        let mut broken = Vec::from_iter(violations.enumerate().filter(|&(_, own)| own > HOLDS));
        if !broken.is_empty() {
            let (rows, size) = (self.rows(level, point), max_norm(&point.joined()));
            let rounding =
                |row| Some(ROUNDING * max_norm(rows.gradient(row)) * size).filter(|own| own.is_finite());
            broken.retain(|&(row, violation)| violation > HOLDS + rounding(row).unwrap_or(0.0));
        }
        broken.into_iter().max_by(|a, b| a.1.total_cmp(&b.1))
    }

    /// The difference within which values of an objective near this point are the same. It does not grow with a
    /// constant term, beyond rounding.
    pub(crate) fn tie(&self, level: Level, point: &Point, value: f64) -> f64 {
        let change = match level {
            Level::Upper => max_norm(&self.gradient(level, point)) * (1.0 + max_norm(&point.joined())),
            Level::Lower => max_norm(&self.lower_slope(point)) * (1.0 + point.y.max_norm()),
        };
        TIE[0] + TIE[1] * value.abs().min(change) + ROUNDING * value.abs()
    }

    /// For each direction of y, the derivative along it of the gradient of the follower's Lagrangian: in x and y, or
    /// in y alone. Multipliers beyond the lower rows are those of bounds, which do not bend.
    pub(crate) fn second_products(
        &self,
        point: &Point,
        multipliers: &[f64],
        directions: impl Iterator<Item = Vector>,
        with_x: bool,
    ) -> Vec<f64> {
        self.products_by(self.oracles, point, multipliers, directions, with_x)
    }

    fn products_by(
        &self,
        oracles: &Oracles<'_>,
        Point { x, y }: &Point,
        multipliers: &[f64],
        directions: impl Iterator<Item = Vector>,
        with_x: bool,
    ) -> Vec<f64> {
        let Side { constraints, scale, row_scales } = self.side(Level::Lower);
        let weights =
            Vec::from_iter(multipliers.iter().zip(row_scales).map(|(multiplier, scale)| multiplier * scale));
        let are_flat = self.form.is_linear_quadratic || (self.form.is_lower_quadratic && !with_x);
        let bending = constraints.filter(|_| !are_flat && dot(&weights, &weights) != 0.0);
        let mut curvature = oracles.curvature(Level::Lower).expect("the problem has gradients");
        curvature.move_to(x, y);
        let (mut in_x, mut in_y, mut of_rows) = (x.clone(), y.clone(), vec![0.0; self.size()]);
        let (mut products, first) = (Vec::new(), if with_x { 0 } else { x.len() });
        for direction in directions {
            let start = products.len();
            if with_x {
                curvature.cross_product(&direction, &mut in_x);
            }
            curvature.hessian_product(&direction, &mut in_y);
            products.extend(in_x.iter().chain(&in_y).skip(first).map(|entry| scale * entry));
            if let Some(rows) = bending {
                rows.second_product(x, y, &weights, &direction, &mut of_rows);
                add_scaled(&mut products[start..], 1.0, &of_rows[first..]);
            }
        }
        products
    }

    /// The unit vectors of y.
    pub(crate) fn axes(&self) -> impl Iterator<Item = Vector> {
        let size = self.start.y.len();
        (0..size).map(move |axis| Vector::from_shape_fn(size, |i| f64::from(i == axis)))
    }

    /// The Hessian in y of the follower's Lagrangian.
    pub(crate) fn lower_hessian(&self, point: &Point, multipliers: &[f64]) -> Vec<f64> {
        if !self.form.is_linear_quadratic {
            return self.second_products(point, multipliers, self.axes(), false);
        }
        // Not counted, or a resumed run would count it twice.
        let once =
            || self.products_by(&Oracles::new(self.oracles.problem()), &self.start, &[], self.axes(), false);
        self.constant_hessian.get_or_init(once).clone()
    }
}
