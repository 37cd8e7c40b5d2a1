//! The keys of the single-loop methods.

use bilevel_core::Derivative::{CrossProduct, GradientX, GradientY, HessianProduct};
use bilevel_core::Level::{Lower, Upper};
use bilevel_solvers::{Decay, NeumannSeries, Sampler, SingleLoopState, StepRule};

use super::{bamm::Bamm, depths::Depths, saba::Saba, soba::Soba, stocbio::StocBio, table::Table, ttsa::Ttsa};
use crate::aggregate::Aggregate;
use crate::plugin::*;

/// The description of a method that estimates `F_x - J H^-1 F_y`.
const fn implicit(kind: &'static str, citation: &'static str) -> Info {
    Info::new(kind, citation)
        .needs(TWICE_DIFFERENTIABLE)
        .assumes(Features::of(&[Feature::StronglyConvexLower]))
        .offers(Features::of(&[Feature::Direction]))
}

/// Stochastic bilevel algorithm: y, the adjoint v and x each take one step on the same pair of minibatches.
///
/// On a problem without minibatches it uses whole gradients and constant steps.
#[derive(Clone, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct SobaSettings {
    /// The terms in a batch. Left out, it is 64, or a 64th of them if that is more.
    batch_size: Option<Count>,
    /// The step size for y (beta). Left out, it is 1/L of a batch.
    inner_step: Option<Positive>,
    /// The step size for v (eta). Left out, it is 1/L of a batch.
    linear_step: Option<Positive>,
    /// Multiplies both steps by `(1 + k / decay_steps)^-decay_power` in call k. With neither key, only derived steps
    /// decay, and only under sampling. With one, the power is 1/2 or the time scale is 1.
    decay_power: Option<NonNegative>,
    /// The time scale of that decay.
    decay_steps: Option<Positive>,
}

impl Plugin for SobaSettings {
    const INFO: Info =
        implicit("soba", "Dagréou, Ablin, Vaiter and Moreau (2022), as in Ma (2024), equation 3.10");
}
register!(estimator, SobaSettings);

impl EstimatorSettings for SobaSettings {
    fn build<'p>(&self, oracles: &'p Oracles<'p>, context: &Context) -> Built<'p> {
        let sampler = Sampler::new(oracles, context, self.batch_size)?;
        let decay = Decay::NOISE.or_given(self.decay_steps, self.decay_power, sampler.is_random());
        let mut rule = StepRule::new(oracles, context)?.decaying(decay);
        let (beta, eta) =
            (rule.key("inner_step", self.inner_step), rule.key("linear_step", self.linear_step));
        Ok(Box::new(Soba { state: SingleLoopState::new(oracles.problem()), sampler, rule, beta, eta }))
    }
}

/// Stochastic average bilevel algorithm: `soba` with a table of every term's last derivatives, which removes the
/// noise as the run settles, so that the steps need not decay.
///
/// For linear models the tables hold a few numbers for each row and class, not a vector for each row.
#[derive(Clone, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct SabaSettings {
    /// The terms in a batch. Left out, it is 64, or a 64th of them if that is more.
    batch_size: Option<Count>,
    /// The step size for y. Left out, it is 1/(2 L) of a batch.
    inner_step: Option<Positive>,
    /// The step size for the adjoint v. Left out, it is 1/(2 L) of a batch.
    linear_step: Option<Positive>,
}

impl Plugin for SabaSettings {
    const INFO: Info =
        implicit("saba", "Dagréou, Ablin, Vaiter and Moreau (2022); the tables are our reconstruction");
}
register!(estimator, SabaSettings);

impl EstimatorSettings for SabaSettings {
    fn build<'p>(&self, oracles: &'p Oracles<'p>, context: &Context) -> Built<'p> {
        let (mut sampler, mut rule) =
            (Sampler::new(oracles, context, self.batch_size)?, StepRule::new(oracles, context)?);
        // Stale entries of the tables add to a batch's own curvature, so SAGA's usual step is 1/(2 L).
        let keys = [("inner_step", self.inner_step), ("linear_step", self.linear_step)];
        let [beta, eta] = keys.map(|(name, given)| rule.key(name, given).derived_as(0.5));
        rule.set_pace(0.5, 1.0);
        let state = SingleLoopState::new(oracles.problem());
        let (x_size, y_size) = (state.j_v.len(), state.y.len());
        let tables = [
            Table::new(&mut sampler, Lower, GradientY, y_size)?,
            Table::new(&mut sampler, Lower, HessianProduct(&state.v), y_size)?,
            Table::new(&mut sampler, Lower, CrossProduct(&state.v), x_size)?,
            Table::new(&mut sampler, Upper, GradientY, y_size)?,
            Table::new(&mut sampler, Upper, GradientX, x_size)?,
        ];
        Ok(Box::new(Saba { state, sampler, tables, rule, beta, eta }))
    }
}

/// Two-timescale stochastic approximation: one step on y, and `H^-1 F_y` from one random term of a Neumann series.
///
/// The direction is random even where the problem has no minibatches.
#[derive(Clone, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct TtsaSettings {
    /// The terms in a batch. Left out, it is 64, or a 64th of them if that is more.
    batch_size: Option<Count>,
    /// The step size for y (beta). Left out, it is 1/L of a batch.
    inner_step: Option<Positive>,
    /// The terms of the series (Q), of which each call draws one independently. Left out, they grow with the
    /// condition number, and each round of Q calls takes every term once, which cancels most of that noise.
    linear_steps: Option<Count>,
    /// The step size of the series. Left out, it is 1/L of a batch.
    linear_step: Option<Positive>,
    /// Multiplies `inner_step` by `(1 + k / decay_steps)^-decay_power` in call k. With neither key, only a derived
    /// step decays, and only under sampling. With one, the power is 2/5 or the time scale is 1.
    decay_power: Option<NonNegative>,
    /// The time scale of that decay.
    decay_steps: Option<Positive>,
}

impl Plugin for TtsaSettings {
    const INFO: Info = implicit(
        "ttsa",
        "Hong, Wai, Wang and Yang (2023), as in Ma (2024), equation 3.8; the directions are our reconstruction",
    );
}
register!(estimator, TtsaSettings);

impl EstimatorSettings for TtsaSettings {
    fn build<'p>(&self, oracles: &'p Oracles<'p>, context: &Context) -> Built<'p> {
        let sampler = Sampler::new(oracles, context, self.batch_size)?;
        let usual = Decay::NOISE.with_power(0.4);
        let decay = usual.or_given(self.decay_steps, self.decay_power, sampler.terms(Lower) > 1);
        let (mut rule, y) = (StepRule::new(oracles, context)?.decaying(decay), oracles.problem().start_y());
        let (beta, eta) =
            (rule.key("inner_step", self.inner_step), rule.key("linear_step", self.linear_step));
        let depths = Depths::new(rule.length_key("linear_steps", self.linear_steps), context.draws("depths"));
        let (series, f_y, j_v) = (NeumannSeries::new(y.len(), eta), y.clone(), oracles.problem().start_x());
        Ok(Box::new(Ttsa { y, series, sampler, rule, beta, depths, f_y, j_v }))
    }
}

/// Stochastic bilevel optimiser: several steps on y, then a Neumann series for `H^-1 F_y`, each on a fresh minibatch.
///
/// The series starts afresh in every call, so its length sets a floor on the bias.
#[derive(Clone, SmartDefault, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct StocBioSettings {
    /// The terms in a batch. Left out, it is 64, or a 64th of them if that is more.
    batch_size: Option<Count>,
    /// Steps on y for each estimate (T).
    #[default(Count::new(10))]
    inner_steps: Count,
    /// The step size for y. Left out, it is 1/L of a batch.
    inner_step: Option<Positive>,
    /// The terms of the series (Q). Left out, they grow with the condition number.
    linear_steps: Option<Count>,
    /// The step size of the series. Left out, it is 1/L of a batch.
    linear_step: Option<Positive>,
    /// Multiplies `inner_step` by `(1 + k / decay_steps)^-decay_power` in call k. With neither key, only a derived
    /// step decays, and only under sampling. With one, the power is 1/2 or the time scale is 1.
    decay_power: Option<NonNegative>,
    /// The time scale of that decay.
    decay_steps: Option<Positive>,
}

impl Plugin for StocBioSettings {
    const INFO: Info = implicit("stocbio", "Ji, Yang and Liang (2021); the steps are our reconstruction");
}
register!(estimator, StocBioSettings);

impl EstimatorSettings for StocBioSettings {
    fn build<'p>(&self, oracles: &'p Oracles<'p>, context: &Context) -> Built<'p> {
        let sampler = Sampler::new(oracles, context, self.batch_size)?;
        let decay = Decay::NOISE.or_given(self.decay_steps, self.decay_power, sampler.terms(Lower) > 1);
        let (mut rule, y) = (StepRule::new(oracles, context)?.decaying(decay), oracles.problem().start_y());
        let (beta, eta) =
            (rule.key("inner_step", self.inner_step), rule.key("linear_step", self.linear_step));
        let (inner_steps, terms) =
            (self.inner_steps.get(), rule.length_key("linear_steps", self.linear_steps));
        rule.set_pace(inner_steps as f64, 1.0);
        let (series, f_y, j_v) = (NeumannSeries::new(y.len(), eta), y.clone(), oracles.problem().start_x());
        Ok(Box::new(StocBio { y, series, sampler, rule, beta, inner_steps, terms, f_y, j_v }))
    }
}

/// Bilevel averaged method of multipliers: y, a multiplier v and x each take one step, with the lower objective
/// replaced by `a F + (1 - a) f`. As a fades, y tends to the lower solution that F likes best.
///
/// A step that is given to the driver is multiplied by `a^3 (k + 1)^(-3 aggregation_power / 8)`, unless a is 0.
#[derive(Clone, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct BammSettings {
    /// The first a. Left out, it is 0 for a strongly convex lower level; otherwise it is 0.9, with F scaled to the
    /// curvature of f.
    aggregation: Option<Fraction>,
    /// a is `aggregation (k + 1)^-aggregation_power` in call k. Left out, it is 0.1 for a given `aggregation`, as in the paper, and
    /// otherwise 1/2.
    aggregation_power: Option<NonNegative>,
    /// The step size for y. Left out, it is 1/L.
    inner_step: Option<Positive>,
    /// The step size for v, which is multiplied by `(k + 1)^(-aggregation_power / 8)` unless a is 0. Left out, it is that
    /// of y.
    linear_step: Option<Positive>,
}

impl Plugin for BammSettings {
    const INFO: Info =
        implicit("bamm", "Liu, Liu, Yao, Zeng and Zhang (2023); the steps are our reconstruction")
            .assumes(Features::of(&[Feature::ConvexLower]))
            .offers(CHOOSING);
}
register!(estimator, BammSettings);

impl EstimatorSettings for BammSettings {
    fn build<'p>(&self, oracles: &'p Oracles<'p>, context: &Context) -> Built<'p> {
        let mut rule = StepRule::new(oracles, context)?;
        let (beta, eta) = (rule.key("inner_step", self.inner_step), self.linear_step.map(Positive::get));
        if eta.is_some() {
            rule.key("linear_step", self.linear_step);
        }
        let usual = if self.aggregation.is_some() { 0.1 } else { 0.5 };
        let power = self.aggregation_power.map_or(usual, NonNegative::get);
        let (p, state) =
            (Aggregate::new(oracles, self.aggregation)?, SingleLoopState::new(oracles.problem()));
        Ok(Box::new(Bamm { f: oracles.gradients()?, p, state, rule, power, beta, eta }))
    }
}
