//! The keys of the value-function methods.

use bilevel_solvers::{Objectives, PenaltyRule, PenaltySchedule, StepRule};

use super::barrier::{DynamicBarrier, LogBarrier};
use super::{bome::Bome, bvfim::Bvfim, f2sa::F2sa, v_pbgd::VPbgd};
use crate::plugin::*;

/// What a method that takes plain gradient steps on y cannot do without.
const SMOOTH: Features = Features::of(&[Feature::Gradients, Feature::SmoothLower]);
/// The names of z in a checkpoint.
const Z: [&str; 3] = ["z", "z_anchor", "z_mapping"];

/// F2SA: z follows the minimiser of f and y that of `F + lambda f`, and the direction is
/// `F_x + lambda (f_x(y) - f_x(z))`. It needs gradients only, and its bias falls as 1/lambda.
#[derive(Clone, Copy, SmartDefault, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct F2saSettings {
    /// Steps on z and on y for each estimate (T).
    #[default(Count::new(1))]
    inner_steps: Count,
    /// The step size for z (gamma). Left out, it is 1/(L + L_F/lambda).
    inner_step: Option<Positive>,
    /// The first step size for y (alpha), which shrinks as the penalty grows. Left out, it is 1/(L_F + lambda L).
    y_step: Option<Positive>,
    /// Nesterov's momentum on z and y, which the paper does not have. Left out, it is derived from the condition
    /// number, or 0 if either step is given.
    momentum: Option<Fraction>,
    /// The first penalty (lambda). If it is given, the driver's `step` shrinks as the penalty grows, as `y_step`
    /// does. Left out, it is 2 L_F/L.
    penalty: Option<Positive>,
    /// The penalty at step k is `penalty (k + 1)^penalty_power`. Left out, it is 1/3 if `penalty` is given, and
    /// otherwise the penalty doubles whenever the penalised problem has been solved.
    penalty_power: Option<NonNegative>,
}

impl Plugin for F2saSettings {
    const INFO: Info = Info::new("f2sa", "Kwon et al. (2023), as in section 3.4 of Ma (2024)")
        .needs(SMOOTH)
        .assumes(Features::of(&[Feature::ConvexLower]))
        .offers(CHOOSING);
}
register!(estimator, F2saSettings);

impl EstimatorSettings for F2saSettings {
    fn build<'p>(&self, oracles: &'p Oracles<'p>, context: &Context) -> Built<'p> {
        let mut rule = StepRule::new(oracles, context)?;
        let (gamma, alpha) = (rule.key("inner_step", self.inner_step), rule.key("y_step", self.y_step));
        let (momentum, inner_steps) = (rule.momentum_key(self.momentum), self.inner_steps.get());
        rule.set_pace(inner_steps as f64, 1.0);
        let schedule =
            PenaltySchedule::new(self.penalty, self.penalty_power, 1.0 / 3.0, &oracles.problem().hints());
        let mut rule = PenaltyRule::new(rule, schedule, momentum, None);
        let [y, z] = rule.iterates();
        Ok(Box::new(F2sa { f: Objectives::new(oracles)?, y, z, rule, inner_steps, gamma, alpha }))
    }
}

/// V-PBGD: one projected gradient step in x and y together on `F + lambda (f(x, y) - f(x, u))`, where u follows the
/// lower solution. The lower level may be bounded, and a convex nonsmooth term enters by its prox.
#[derive(Clone, Copy, SmartDefault, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct VPbgdSettings {
    /// Steps on u for each estimate (T).
    #[default(Count::new(1))]
    inner_steps: Count,
    /// The step size for u (beta). Left out, it is 1/(L + L_F/lambda).
    inner_step: Option<Positive>,
    /// The step size for y, and for x unless the driver has its own (alpha). Left out, that for y is
    /// 1/(L_F + lambda L) and that for x is adapted.
    step: Option<Positive>,
    /// Nesterov's momentum on u and y, which the paper does not have. Left out, it is derived from the condition
    /// number, or 0 if either step is given.
    momentum: Option<Fraction>,
    /// The first penalty (lambda). Left out, it is 2 L_F/L.
    penalty: Option<Positive>,
    /// The penalty at step k is `penalty (k + 1)^penalty_power`. Left out, it is 0 if `penalty` or `step` is given,
    /// and otherwise the penalty doubles whenever the penalised problem has been solved.
    penalty_power: Option<NonNegative>,
}

impl Plugin for VPbgdSettings {
    const INFO: Info = Info::new("v-pbgd", "Shen and Chen (2023), the algorithm V-PBGD")
        .needs(Features::of(&[Feature::Gradients]))
        .assumes(Features::of(&[Feature::ConvexLower]))
        .offers(CHOOSING);
}
register!(estimator, VPbgdSettings);

impl EstimatorSettings for VPbgdSettings {
    fn build<'p>(&self, oracles: &'p Oracles<'p>, context: &Context) -> Built<'p> {
        let mut rule = StepRule::new(oracles, context)?;
        let (beta, alpha) = (rule.key("inner_step", self.inner_step), rule.key("step", self.step));
        let (momentum, inner_steps) = (rule.momentum_key(self.momentum), self.inner_steps.get());
        self.step.inspect(|_| rule.fix_x_step());
        // A fixed step is stable only up to some penalty.
        let power = self.penalty_power.or(self.step.map(|_| NonNegative::new(0.0)));
        let schedule = PenaltySchedule::new(self.penalty, power, 0.0, &oracles.problem().hints());
        let mut rule = PenaltyRule::new(rule, schedule, momentum, None);
        let [y, u] = rule.iterates();
        Ok(Box::new(VPbgd { f: Objectives::new(oracles)?, y, u, rule, inner_steps, beta, alpha }))
    }
}

/// BOME: x and y move together along `grad F + lambda grad q`, where q is the lower level's gap and lambda is the
/// least weight at which q falls. It needs gradients only, and no convexity.
///
/// A constant step reaches only a neighbourhood of the solution, so a derived one decays.
#[derive(Clone, Copy, SmartDefault, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct BomeSettings {
    /// Steps from y towards the lower solution for each estimate (T).
    #[default(Count::new(10))]
    inner_steps: Count,
    /// Their step size (alpha). Left out, it is 1/L.
    inner_step: Option<Positive>,
    /// Nesterov's momentum on them, which the paper does not have. Left out, it is derived from the condition
    /// number, or 0 if `inner_step` is given.
    momentum: Option<Fraction>,
    /// The step size for y, and for x unless the driver has its own (xi). Left out, that for y decays from 1/(2 L_F),
    /// that for x is adapted, and lambda is computed in the metric that the two define.
    step: Option<Positive>,
    /// q must fall at this multiple of its squared gradient (eta). Left out, it is L_F/(2 L).
    barrier: Option<NonNegative>,
}

impl Plugin for BomeSettings {
    const INFO: Info = Info::new("bome", "B. Liu et al. (2022), as in equations 3.14 to 3.16 of Ma (2024)")
        .needs(SMOOTH)
        .offers(CHOOSING);
}
register!(estimator, BomeSettings);

impl EstimatorSettings for BomeSettings {
    fn build<'p>(&self, oracles: &'p Oracles<'p>, context: &Context) -> Built<'p> {
        let (mut rule, inner_steps) = (StepRule::new(oracles, context)?.costing(2), self.inner_steps.get());
        let (alpha, momentum) = (rule.key("inner_step", self.inner_step), rule.momentum_key(self.momentum));
        let (xi, eta) =
            (rule.key("step", self.step), rule.plain_key("barrier", self.barrier.map(NonNegative::get)));
        rule.set_pace(inner_steps as f64, 1.0);
        self.step.inspect(|_| rule.fix_x_step());
        let (f, z, barrier) =
            (Objectives::new(oracles)?, rule.iterate(Z), DynamicBarrier { xi, eta, taken: 0 });
        let ([y, q_y, d_y], q_x) = ([(); 3].map(|()| z.clone()), oracles.problem().start_x());
        Ok(Box::new(Bome { f, y, z, rule, barrier, inner_steps, alpha, momentum, q_x, q_y, d_y }))
    }
}

/// BVFIM: y minimises `F + e |y|^2/2 - e ln(slack)`, where the slack is how far f at y lies below its regularised
/// least value. It needs gradients and values only, and no convexity. Its bias is in proportion to e.
#[derive(Clone, Copy, SmartDefault, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct BvfimSettings {
    /// Steps on z, which follows the regularised lower solution, for each estimate (T_z).
    #[default(Count::new(20))]
    inner_steps: Count,
    /// Steps on y for each estimate (T_y).
    #[default(Count::new(20))]
    y_steps: Count,
    /// The curvature L of f in y, which sets the steps on z and y. Left out, it is measured.
    lower_smoothness: Option<Positive>,
    /// The curvature L_F of F in y, which sets the steps on y. Left out, it is measured.
    upper_smoothness: Option<Positive>,
    /// Nesterov's momentum on z, which the paper does not have. Left out, it is derived from the condition number,
    /// or 0 if `lower_smoothness` is given.
    momentum: Option<Fraction>,
    /// The first e. Left out, it is 0.1, in units in which L, L_F and the size of y are 1.
    barrier: Option<Positive>,
    /// At step k, e is `barrier (k + 1)^-barrier_power barrier_ratio^k`.
    #[default(NonNegative::new(0.75))]
    barrier_power: NonNegative,
    /// See `barrier_power`.
    #[default(Fraction::new(1.0))]
    barrier_ratio: Fraction,
    /// The least e. Left out, it is as low as rounding allows.
    least_barrier: Option<Positive>,
}

impl Plugin for BvfimSettings {
    const INFO: Info = Info::new("bvfim", "R. Liu et al. (2021), as in equations 3.11 to 3.13 of Ma (2024)")
        .needs(SMOOTH)
        .offers(CHOOSING);
}
register!(estimator, BvfimSettings);

impl EstimatorSettings for BvfimSettings {
    fn build<'p>(&self, oracles: &'p Oracles<'p>, context: &Context) -> Built<'p> {
        let (mut rule, epsilon) =
            (StepRule::new(oracles, context)?.costing(5), oracles.problem().hints().epsilon);
        let (lower, momentum) =
            (rule.curvature_key("lower_smoothness", self.lower_smoothness), rule.momentum_key(self.momentum));
        let upper = rule.curvature_key("upper_smoothness", self.upper_smoothness);
        let barrier = LogBarrier {
            keys: [lower, upper, rule.key("barrier", self.barrier)],
            power: self.barrier_power.get(),
            ratio: self.barrier_ratio.get(),
            least: self.least_barrier.map_or(LogBarrier::finest(epsilon), Positive::get),
            taken: 0,
            y_unit: 0.0,
        };
        let (z_steps, y_steps) = (self.inner_steps.get(), self.y_steps.get());
        rule.set_pace(z_steps.min(y_steps) as f64, 1.0);
        let (f, z) = (Objectives::new(oracles)?, rule.iterate(Z));
        let [y, f_y, change, trial] = [(); 4].map(|()| z.clone());
        Ok(Box::new(Bvfim { f, y, z, rule, barrier, z_steps, y_steps, momentum, f_y, change, trial }))
    }
}
