//! The keys of `moreau`.

use bilevel_solvers::{Objectives, PenaltyRule, PenaltySchedule, StepRule};

use super::certified::{GivenConstants, Steps};
use super::meha::Meha;
use crate::plugin::*;

/// The power at which Theorem 3.6 gives its best rate.
const USUAL_POWER: f64 = 0.25;

/// MEHA: one loop and gradients only, for a lower level that may be nonsmooth, bounded or nonconvex. It descends
/// `F + c gap`, where the gap is the lower objective at y minus its Moreau envelope.
///
/// A small residual does not make y stationary, so read `lower_gap` beside it. With `inner_step`, `y_step`,
/// `smoothing`, `penalty` and the `prox-gradient` driver's `step` (alpha) it is the paper's algorithm as printed.
#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct MehaSettings {
    /// The step size for theta, which follows the envelope's minimiser (eta). Left out, it is derived as beta is.
    inner_step: Option<Positive>,
    /// The step size for y (beta). Left out, it is 1/(L + L_F/c + 1/gamma).
    y_step: Option<Positive>,
    /// Nesterov's momentum on theta and y, which the paper does not have. Left out, it is derived from the condition
    /// number, or 0 if either step is given.
    momentum: Option<Fraction>,
    /// The envelope's parameter (gamma), which the theory needs below 1/rho for a rho-weakly convex lower level.
    /// Left out, it is half of that, and very large for a convex one.
    smoothing: Option<Positive>,
    /// The first penalty (c_0). If it is given, the driver's `step` is divided by the current penalty, as alpha is.
    /// Left out, it is 2 L_F/L.
    penalty: Option<Positive>,
    /// The penalty at step k is `penalty (k + 1)^penalty_power` (p). Left out, it is 1/4 if `penalty` is given, and
    /// otherwise the penalty doubles whenever the penalised problem has been solved.
    penalty_power: Option<NonNegative>,
    /// The first theta, in the problem's working units. Left out, it is the first y.
    start_theta: Option<Numbers>,
    /// Whether to take the steps for which descent of the merit function (21) and Theorem 3.4 are proved. They are
    /// about a hundred times shorter than what works. Leave the driver's settings out to have x take them too.
    certified: bool,
    /// The constants for `certified` steps. Each that is left out must be known to the problem.
    constants: Option<GivenConstants>,
}

impl Plugin for MehaSettings {
    const INFO: Info = Info::new("moreau", "Liu, Liu, Yao, Zeng and Zhang (2024), equations 9 to 13")
        .needs(Features::of(&[Feature::Gradients]))
        .offers(CHOOSING)
        .aliases(&[Alias::new("meha", "")])
        .preference(40);
}
register!(estimator, MehaSettings);

impl EstimatorSettings for MehaSettings {
    fn build<'p>(&self, oracles: &'p Oracles<'p>, context: &Context) -> Built<'p> {
        let Self { inner_step, y_step, momentum, smoothing, penalty, penalty_power, .. } = *self;
        let (problem, mut steps) =
            (oracles.problem(), Steps { alpha: None, y_step, inner_step, momentum, smoothing, penalty });
        if self.certified {
            steps = steps.certified(problem, self.constants.unwrap_or_default(), penalty_power)?;
        } else {
            self.check(problem, context)?;
        }
        let mut rule = StepRule::new(oracles, context)?;
        let (eta, beta) = (rule.key("inner_step", steps.inner_step), rule.key("y_step", steps.y_step));
        let (momentum, gamma) = (rule.momentum_key(steps.momentum), rule.key("smoothing", steps.smoothing));
        steps.alpha.inspect(|_| rule.fix_x_step());
        let schedule = PenaltySchedule::new(steps.penalty, penalty_power, USUAL_POWER, &problem.hints());
        let mut rule = PenaltyRule::new(rule, schedule, momentum, Some(gamma));
        let [y, mut theta] = rule.iterates();
        if let Some(start) = &self.start_theta {
            theta.restart_at(&start.to_vector(y.len(), "start_theta")?);
        }
        let f = Objectives::new(oracles)?;
        Ok(Box::new(Meha { f, y, theta, owes_y_step: false, rule, eta, beta, alpha: steps.alpha }))
    }
}

impl MehaSettings {
    fn check(&self, problem: &dyn Problem, context: &Context) -> Checked<()> {
        if self.constants.is_some() {
            return Err(SettingError::at("constants", "have no effect without `certified = true`"));
        }
        let of_term = problem.lower_term().map_or(0.0, |term| term.weak_convexity());
        for (key, step) in [("inner_step", self.inner_step), ("y_step", self.y_step)] {
            if step.is_some_and(|step| step.get() * of_term >= 1.0) {
                let (limit, reason) = (1.0 / of_term, "the prox of the nonconvex lower term is not defined");
                return Err(SettingError::at(key, format!("must be below {limit:.4e}, or {reason}")));
            }
        }
        let modulus = of_term + problem.constants(&problem.start_x()).weak_convexity.unwrap_or(0.0);
        if self.smoothing.is_some_and(|smoothing| smoothing.get() * modulus >= 1.0) {
            context.warnings().add(format!(
                "`estimator.smoothing` is not below 1/rho = {:.4e}, so theta may settle in another basin than y; \
                 lower it, or leave it out",
                1.0 / modulus
            ));
        }
        Ok(())
    }
}
