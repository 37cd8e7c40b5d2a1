//! The steps of the methods that descend `F + c gap` in x and y, where the gap compares the lower objective at y with
//! that at a second point theta, which follows the lower solution.
//!
//! The direction for x is c times a difference between the two points, so it magnifies whatever lag they do not share.
//! Derived steps therefore move both alike: the lag cancels, and neither the step for x nor the number of iterations
//! has to pay for a large c.

use bilevel_core::{DerivedSteps, Estimate, Failure, Quality, State, Stateful, Vector, VectorExt};

use super::keys::{StepKey, round};
use super::rule::StepRule;
use super::schedule::PenaltySchedule;
use crate::inner::{ProxIterate, Step};

/// The share of its own lower residual that y may still be moving at, when the penalty is doubled.
const DRIFT: f64 = 0.5;
/// A derived gamma is at most this over L at the first penalty. The bias has a factor `1 + 1/(gamma mu)`.
const WIDEST: f64 = 1e8;
/// A fixed penalty of this many times the first leaves a bias of about a percent.
const FIXED_GROWTH: f64 = 64.0;
const RETIRED: [&str; 7] =
    ["upper_value", "lower_residual", "y_level", "theta_level", "y_step", "gradient_share", "coupling"];

/// A [`StepRule`] with a penalty c. Its steps are those on `F/c + f`, and they suit f alone too.
pub struct PenaltyRule<'p> {
    steps: StepRule<'p>,
    schedule: PenaltySchedule,
    momentum: StepKey,
    /// gamma, for a method whose gap is that of the Moreau envelope.
    smoothing: Option<StepKey>,
    /// rho_f: the most negative curvature met so far. It is forgotten as the penalty confines y to one basin.
    weak_convexity: f64,
}

impl<'p> PenaltyRule<'p> {
    /// Takes over a rule that knows the method's keys. Without `smoothing`, gamma is infinite.
    pub fn new(
        mut steps: StepRule<'p>,
        schedule: PenaltySchedule,
        momentum: StepKey,
        smoothing: Option<StepKey>,
    ) -> Self {
        steps.plain_key("penalty", schedule.is_first_given.then(|| schedule.get()));
        let known = smoothing.and_then(|_| steps.problem.constants(&steps.problem.start_x()).weak_convexity);
        let weak_convexity = known.unwrap_or(0.0);
        Self { steps, schedule, momentum, smoothing, weak_convexity }
    }

    /// y and theta, at the problem's start.
    pub fn iterates(&mut self) -> [ProxIterate<'p>; 2] {
        [["y", "y_anchor", "y_mapping"], ["theta", "theta_anchor", "theta_mapping"]].map(|names| {
            let mut iterate = self.steps.iterate(names);
            iterate.seen = Some(Default::default());
            iterate
        })
    }

    /// Brings the curvatures up to date, and a penalty that is derived from them.
    pub fn follow(&mut self, x: &Vector, y: &ProxIterate<'_>) -> Result<(), Failure> {
        self.steps.follow(x, y)?;
        if self.steps.derives {
            if self.may_raise_penalty() {
                self.schedule.raise_to(self.steps.upper_smoothness() / self.steps.smoothness());
            }
            self.weak_convexity = self.weak_convexity.max(self.steps.curvature.weak_convexity());
        }
        Ok(())
    }

    /// Outside MEHA a given step is one on `F + c f`, which a larger c_0 would lengthen.
    fn may_raise_penalty(&self) -> bool {
        self.penalty() == 0.0 || self.smoothing.is_some() || !self.steps.has_given_step
    }

    /// See [`StepRule::usual_iterations`].
    pub fn usual_iterations(&self) -> usize {
        self.steps.usual_iterations()
    }

    /// c_k.
    pub fn penalty(&self) -> f64 {
        self.schedule.get()
    }

    /// c_k / c_0.
    pub fn growth(&self) -> f64 {
        self.schedule.growth
    }

    /// Whether c_0 was given.
    pub fn is_penalty_given(&self) -> bool {
        self.schedule.is_first_given
    }

    /// 1/gamma. A derived gamma is below 1/rho, and grows with the penalty, since the step for x shrinks as gamma/c.
    pub fn inv_gamma(&mut self) -> f64 {
        let Some(smoothing) = self.smoothing else { return 0.0 };
        let modulus = self.weak_convexity + self.steps.curvature.objective().weak_convexity();
        let modulus = if self.steps.problem.convexity().is_convex() { 0.0 } else { modulus };
        let derived = (2.0 * modulus).max(self.steps.smoothness() / (WIDEST * self.growth()));
        1.0 / self.steps.or(smoothing, 1.0 / derived)
    }

    /// The given step, or else `1 / (L + L_F/c + 1/gamma)`.
    pub fn step(&mut self, key: StepKey) -> Step {
        let smoothness =
            self.steps.smoothness() + self.steps.upper_smoothness() / self.penalty() + self.inv_gamma();
        self.steps.accelerated(key, self.momentum, smoothness)
    }

    /// Goes on to the next k after a step on y, and returns its penalty.
    pub fn next_penalty(&mut self, y: &ProxIterate<'_>, theta: &mut ProxIterate<'_>) -> f64 {
        // y is held away from the lower solution by F_y / c, so its lower residual measures the bias.
        let bias = y.seen.unwrap_or_default().residual;
        let unshared = y.mapping.distance(&theta.mapping) / bias.max(f64::MIN_POSITIVE);
        let is_drifting = y.mapping.norm() > DRIFT * bias;
        let residual = if is_drifting { f64::INFINITY } else { unshared.max(self.steps.gradient_share) };
        if self.schedule.advance(residual) {
            // This keeps c (y - theta), and so the direction, as it was.
            theta.approach(y);
            self.weak_convexity /= 2.0;
        }
        self.penalty()
    }

    /// Ends a call, with what the latest steps of the two points have shown.
    pub fn report(&mut self, x: &Vector, direction: &Vector, [y, theta]: [&ProxIterate<'_>; 2]) -> Estimate {
        let (penalty, mut estimate) = (self.penalty(), self.steps.report(x, direction, Quality::Tracking));
        estimate.penalty = Some(penalty);
        // Until y has taken a step, nothing says that it solves the lower problem.
        estimate.y_error = f64::INFINITY;
        let Some(seen) = y.seen.filter(|seen| seen.upper_value.is_some()) else { return estimate };
        estimate.value = seen.upper_value;
        estimate.lower_residual = Some(seen.residual);
        estimate.y_error = seen.size * seen.residual;
        if self.steps.derives {
            // Where f is flat only F moves y, and a large penalty makes that look like rest.
            estimate.y_error += penalty * y.mapping.distance(&theta.mapping) / self.steps.upper_smoothness();
        }
        // Any point bounds the gap from below. Where theta lags, one stable step from y gives the better bound.
        let gap = seen.level - theta.seen.unwrap_or_default().level;
        estimate.lower_gap = Some(gap.max(seen.size * seen.slope / 4.0));
        estimate.y_stationarity = Some(penalty * y.mapping.norm());
        estimate
    }
}

impl DerivedSteps for PenaltyRule<'_> {
    /// With too low a penalty the penalised problem may have no minimum, so a derived one is raised too.
    fn back_off(&mut self) -> bool {
        (self.may_raise_penalty() && self.schedule.back_off()) | self.steps.back_off()
    }

    fn follow_gradient(&mut self, share: f64) {
        self.steps.follow_gradient(share);
    }

    /// Given steps take a fixed penalty. The last one would be needlessly stiff from the start.
    fn chosen(&self) -> toml::Table {
        let first = self.penalty() / self.growth();
        let penalty =
            if self.is_penalty_given() { first } else { round(first * self.growth().min(FIXED_GROWTH)) };
        let keys = [("penalty", penalty), ("penalty_power", 0.0)].map(|(key, own)| (key.into(), own.into()));
        let keys = keys.into_iter().filter(|_| !self.is_penalty_given() && penalty > 0.0);
        // MEHA's alpha is a step on F/c. x found its steps under lower penalties, so they are halved.
        self.steps.config(keys.collect(), penalty, self.smoothing.map_or(1.0, |_| penalty) / 2.0)
    }

    fn derives_x_step(&self) -> bool {
        self.steps.derives_x_step()
    }

    fn slow_down(&mut self) -> bool {
        self.steps.slow_down()
    }

    fn x_scales(&mut self) -> Option<&Vector> {
        self.steps.x_scales()
    }
}

impl Stateful for PenaltyRule<'_> {
    fn state(&mut self, state: &mut State<'_>) {
        self.schedule.state(state);
        self.steps.state(state);
        state.retired(&RETIRED);
        if self.smoothing.is_some() {
            state.number("weak_convexity", &mut self.weak_convexity);
        }
    }
}
