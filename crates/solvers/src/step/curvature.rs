//! The curvatures in y from which every step is derived, measured as the run goes.

use bilevel_core::{Checked, Convexity, Curvature, Failure, Level, Oracles, Problem, State, Stateful};
use bilevel_core::{Vector, VectorExt};
use bilevel_linalg::{Spectrum, preconditioned_eigenvalues};

use super::staleness::Staleness;
use crate::inner::LowerObjective;
use crate::metric::{LANCZOS_STEPS, Metric};

/// Lanczos steps for a norm alone, and to look for a flat or negative direction.
const NORM_STEPS: usize = 5;
const THOROUGH_STEPS: usize = 200;
/// Lanczos approaches a norm from below, and curvature changes between measurements.
const MARGIN: f64 = 1.1;
/// Curvature below this share of what it is compared with counts as none.
const FLAT: f64 = 1e-13;
/// The condition number that is taken where f is not strongly convex, which gives a moderate momentum.
const NOMINAL_CONDITION: f64 = 100.0;
/// Beyond this one, a momentum would ring for longer than x can wait.
const WORST_CONDITION: f64 = 1e4;
/// The factor by which a preconditioner must lower the condition number, to be worth its cost.
const WORTH_PRECONDITIONING: f64 = 2.0;
/// What the trackers that this one replaces have saved: their spectra, their scales, and when these were due.
pub(super) const RETIRED: [[&str; 5]; 3] = [
    ["caution", "least", "greatest", "bound", "covered_bound"],
    ["lower_smoothness", "upper_smoothness", "least_curvature", "scale_caution", "scale_steps"],
    ["measured_at", "measured_in_call", "scales_due", "swings", "last_mapping"],
];

/// Estimates mu, L and L_F, in the [`Metric`] of the steps.
///
/// A solve takes the problem's own bounds, which hold for every y. Single steps follow the local curvature, which
/// for a softmax is often a tenth of the bound.
pub struct CurvatureEstimator<'p> {
    problem: &'p dyn Problem,
    /// Absent where the problem has values alone.
    derivatives: Option<Derivatives<'p>>,
    pub(super) metric: Metric<'p>,
    /// The least curvature of f, which may be 0 or negative, and L, which is 0 until it has been measured.
    lower: Spectrum,
    upper: f64,
    /// The curvature of `|y|^2 / 2`, which is 1 unless there is a preconditioner.
    pub(super) ridge: f64,
    /// A factor on L and L_F that doubles each time the run has to back off.
    safety_factor: f64,
    /// The problem's own bound on L at the first measurement.
    first_bound: f64,
    /// Whether that bound has changed with x, as it does where x holds the logarithms of penalties.
    pub(super) follows_x: bool,
    pub(super) staleness: Staleness,
    /// mu of the whole objective, and the call in which it was found.
    whole_least: f64,
    surveyed_in_call: usize,
}

struct Derivatives<'p> {
    objective: LowerObjective<'p>,
    of_lower: Box<dyn Curvature + 'p>,
    of_upper: Box<dyn Curvature + 'p>,
}

impl<'p> CurvatureEstimator<'p> {
    /// For a problem with gradients.
    pub fn new(oracles: &'p Oracles<'p>) -> Checked<Self> {
        let (problem, objective) = (oracles.problem(), LowerObjective::new(oracles)?);
        let (of_lower, of_upper) = (oracles.curvature(Level::Lower)?, oracles.curvature(Level::Upper)?);
        let mut estimator = Self::without_derivatives(problem);
        // A prox in another metric is no longer the problem's own.
        if problem.second_order().is_some() && objective.is_smooth() {
            estimator.metric = Metric::switchable(problem, oracles.curvature(Level::Lower)?);
        }
        Ok(Self { derivatives: Some(Derivatives { objective, of_lower, of_upper }), ..estimator })
    }

    pub(super) fn without_derivatives(problem: &'p dyn Problem) -> Self {
        Self {
            problem,
            derivatives: None,
            metric: Metric::default(),
            lower: Spectrum::default(),
            upper: 0.0,
            ridge: 1.0,
            safety_factor: 1.0,
            first_bound: 0.0,
            follows_x: false,
            whole_least: f64::NEG_INFINITY,
            surveyed_in_call: 0,
            staleness: Staleness::new(problem),
        }
    }

    /// The second derivatives of f, for the caller's own products. Any measurement moves them.
    pub fn hessian(&mut self) -> &mut (dyn Curvature + 'p) {
        &mut *self.derivatives().of_lower
    }

    /// The relative error that rounding may leave in a sum of the oracles' answers.
    pub fn rounding(&self) -> f64 {
        10.0 * self.problem.hints().epsilon
    }

    /// Halves every step that is derived from now on.
    pub fn back_off(&mut self) {
        self.safety_factor *= 2.0;
    }

    /// Fails if a lower problem of unknown shape has a singular or indefinite Hessian at (x, y). A solve alone can
    /// miss that: it sees only the directions that its right-hand side reaches. Gradient steps feel the units of y,
    /// but a method that `is_preconditioned` does not.
    pub fn confirm_strong_convexity(
        &mut self,
        x: &Vector,
        y: &Vector,
        is_preconditioned: bool,
    ) -> Result<(), Failure> {
        if self.problem.convexity() != Convexity::Unknown || self.derivatives.is_none() {
            return Ok(());
        }
        if is_preconditioned {
            self.metric.precondition_at(x, y);
        }
        let Spectrum { least, greatest } = finite(self.spectrum(Level::Lower, x, y, THOROUGH_STEPS))?;
        match FLAT * greatest.abs() {
            flat if least < -flat => Err(Failure::Indefinite),
            flat if least <= flat => Err(Failure::Singular),
            _ => Ok(()),
        }
    }

    /// mu and L for a solve from (x, y), both above 0: the problem's own where it knows them, and else measured.
    pub(crate) fn bounds(&mut self, x: &Vector, y: &Vector) -> Result<Spectrum, Failure> {
        let known = self.problem.constants(x);
        let (least, greatest) = match (known.strong_convexity, known.lower_smoothness) {
            (Some(least), Some(greatest)) => (least, greatest),
            (least, greatest) => {
                let measured = self.local(x, y)?;
                (least.unwrap_or(measured.least), greatest.unwrap_or(norm(measured)))
            }
        };
        if greatest <= 0.0 {
            return Err(Failure::Singular);
        }
        let least = if least > FLAT * greatest { least } else { greatest / NOMINAL_CONDITION };
        Ok(Spectrum { least, greatest: self.safety_factor * greatest })
    }

    /// The ends of the spectrum of `H` at (x, y), from inside.
    pub(crate) fn local(&mut self, x: &Vector, y: &Vector) -> Result<Spectrum, Failure> {
        finite(self.spectrum(Level::Lower, x, y, LANCZOS_STEPS))
    }

    /// L, as last measured.
    pub(super) fn smoothness(&self) -> f64 {
        self.safety_factor * self.lower.greatest
    }

    /// L_F, as last measured on the whole objectives.
    pub(super) fn upper_smoothness(&self) -> f64 {
        self.safety_factor * self.upper
    }

    /// How negative the least curvature of f is, or 0.
    pub(super) fn weak_convexity(&self) -> f64 {
        if self.problem.convexity().is_convex() { 0.0 } else { (-self.lower.least).max(0.0) }
    }

    /// kappa, from 1 up.
    pub(super) fn condition(&self) -> f64 {
        let Spectrum { least, greatest } = self.lower;
        let condition = if least > FLAT * greatest { greatest / least } else { NOMINAL_CONDITION };
        if greatest == 0.0 { 1.0 } else { self.safety_factor * condition.clamp(1.0, WORST_CONDITION) }
    }

    /// Raises L to a curvature that a step has met.
    pub(super) fn meet(&mut self, curvature: f64) {
        self.lower.greatest = self.lower.greatest.max(MARGIN * curvature);
    }

    /// Counts a call, and says whether to measure in it.
    pub(super) fn is_due(&mut self, x: &Vector) -> bool {
        self.metric.prepare();
        let bound = self.problem.constants(x).lower_smoothness.unwrap_or(0.0);
        if self.lower.greatest == 0.0 {
            self.first_bound = bound;
        }
        self.follows_x = bound != self.first_bound;
        self.staleness.is_due(x, self.lower.greatest == 0.0, self.follows_x)
    }

    /// Brings the metric up to date. Unless the caller says if it is `wanted`, it preconditions once that pays.
    ///
    /// Now and then it also finds mu of the whole objective, of which a part, such as a batch, shows too little.
    pub(super) fn choose_metric(&mut self, x: &Vector, y: &Vector, wanted: Option<bool>, is_part: bool) {
        let (was_on, is_due) =
            (self.metric.is_preconditioned(), self.staleness.calls >= 4 * self.surveyed_in_call);
        let is_on = wanted.unwrap_or(was_on || is_due) && self.metric.precondition_at(x, y);
        let is_trial = is_on && !was_on && wanted.is_none();
        if is_due && (is_trial || (is_part && self.derivatives.is_some())) {
            let share = |Spectrum { least, greatest }| least.max(FLAT * greatest) / greatest;
            let mut whole = self.spectrum(Level::Lower, x, y, LANCZOS_STEPS);
            if is_trial {
                let is_sound = self.descends(x, y, 1.0 / norm(whole));
                self.metric.switch(false);
                let plain = self.spectrum(Level::Lower, x, y, LANCZOS_STEPS);
                let pays = is_sound && share(whole) >= WORTH_PRECONDITIONING * share(plain);
                self.metric.switch(pays);
                whole = if pays { whole } else { plain };
            }
            (self.whole_least, self.surveyed_in_call) = (whole.least, self.staleness.calls);
        }
        if self.metric.is_preconditioned() && !was_on {
            self.lower.greatest = 0.0;
        }
    }

    /// Whether a step lowers f. At a flat spot, the inverse Hessian would throw y far beyond where that holds.
    fn descends(&mut self, x: &Vector, y: &Vector, step: f64) -> bool {
        let (f, mut gradient, mut stepped) = (self.objective().gradients, y.clone(), y.clone());
        let value = f.value_and_gradient_y(Level::Lower, x, y, &mut gradient);
        self.metric.descend(&mut stepped, step, &gradient);
        f.value(Level::Lower, x, &stepped) <= value + self.rounding() * value.abs()
    }

    /// Takes in a spectrum that the method has measured in its own way.
    pub(super) fn take_in(&mut self, measured: Spectrum) -> Result<(), Failure> {
        // One flat spot or one lucky batch must not lengthen the steps at once.
        let greatest = norm(finite(measured)?).max(self.lower.greatest / 2.0);
        let greatest = [greatest, self.first_bound].into_iter().find(|&norm| norm > 0.0);
        let least = measured.least.max(self.whole_least);
        self.lower = Spectrum { least, greatest: greatest.ok_or(Failure::Singular)? };
        Ok(())
    }

    /// Measures both objectives at (x, y). Where a Hessian is flat or undefined, gradients stand in for it.
    pub(super) fn measure(&mut self, x: &Vector, y: &Vector) -> Result<(), Failure> {
        let lower = self.local(x, y).unwrap_or_default();
        let upper = finite(self.spectrum(Level::Upper, x, y, NORM_STEPS)).unwrap_or_default();
        let (objective, mut gradient, mut pull) = (self.objective(), y.clone(), y.clone());
        objective.gradients.gradient_y(Level::Lower, x, y, &mut gradient);
        objective.gradients.gradient_y(Level::Upper, x, y, &mut pull);
        if !gradient.is_finite() {
            return Err(Failure::NonFinite("the lower objective"));
        }
        // A linear objective has no curvature, but its slope still sets a scale.
        let or_slope = |curvature: f64, gradient: &Vector| {
            let mut scaled = gradient.clone();
            self.metric.apply(&mut scaled);
            let slope = scaled.max_norm() / (1.0 + y.max_norm());
            if curvature > FLAT.sqrt() * slope { curvature } else { slope }
        };
        let known =
            Some(self.problem.constants(x)).filter(|_| !self.metric.is_preconditioned()).unwrap_or_default();
        let within = |spectrum, bound: Option<f64>| norm(spectrum).min(bound.unwrap_or(f64::INFINITY));
        let upper = or_slope(within(upper, known.upper_smoothness), &pull);
        let mut greatest = within(lower, known.lower_smoothness);
        let secant = |along: &Vector, step: f64| self.secant(objective, [x, y, &gradient], along, step);
        if self.lower.greatest == 0.0 && upper > 0.0 {
            // F may pull y about this far, perhaps out of a flat start.
            let pulled = secant(&pull, 1.0 / (3.0 * upper));
            greatest = if pulled.is_finite() { pulled } else { 0.0 }.max(greatest);
        }
        let greatest =
            [or_slope(greatest, &gradient), self.lower.greatest].into_iter().find(|&own| own > 0.0);
        let mut greatest = greatest.unwrap_or(1.0).max(2.0 * objective.weak_convexity());
        // L must hold over the step that it allows.
        for _ in 0..f64::MANTISSA_DIGITS {
            if secant(&gradient, 1.0 / greatest) <= MARGIN * greatest {
                break;
            }
            greatest *= 2.0;
        }
        self.lower = Spectrum { least: lower.least, greatest };
        self.staleness.measured_y.assign(y);
        if self.metric.is_preconditioned() {
            let scale = |residual: &mut Vector| self.metric.apply(residual);
            self.ridge = norm(preconditioned_eigenvalues(y.len(), NORM_STEPS, |v, out| out.assign(v), scale));
        }
        self.upper = if upper > 0.0 { upper } else { FLAT.sqrt() * greatest };
        Ok(())
    }

    fn spectrum(&mut self, level: Level, x: &Vector, y: &Vector, steps: usize) -> Spectrum {
        let (metric, Derivatives { of_lower, of_upper, .. }) = (self.metric.clone(), self.derivatives());
        let curvature = if level == Level::Lower { of_lower } else { of_upper };
        curvature.move_to(x, y);
        let product = |v: &Vector, out: &mut Vector| curvature.hessian_product(v, out);
        preconditioned_eigenvalues(y.len(), steps, product, |residual| metric.apply(residual))
    }

    pub(super) fn objective(&mut self) -> LowerObjective<'p> {
        self.derivatives().objective
    }

    fn derivatives(&mut self) -> &mut Derivatives<'p> {
        self.derivatives.as_mut().expect("a rule for values alone is told the curvature by its method")
    }

    /// The mean curvature of f over a step from y, where its gradient is `f_y`. Over a tiny distance it errs low.
    fn secant(&self, f: LowerObjective<'_>, [x, y, f_y]: [&Vector; 3], along: &Vector, step: f64) -> f64 {
        let [mut scaled, mut other, mut change] = [(); 3].map(|()| along.clone());
        self.metric.apply(&mut scaled);
        f.descend(x, y, &scaled, step, &mut other);
        f.gradients.gradient_y(Level::Lower, x, &other, &mut change);
        change -= f_y;
        let stretch = if scaled == *along { 1.0 } else { along.dot(&scaled).sqrt() / scaled.norm() };
        let rounding = f64::EPSILON.powf(0.25) * y.norm();
        let distance = other.distance(y).max(rounding).max(f64::MIN_POSITIVE);
        self.metric.dot(&change, &change).sqrt() / (stretch * distance)
    }
}

fn norm(spectrum: Spectrum) -> f64 {
    MARGIN * spectrum.greatest.max(-spectrum.least)
}

fn finite(spectrum: Spectrum) -> Result<Spectrum, Failure> {
    let is_finite = (spectrum.least + spectrum.greatest).is_finite();
    if is_finite { Ok(spectrum) } else { Err(Failure::NonFinite("a Hessian product")) }
}

impl Stateful for CurvatureEstimator<'_> {
    fn state(&mut self, state: &mut State<'_>) {
        state.retired(RETIRED.as_flattened()).added(|state| {
            state.number("curvature.least", &mut self.lower.least);
            state.number("curvature.greatest", &mut self.lower.greatest);
            state.number("curvature.upper", &mut self.upper).number("curvature.ridge", &mut self.ridge);
            state.number("curvature.safety_factor", &mut self.safety_factor);
            state.number("curvature.first_bound", &mut self.first_bound);
            self.staleness.state(state);
            state.count("curvature.surveyed_in_call", &mut self.surveyed_in_call);
            state.number("curvature.whole_least", &mut self.whole_least);
            self.metric.state(state);
        });
    }
}
