//! The steps of `bic-gaffa` that its settings leave out, from the curvature of the gap in each variable.

use bilevel_core::setting::Positive;
use bilevel_core::{DerivedSteps, Failure, Level, Random, State, Stateful, Vector, VectorExt};

use super::lagrangian::Lagrangian;

/// g1 over 1/L. A larger one has less bias, and shorter steps for x and z.
const SMOOTHING: f64 = 4.0;
/// The first penalty over L_F/L.
const FIRST_PENALTY: f64 = 10.0;
/// Curvatures are measured when the count of steps doubles, and at least this often.
const PERIOD: usize = 512;
/// x sets off over about this many steps. Until y and z have caught up, its direction is their lag times c.
const WARM_UP: f64 = 100.0;
const POWER_STEPS: usize = 12;
/// The relative step that differences a gradient.
const PROBE: f64 = 1e-6;

/// The values that the settings give.
#[derive(Clone, Copy)]
pub(super) struct Given {
    pub(super) theta_step: Option<Positive>,
    pub(super) y_step: Option<Positive>,
    pub(super) z_step: Option<Positive>,
    pub(super) g1: Option<Positive>,
    pub(super) g2: Option<Positive>,
    pub(super) penalty: Option<Positive>,
    pub(super) power: f64,
}

pub(super) struct Steps {
    pub(super) c: f64,
    pub(super) g1: f64,
    pub(super) g2: f64,
    pub(super) theta_step: f64,
    pub(super) y_step: f64,
    pub(super) z_step: f64,
    pub(super) x_step: Option<f64>,
}

pub(super) struct Rule {
    given: Given,
    taken: usize,
    /// The norms of L_yy, F_yy and F_xx, and the squared norms of L_xy, C_x and C_y.
    norms: [f64; 6],
    first_penalty: f64,
    /// Factors on the derived steps for y, theta and z, and on that for x.
    caution: [f64; 2],
}

/// The norm of a symmetric map, by the power method.
fn norm(size: usize, map: impl Fn(&Vector) -> Vector) -> f64 {
    let (mut v, mut length) = (Random::new(0, "norms").normal_array(size), 0.0);
    for _ in 0..POWER_STEPS {
        v = map(&(&v / v.norm()));
        length = v.norm();
        if !length.is_normal() {
            return 0.0;
        }
    }
    length
}

/// The derivative of a function at a point, along v.
fn along(point: &Vector, v: &Vector, function: impl Fn(&Vector) -> Vector) -> Vector {
    let step = PROBE * (1.0 + point.max_norm()) / v.max_norm().max(f64::MIN_POSITIVE.sqrt());
    let here = function(point);
    // One side may be outside the domain, as at a bound.
    let slopes = [step, -step].map(|step| (function(&(point + step * v)) - &here) / step);
    slopes.into_iter().find(Vector::is_finite).unwrap_or(0.0 * here)
}

impl Rule {
    pub(super) fn new(given: Given) -> Self {
        Self { given, taken: 0, norms: [0.0; 6], first_penalty: 0.0, caution: [1.0; 2] }
    }

    /// Whether this is the first step of a run that is not to be the published algorithm.
    pub(super) fn wants_warm_start(&self) -> bool {
        self.taken == 0 && self.given.y_step.is_none()
    }

    /// Counts the steps from 0 again, and forgets what it measured on the way here.
    pub(super) fn restart(&mut self) {
        *self = Self { caution: self.caution, ..Self::new(self.given) };
    }

    fn measure(&mut self, problem: &Lagrangian<'_>, x: &Vector, y: &Vector, z: &Vector) {
        let part = |[in_x, in_y]: [Vector; 2], is_y: bool| if is_y { in_y } else { in_x };
        let lower = |x: &Vector, y: &Vector, is_y| part(problem.lower(x, y, z), is_y);
        let upper = |x: &Vector, y: &Vector, is_y| part(problem.objective(Level::Upper, x, y), is_y);
        let rows = |weights: &Vector, is_y| part(problem.weighted_rows(x, y, weights), is_y);
        // A linear function has no curvature, but its slope still sets a scale.
        let or_slope =
            |bend: f64, slope: Vector| if bend > 0.0 { bend } else { slope.norm() / (1.0 + y.norm()) };
        let measured = [
            or_slope(norm(y.len(), |v| along(y, v, |y| lower(x, y, true))), lower(x, y, true)),
            or_slope(norm(y.len(), |v| along(y, v, |y| upper(x, y, true))), upper(x, y, true)),
            norm(x.len(), |u| along(x, u, |x| upper(x, y, false))),
            norm(x.len(), |u| along(y, &along(x, u, |x| lower(x, y, true)), |y| lower(x, y, false))),
            norm(x.len(), |u| rows(&along(x, u, |x| problem.row_values(x, y)), false)),
            norm(y.len(), |v| rows(&along(y, v, |y| problem.row_values(x, y)), true)),
        ];
        // One flat spot must not lengthen a step by much.
        self.norms = std::array::from_fn(|i| measured[i].max(self.norms[i] / 2.0));
    }

    /// The steps of the next iteration.
    pub(super) fn next(
        &mut self,
        problem: &Lagrangian<'_>,
        x: &Vector,
        y: &Vector,
        z: &Vector,
    ) -> Result<Steps, Failure> {
        if self.taken.is_multiple_of(PERIOD) || self.taken.is_power_of_two() {
            self.measure(problem, x, y, z);
        }
        if !self.norms.iter().all(|own| own.is_finite()) {
            return Err(Failure::NonFinite("a gradient"));
        }
        self.taken += 1;
        let (given, [lower, upper_y, upper_x, cross, rows_x, rows_y]) = (self.given, self.norms);
        let lower = if lower > 0.0 { lower } else { 1.0 };
        let or = |given: Option<Positive>, derived: f64| given.map_or(derived, Positive::get);

        if self.first_penalty == 0.0 {
            self.first_penalty =
                or(given.penalty, FIRST_PENALTY * if upper_y > 0.0 { upper_y / lower } else { 1.0 });
        }
        let c = self.first_penalty * (self.taken as f64).powf(given.power);
        let g1 = or(given.g1, SMOOTHING / lower);
        let g2 = or(given.g2, if rows_y > 0.0 { lower / rows_y } else { 1.0 });
        let x_curvature = g1 * (cross + g2 * g2 * rows_x * rows_y) + g2 * rows_x + upper_x / c;
        let warmth = (1.0 + WARM_UP / self.taken as f64).powi(-4);
        Ok(Steps {
            c,
            g1,
            g2,
            theta_step: or(given.theta_step, self.caution[0] / (lower + 1.0 / g1)),
            y_step: or(given.y_step, self.caution[0] / (lower + g2 * rows_y + upper_y / c)),
            z_step: or(given.z_step.or(given.y_step), self.caution[0] / (1.0 / g2 + g1 * rows_y)),
            x_step: Some(warmth * self.caution[1] / x_curvature).filter(|step| step.is_finite()),
        })
    }
}

impl DerivedSteps for Rule {
    fn back_off(&mut self) -> bool {
        self.caution[0] /= 2.0;
        self.given.theta_step.and(self.given.y_step).is_none()
    }

    fn slow_down(&mut self) -> bool {
        self.caution[1] /= 2.0;
        true
    }
}

impl Stateful for Rule {
    fn state(&mut self, state: &mut State<'_>) {
        state.count("gaffa.taken", &mut self.taken).numbers("gaffa.norms", &mut self.norms);
        state
            .number("gaffa.first_penalty", &mut self.first_penalty)
            .numbers("gaffa.caution", &mut self.caution);
    }
}
