//! One node's oracles.

use bilevel_core::{Checked, Curvature, Gradients, Level, Problem, SettingError, Vector, VectorExt, Work};
use bilevel_linalg::Spectrum;
use bilevel_solvers::Metric;

/// x, y and the adjoint v, or a direction for each.
#[derive(Clone)]
pub(crate) struct Triple {
    pub(crate) x: Vector,
    pub(crate) y: Vector,
    pub(crate) v: Vector,
}

impl Triple {
    /// The problem's start, with v = 0.
    pub(crate) fn start(problem: &dyn Problem) -> Self {
        let y = problem.start_y();
        Self { x: problem.start_x(), v: Vector::zeros(y.len()), y }
    }

    pub(crate) fn zeros_like(&self) -> Self {
        let [x, y, v] = [&self.x, &self.y, &self.v].map(|part| Vector::zeros(part.len()));
        Self { x, y, v }
    }

    /// Adds `other`, with a factor for each of x, y and v.
    pub(crate) fn add(&mut self, [on_x, on_y, on_v]: [f64; 3], other: &Self) {
        self.x.scaled_add(on_x, &other.x);
        self.y.scaled_add(on_y, &other.y);
        self.v.scaled_add(on_v, &other.v);
    }
}

/// Projects onto the ball of a radius, if one is given, and says whether that moved the point.
pub(crate) fn project(point: &mut Vector, radius: Option<f64>) -> bool {
    let excess = radius.map(|radius| point.norm() / radius).filter(|&excess| excess > 1.0);
    excess.inspect(|&excess| *point /= excess).is_some()
}

/// The derivatives of F_i and f_i, times a factor, with their calls counted.
pub(crate) struct Local<'p> {
    gradients: &'p dyn Gradients,
    curvature: Box<dyn Curvature + 'p>,
    /// Every node steps y and v in the same one.
    metric: Metric<'p>,
    factor: f64,
    sizes: (usize, usize),
    /// Those of F_i and of f_i.
    rows: [u64; 2],
    pub(crate) work: Work,
}

impl<'p> Local<'p> {
    pub(crate) fn new(shard: &'p dyn Problem, factor: f64, metric: Metric<'p>) -> Checked<Self> {
        let (gradients, second_order) = (shard.gradients().zip(shard.second_order())).ok_or_else(|| {
            SettingError::new("a node's problem needs gradients and Hessian-vector products")
        })?;
        let sizes = (shard.start_x().len(), shard.start_y().len());
        let curvature = second_order.curvature(Level::Lower);
        let rows = [Level::Upper, Level::Lower].map(|level| shard.rows(level).unwrap_or(0) as u64);
        Ok(Self { gradients, curvature, metric, factor, sizes, rows, work: Work::default() })
    }

    pub(crate) fn gradient_y(&mut self, level: Level, x: &Vector, y: &Vector) -> Vector {
        self.work.gradients += 1;
        self.work.samples += self.rows[usize::from(level == Level::Lower)];
        scaled(self.factor, y.len(), |out| self.gradients.gradient_y(level, x, y, out))
    }

    pub(crate) fn upper_gradient_x(&mut self, x: &Vector, y: &Vector) -> Vector {
        self.work.gradients += 1;
        self.work.samples += self.rows[0];
        scaled(self.factor, x.len(), |out| self.gradients.gradient_x(Level::Upper, x, y, out))
    }

    /// Sets the point of the products.
    pub(crate) fn move_to(&mut self, x: &Vector, y: &Vector) {
        self.curvature.move_to(x, y);
    }

    /// `H_i v`.
    pub(crate) fn hessian_product(&mut self, v: &Vector) -> Vector {
        self.work.hessian_products += 1;
        self.work.samples += self.rows[1];
        scaled(self.factor, self.sizes.1, |out| self.curvature.hessian_product(v, out))
    }

    /// `J_i v`.
    pub(crate) fn cross_product(&mut self, v: &Vector) -> Vector {
        self.work.cross_products += 1;
        self.work.samples += self.rows[1];
        scaled(self.factor, self.sizes.0, |out| self.curvature.cross_product(v, out))
    }

    /// A direction for y or v, in the metric of their steps.
    pub(crate) fn in_metric(&mut self, direction: impl FnOnce(&mut Self) -> Vector) -> Vector {
        let mut direction = direction(self);
        self.metric.apply(&mut direction);
        direction
    }

    /// SOBA's directions at a point. That for v has SOBA's sign, the opposite of the survey's.
    pub(crate) fn directions(&mut self, Triple { x, y, v }: &Triple) -> Triple {
        self.move_to(x, y);
        Triple {
            y: self.in_metric(|own| own.gradient_y(Level::Lower, x, y)), // (4.4)
            v: self.in_metric(|own| own.hessian_product(v) - own.gradient_y(Level::Upper, x, y)), // (4.5)
            x: self.upper_gradient_x(x, y) - self.cross_product(v),      // (4.6)
        }
    }

    pub(crate) fn spectrum(&mut self, x: &Vector, y: &Vector) -> Spectrum {
        self.move_to(x, y);
        self.metric.clone().spectrum(y.len(), |v, out| *out = self.hessian_product(v))
    }
}

fn scaled(factor: f64, size: usize, write: impl FnOnce(&mut Vector)) -> Vector {
    let mut out = Vector::zeros(size);
    write(&mut out);
    out * factor
}
