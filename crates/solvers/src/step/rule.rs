//! The steps of a method that moves y a little in each call.

use bilevel_core::setting::{Count, Fraction, Positive};
use bilevel_core::{Checked, Context, DerivedSteps, Estimate, Failure, Oracles, Problem, Quality, State};
use bilevel_core::{Stateful, TuningOptions, Vector};
use bilevel_linalg::Spectrum;
use toml::{Table, Value};

use super::curvature::{CurvatureEstimator, RETIRED};
use super::decay::Decay;
use super::keys::{Keys, Kind, StepKey, round};
use super::outer::OuterStepRule;
use crate::inner::{ProxIterate, Step};
use crate::metric::Metric;
use crate::sampler::Sampler;

/// x does not wait for the slowest directions of y, which seldom matter to it. Where they do, its own rule finds out.
const LONGEST_LAG: f64 = 16.0;
/// The share of its error that a series or an unroll of derived length may leave: at best, and beside noise or
/// while the hypergradient is at its largest.
const BIAS: f64 = 1e-7;
const NOISY_BIAS: f64 = 2e-2;
/// A derived length is at most this in the first call, when x is far off anyway. The limit grows as the cube root of k.
const FIRST_LENGTH: f64 = 20.0;
/// The iterations of a run without limits are this over the size of x and y, within the next two.
const WORK: usize = 20_000_000;
const FEWEST_ITERATIONS: usize = 300;
const MOST_ITERATIONS: usize = 20_000;

/// The iterations of a single-loop method on minibatches or a network: about 80 passes over a large data set.
pub const USUAL_ITERATIONS: usize = 5000;

/// Gives a method its steps on y and on the adjoint, and suggests one for x.
///
/// When the method is built, name each setting with [`key`](Self::key). In each call, [`measure`](Self::measure),
/// ask for the steps, and end with [`report`](Self::report). Return the rule from
/// [`Estimator::derived_steps`](bilevel_core::Estimator::derived_steps), and name it in the method's state.
///
/// Unless a step size is given, the steps are taken in the problem's [`Metric`] where that is better conditioned.
pub struct StepRule<'p> {
    pub(super) problem: &'p dyn Problem,
    pub(super) curvature: CurvatureEstimator<'p>,
    outer: OuterStepRule,
    decay: Decay,
    keys: Keys,
    /// Whether any key is left out. If none is, nothing is measured.
    pub(super) derives: bool,
    /// Whether to precondition, unless that is for the rule to find out.
    precondition: Option<bool>,
    pub(super) has_given_step: bool,
    /// The cost of a call, in those of MEHA.
    cost: usize,
    derives_x_step: bool,
    /// A call's progress on y in steps of 1/L, and the calls after which the method has seen everything once.
    progress: f64,
    round: f64,
    /// The batches that hold all rows.
    pass: f64,
    /// The momentum of the latest step.
    momentum: f64,
    calls: usize,
    /// The share of its largest norm to which the gradient mapping in x has fallen, without its dips.
    pub(super) gradient_share: f64,
    /// The condition number that recent series have met. F_y need not reach the flattest directions.
    met_condition: f64,
}

impl<'p> StepRule<'p> {
    /// The rule of a method that takes one step of 1/L in each call, on a problem with gradients.
    pub fn new(oracles: &'p Oracles<'p>, context: &Context) -> Checked<Self> {
        let precondition = context.input::<TuningOptions>().and_then(|options| options.precondition);
        let curvature = CurvatureEstimator::new(oracles)?;
        Ok(Self { curvature, precondition, ..Self::for_values(oracles.problem()) })
    }

    /// The rule of a method that uses values alone. It must use [`measure_by`](Self::measure_by), and no iterates.
    pub fn for_values(problem: &'p dyn Problem) -> Self {
        Self {
            problem,
            curvature: CurvatureEstimator::without_derivatives(problem),
            outer: OuterStepRule::new(problem),
            decay: Decay::NONE,
            keys: Keys::default(),
            derives: false,
            precondition: None,
            has_given_step: false,
            cost: 1,
            derives_x_step: true,
            progress: 1.0,
            round: 1.0,
            pass: 1.0,
            momentum: 0.0,
            calls: 0,
            gradient_share: 1.0,
            met_condition: f64::INFINITY,
        }
    }

    /// Says that a call costs about this many of MEHA's, for [`usual_iterations`](Self::usual_iterations).
    #[must_use]
    pub fn costing(self, cost: usize) -> Self {
        Self { cost: cost.max(1), ..self }
    }

    /// Makes the steps of [`step`](Self::step) decay.
    #[must_use]
    pub fn decaying(self, decay: Decay) -> Self {
        Self { decay, ..self }
    }

    /// Names the setting of a step size, or of anything else whose meaning depends on the units of y.
    pub fn key(&mut self, name: &'static str, given: Option<Positive>) -> StepKey {
        self.add_key(name, Kind::Step, given.map(Positive::get))
    }

    /// Names the setting of a curvature.
    pub fn curvature_key(&mut self, name: &'static str, given: Option<Positive>) -> StepKey {
        self.add_key(name, Kind::Bound, given.map(Positive::get))
    }

    /// Names the setting of a number of steps or terms.
    pub fn length_key(&mut self, name: &'static str, given: Option<Count>) -> StepKey {
        self.add_key(name, Kind::Length, given.map(|count| count.get() as f64))
    }

    /// Names the setting `momentum`, after the step sizes. A size that is given alone means plain steps, as the papers
    /// print them: a derived momentum might not be stable with it.
    pub fn momentum_key(&mut self, given: Option<Fraction>) -> StepKey {
        self.plain_key("momentum", given.map(Fraction::get).or(self.has_given_step.then_some(0.0)))
    }

    /// Names a setting that means the same in any metric.
    pub fn plain_key(&mut self, name: &'static str, given: Option<f64>) -> StepKey {
        self.add_key(name, Kind::Other, given)
    }

    fn add_key(&mut self, name: &'static str, kind: Kind, given: Option<f64>) -> StepKey {
        self.derives |= given.is_none();
        self.has_given_step |= given.is_some() && matches!(kind, Kind::Step | Kind::Bound);
        self.keys.add(name, kind, given)
    }

    /// Says that a setting fixes the step that the method suggests for x, so that nothing may scale or shorten it.
    pub fn fix_x_step(&mut self) {
        self.derives_x_step = false;
    }

    /// A point at the problem's start that steps in this rule's metric. `names` are those of the point, its momentum
    /// and its last gradient in a checkpoint.
    pub fn iterate(&mut self, names: [&'static str; 3]) -> ProxIterate<'p> {
        ProxIterate::new(self.curvature.objective(), self.metric().clone(), names, self.problem.start_y())
    }

    /// The metric that the steps are meant for.
    pub fn metric(&self) -> &Metric<'p> {
        &self.curvature.metric
    }

    /// Says how much a call does: its `progress` on y, in steps of 1/L, and the calls of a `round`, after which it has
    /// seen everything once (all batches, say). That tells how far its direction lags behind x.
    pub fn set_pace(&mut self, progress: f64, round: f64) {
        (self.progress, self.round) = (progress, round);
    }

    /// Brings mu, L and L_F up to date at (x, y), if that is due.
    pub fn measure(&mut self, x: &Vector, y: &Vector) -> Result<(), Failure> {
        if self.is_due(x, y, false) { self.curvature.measure(x, y) } else { Ok(()) }
    }

    /// As [`measure`](Self::measure), and at once if the iterate's steps have begun to swing.
    pub fn follow(&mut self, x: &Vector, y: &ProxIterate<'_>) -> Result<(), Failure> {
        if self.derives {
            self.curvature.staleness.watch(y, &y.mapping);
        }
        self.measure(x, y)
    }

    /// Brings mu and L of one lower batch up to date, if that is due.
    pub fn measure_batches(&mut self, x: &Vector, y: &Vector, from: &mut Sampler<'_>) -> Result<(), Failure> {
        self.pass = from.batches_in_a_pass();
        self.measure_by(x, y, |metric| Ok(from.spectrum(metric, x, y)))
    }

    /// Brings mu and L up to date by the method's own measurement of `M^-1 H`, if that is due.
    pub fn measure_by(
        &mut self,
        x: &Vector,
        y: &Vector,
        measure: impl FnOnce(&Metric<'p>) -> Result<Spectrum, Failure>,
    ) -> Result<(), Failure> {
        let is_due = self.is_due(x, y, true);
        if is_due { self.curvature.take_in(measure(&self.curvature.metric)?) } else { Ok(()) }
    }

    fn is_due(&mut self, x: &Vector, y: &Vector, is_part: bool) -> bool {
        let is_due = (self.derives || self.precondition == Some(true)) && self.curvature.is_due(x);
        if is_due {
            let wanted = self.precondition.or(self.has_given_step.then_some(false));
            self.curvature.choose_metric(x, y, wanted, is_part);
        }
        is_due
    }

    /// L.
    pub fn smoothness(&self) -> f64 {
        self.curvature.smoothness()
    }

    /// L_F, after [`measure`](Self::measure).
    pub fn upper_smoothness(&self) -> f64 {
        self.curvature.upper_smoothness()
    }

    /// The curvature of `|y|^2 / 2` in the metric, after [`measure`](Self::measure).
    pub fn ridge_smoothness(&self) -> f64 {
        self.curvature.ridge
    }

    /// kappa, from 1 up.
    pub fn condition(&self) -> f64 {
        self.curvature.condition()
    }

    /// The calls that have been reported (k).
    pub fn calls(&self) -> usize {
        self.calls
    }

    /// The given value, or else `derived`, which the run's summary then shows.
    pub fn or(&mut self, key: StepKey, derived: f64) -> f64 {
        key.given.unwrap_or_else(|| {
            self.keys.choose(key, derived);
            derived
        })
    }

    /// This call's step: the given one, or 1/L. A given step decays only if that was asked for too.
    pub fn step(&mut self, key: StepKey) -> f64 {
        self.decay.factor(self.calls, key.given.is_some()) * self.or(key, key.share / self.smoothness())
    }

    /// The given step or else `1 / smoothness`, with the given momentum or else with Nesterov's.
    pub fn accelerated(&mut self, key: StepKey, momentum: StepKey, smoothness: f64) -> Step {
        let size = self.or(key, 1.0 / smoothness);
        self.accelerate(size, momentum)
    }

    /// A step of this size with the given momentum, or else with Nesterov's.
    pub fn accelerate(&mut self, size: f64, momentum: StepKey) -> Step {
        self.momentum =
            self.or(momentum, Step::accelerated(size, self.smoothness() / self.condition()).momentum);
        Step { size, momentum: self.momentum }
    }

    /// The given length of a series or an unroll, or else the steps of 1/L after which their start hardly matters.
    pub fn length(&mut self, key: StepKey, is_noisy: bool) -> usize {
        let enough = -self.condition().min(self.met_condition)
            * if is_noisy { NOISY_BIAS } else { (NOISY_BIAS * self.gradient_share).max(BIAS) }.ln();
        self.or(key, enough.min(FIRST_LENGTH * (self.calls as f64 + 1.0).cbrt()).ceil()) as usize
    }

    /// Takes in the share of `F_y` that was `left` after some `steps` of 1/L, for the next [`length`](Self::length).
    pub fn note_decay(&mut self, steps: usize, left: f64) {
        let met = if left < 1.0 { 1.0 + steps as f64 / -left.ln() } else { self.condition() };
        // The slowest directions show only late in a series, hence the margin.
        let (met, before) = ((2.0 * met).min(self.condition()), self.met_condition.min(self.condition()));
        self.met_condition = (met * before).sqrt();
    }

    /// Shortens a derived step of 1/L if y has left the flat spot where L was measured: `v` meets `H v`.
    pub(crate) fn meet(&mut self, key: StepKey, [v, product, scaled]: [&Vector; 3]) -> f64 {
        if key.given.is_none() {
            let curvature = product.dot(scaled) / product.dot(v);
            if curvature.is_finite() && curvature > 2.0 * self.smoothness() {
                self.curvature.meet(curvature);
            }
        }
        self.or(key, 1.0 / self.smoothness())
    }

    /// Ends a call, with an estimate that suggests a step for x.
    pub fn report(&mut self, x: &Vector, direction: &Vector, quality: Quality) -> Estimate {
        let damping = (1.0 - self.momentum).max(1.0 / self.condition());
        let settling = (damping * self.condition()).max(1.0 / damping) / self.progress;
        let lag = settling.min(LONGEST_LAG / self.progress.min(1.0)).max(self.round).max(self.pass);
        self.calls += 1;
        let mut estimate = Estimate::new(quality);
        // A y that lags looks underfitted, which drives a log-penalty down until its gradient is too small ever to
        // bring it back.
        let has_plateau = self.curvature.follows_x && self.problem.hints().largest_move.is_some();
        let settling = if has_plateau { settling / self.decay.factor(self.calls, false) } else { 0.0 };
        estimate.suggested_step =
            Some(self.outer.suggest(x, direction, lag, settling, quality == Quality::Sampled));
        estimate
    }

    /// The fewest iterations of a run without limits: many where they are cheap, and few where x would go on to overfit.
    pub fn usual_iterations(&self) -> usize {
        if self.problem.hints().early_stop.is_some() {
            return FEWEST_ITERATIONS;
        }
        let size = self.problem.start_x().len() + self.problem.start_y().len();
        ((WORK / size.max(1)).min(MOST_ITERATIONS) / self.cost).max(FEWEST_ITERATIONS).next_multiple_of(100)
    }

    /// The inner product of two gradients in x, in the metric of the step that was last suggested.
    pub fn outer_dot(&self, left: &Vector, right: &Vector) -> f64 {
        self.outer.dot(left, right)
    }

    /// The tables of a config that gives the chosen steps, with further `estimator` keys, a fixed `penalty`, and a
    /// factor on the driver's step.
    pub(super) fn config(&self, mut estimator: Table, penalty: f64, x_factor: f64) -> Table {
        estimator.extend(self.keys.table(penalty));
        if !estimator.is_empty() {
            estimator.extend(self.decay.keys());
        }
        let mut driver = Table::new();
        if let Some(steps) = self.outer.mean_steps().filter(|_| self.derives_x_step) {
            let least = steps.fold(f64::INFINITY, |least, &step| least.min(step));
            driver.insert("step".into(), round(x_factor * least).into());
            if steps.iter().any(|&step| step != least) {
                let scales = steps.iter().map(|step| round(step / least).into());
                driver.insert("scales".into(), Value::Array(scales.collect()));
            }
        }
        let tuning = self.metric().is_preconditioned().then(|| ("precondition".to_owned(), true.into()));
        let tables = [("estimator", estimator), ("driver", driver), ("tuning", Table::from_iter(tuning))];
        let filled = tables.into_iter().filter(|(_, keys)| !keys.is_empty());
        filled.map(|(name, keys)| (name.into(), keys.into())).collect()
    }

    /// See [`CurvatureEstimator::confirm_strong_convexity`].
    pub fn confirm_strong_convexity(&mut self, x: &Vector, y: &Vector) -> Result<(), Failure> {
        self.curvature.confirm_strong_convexity(x, y, self.metric().is_preconditioned())
    }
}

impl DerivedSteps for StepRule<'_> {
    fn back_off(&mut self) -> bool {
        self.curvature.back_off();
        self.derives
    }

    fn follow_gradient(&mut self, share: f64) {
        self.gradient_share = share.max(self.gradient_share / 2.0);
    }

    fn chosen(&self) -> Table {
        self.config(Table::new(), 1.0, 1.0)
    }

    fn derives_x_step(&self) -> bool {
        self.derives_x_step
    }

    fn slow_down(&mut self) -> bool {
        self.outer.slow_down();
        true
    }

    fn x_scales(&mut self) -> Option<&Vector> {
        Some(self.outer.scales())
    }
}

impl Stateful for StepRule<'_> {
    /// Earlier releases saved their curvatures before the step for x in some methods, and after it in others.
    fn state(&mut self, state: &mut State<'_>) {
        self.curvature.state(state);
        self.outer.state(state);
        state.added(|state| _ = state.count("calls", &mut self.calls)).retired(RETIRED.as_flattened());
        state.added(|state| {
            self.keys.state(state);
            state.number("rule.gradient_share", &mut self.gradient_share);
            state.number("rule.met_condition", &mut self.met_condition);
        });
    }
}
