//! The keys of `itd` and `darts`.

use bilevel_solvers::{CurvatureEstimator, InnerSolver, Metric, Objectives, StepRule, WarmStart};

use super::{bio_itd::BioItd, darts::Darts, length::FEWEST_STEPS};
use crate::plugin::*;
use crate::unroll::{Span, Unroll};

/// Iterative differentiation: takes gradient steps on y, and differentiates F through them in reverse.
///
/// With no settings it unrolls as many steps as the accuracy needs. With `inner_steps` and `inner_step` under the
/// `prox-gradient` driver it is proximal BiO-ITD, and `momentum` makes that BiO-ITDm. A fixed number of steps
/// leaves a bias that a warm start does not remove.
#[derive(Clone, SmartDefault, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct ItdSettings {
    /// Steps on y for each estimate (T). Left out, y is solved for, and then `reverse_steps` are taken, or as
    /// many as it takes for the start's influence to die away.
    inner_steps: Option<Count>,
    /// The step size for y (alpha). Left out, it is 1/L.
    inner_step: Option<Positive>,
    /// Nesterov's momentum (eta). Left out, it is derived from the condition number, or 0 if `inner_step` is given.
    momentum: Option<Fraction>,
    /// Whether a momentum that is left out is derived even if `inner_step` is given.
    accelerated: bool,
    /// Differentiate only this many of the last steps (Shaban et al. 2019). Left out, all of them.
    reverse_steps: Option<Count>,
    /// Keep one step in this many and compute the others again on the way back, which gives the same result in
    /// less memory. Left out, every step is kept while that takes under 256 MB.
    checkpoint_every: Option<Count>,
    /// Whether y starts from the last estimate's, and not from the problem's start.
    #[default(true)]
    warm_start: bool,
    /// A fixed relative tolerance, where `inner_steps` is left out. Left out, it follows the hypergradient's size.
    tolerance: Option<Positive>,
}

impl Plugin for ItdSettings {
    const INFO: Info =
        Info::new("itd", "Chen, Kailkhura and Zhou (2023); the reverse pass is our reconstruction")
            .needs(TWICE_DIFFERENTIABLE)
            .assumes(Features::of(&[Feature::StronglyConvexLower]))
            .offers(Features::of(&[Feature::Direction, Feature::Solved]))
            .aliases(&[
                Alias::new("bio-itd", "momentum = 0.0").driver("prox-gradient"),
                Alias::new("bio-itdm", "accelerated = true").driver("prox-gradient"),
            ]);
}
register!(estimator, ItdSettings);

impl EstimatorSettings for ItdSettings {
    fn build<'p>(&self, oracles: &'p Oracles<'p>, _: &Context) -> Built<'p> {
        if self.tolerance.is_some() && self.inner_steps.is_some() {
            return Err(SettingError::at("tolerance", NO_TOLERANCE));
        }
        let (plain, checkpoint_every) = (Some(Fraction::new(0.0)), self.checkpoint_every.map(Count::get));
        let span = self.inner_steps.or(self.reverse_steps).map(Count::get).map(|steps| {
            let reversed = self.reverse_steps.map_or(steps, |reversed| reversed.get().min(steps));
            Span { steps, reversed, checkpoint_every }
        });
        // A step that is given alone means plain gradient steps: a derived momentum might not be stable with it.
        let momentum = self.momentum.or(self.inner_step.and(plain).filter(|_| !self.accelerated));
        Ok(Box::new(BioItd {
            y: WarmStart::new(oracles.problem().start_y(), self.warm_start),
            inner: InnerSolver::nesterov(oracles, self.inner_step, momentum, None)?,
            unroll: Unroll::new(oracles, plain, Metric::default())?,
            curvature: CurvatureEstimator::new(oracles)?,
            solves: self.inner_steps.is_none(),
            span,
            steps: FEWEST_STEPS,
            checkpoint_every,
            tolerance: self.tolerance.map(Positive::get),
        }))
    }

    fn offers(&self, usual: Features) -> Features {
        usual.with_if(Feature::Solved, self.inner_steps.or(self.reverse_steps).is_none())
    }
}

/// Differentiable architecture search: differentiates `F(x, y - lookahead f_y(x, y))`, from gradients alone.
///
/// That puts `lookahead` in the place of `H^-1`, so it is biased by design and comes to rest away from the solution.
/// It is here as a baseline.
#[derive(Clone, SmartDefault, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct DartsSettings {
    /// The step size for y. Left out, it is 1/L.
    inner_step: Option<Positive>,
    /// The length of the step that is differentiated (xi); 0 gives the first-order method. Left out, it is
    /// `inner_step`.
    lookahead: Option<NonNegative>,
    /// The distance from y to the two points whose gradients are differenced.
    #[default(Positive::new(0.01))]
    radius: Positive,
}

impl Plugin for DartsSettings {
    const INFO: Info = Info::new("darts", "Liu, Simonyan and Yang (2019); the steps are our reconstruction")
        .needs(Features::of(&[Feature::Gradients, Feature::SmoothLower]))
        .assumes(Features::of(&[Feature::StronglyConvexLower]))
        .offers(Features::of(&[Feature::Direction]));
}
register!(estimator, DartsSettings);

impl EstimatorSettings for DartsSettings {
    fn build<'p>(&self, oracles: &'p Oracles<'p>, context: &Context) -> Built<'p> {
        let mut rule = StepRule::new(oracles, context)?;
        let [y, shifted, v] = [(); 3].map(|()| oracles.problem().start_y());
        let (beta, xi) = (rule.key("inner_step", self.inner_step), self.lookahead.map(NonNegative::get));
        if let Some(lookahead) = xi.filter(|&xi| xi > 0.0) {
            rule.key("lookahead", Some(Positive::new(lookahead)));
        }
        let (f, radius, warnings) =
            (Objectives::new(oracles)?, self.radius.get(), context.warnings().clone());
        Ok(Box::new(Darts { f, y, rule, beta, xi, radius, warnings, shifted, v }))
    }
}
