//! The keys of `bda` and `iaptt`.

use bilevel_solvers::{StepRule, WarmStart};

use super::{bda::Bda, iaptt::Iaptt};
use crate::plugin::*;
use crate::unroll::Unroll;

/// A typical unroll and its reverse pass, in steps of a single loop.
const UNROLL_COST: usize = 40;

/// Bilevel descent aggregation: step t on y, from 0, descends `a F + (1 - a) f` with `a = aggregation / (t + 1)`, which
/// leads y to the lower solution that F likes best. F is then differentiated through the steps.
///
/// F's pull leaves a bias of the order of `aggregation / inner_steps`, unless it vanishes at the solution.
#[derive(Clone, SmartDefault, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct BdaSettings {
    /// The first a. Left out, it is 0 for a strongly convex lower level; otherwise it is 0.9, with F scaled to the
    /// curvature of f.
    aggregation: Option<Fraction>,
    /// Steps on y for each estimate (T). Left out, they grow with the condition number.
    inner_steps: Option<Count>,
    /// The step size for y. Left out, it is 1/L.
    inner_step: Option<Positive>,
    /// Whether y starts from the last estimate's, and not from the problem's start.
    #[default(true)]
    warm_start: bool,
}

impl Plugin for BdaSettings {
    const INFO: Info =
        Info::new("bda", "Liu, Mu, Yuan, Zeng and Zhang (2020); the steps are our reconstruction")
            .needs(TWICE_DIFFERENTIABLE)
            .assumes(Features::of(&[Feature::ConvexLower]))
            .offers(CHOOSING);
}
register!(estimator, BdaSettings);

impl EstimatorSettings for BdaSettings {
    fn build<'p>(&self, oracles: &'p Oracles<'p>, context: &Context) -> Built<'p> {
        let (mut rule, f_y) =
            (StepRule::new(oracles, context)?.costing(UNROLL_COST), oracles.problem().start_y());
        let (steps, s) =
            (rule.length_key("inner_steps", self.inner_steps), rule.key("inner_step", self.inner_step));
        let unroll = Unroll::new(oracles, self.aggregation, rule.metric().clone())?;
        let y = WarmStart::new(f_y.clone(), self.warm_start);
        Ok(Box::new(Bda { f: oracles.gradients()?, y, unroll, rule, steps, s, f_y }))
    }
}

/// Initialization auxiliary and pessimistic trajectory truncation: takes gradient steps on y from a start z, finds
/// the step at which F is greatest, and descends that value in both x and z.
///
/// The learnt start picks among the lower solutions, so f need not be convex.
#[derive(Clone, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct IapttSettings {
    /// Steps on y for each estimate (T). Left out, they grow with the condition number.
    inner_steps: Option<Count>,
    /// The step size for y. Left out, it is 1/L.
    inner_step: Option<Positive>,
    /// The step size for z. Left out, it is the inverse of F's curvature in y.
    start_step: Option<Positive>,
}

impl Plugin for IapttSettings {
    const INFO: Info =
        Info::new("iaptt", "Liu, Liu, Zeng and Zhang (2021); the steps are our reconstruction")
            .needs(TWICE_DIFFERENTIABLE)
            .offers(CHOOSING)
            .aliases(&[Alias::new("iaptt-gm", "")]);
}
register!(estimator, IapttSettings);

impl EstimatorSettings for IapttSettings {
    fn build<'p>(&self, oracles: &'p Oracles<'p>, context: &Context) -> Built<'p> {
        let mut rule = StepRule::new(oracles, context)?.costing(UNROLL_COST);
        let [z, y, truncated] = [(); 3].map(|()| oracles.problem().start_y());
        let (steps, s) =
            (rule.length_key("inner_steps", self.inner_steps), rule.key("inner_step", self.inner_step));
        let z_step = rule.key("start_step", self.start_step);
        let unroll = Unroll::new(oracles, Some(Fraction::new(0.0)), rule.metric().clone())?;
        Ok(Box::new(Iaptt { f: oracles.gradients()?, z, y, truncated, unroll, rule, steps, s, z_step }))
    }
}
