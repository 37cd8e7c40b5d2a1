//! The steps and rounds of a decentralised method: given, or derived from the curvature and the graph.

use bilevel_core::setting::{Count, Positive};
use bilevel_solvers::{StepKey, StepRule, USUAL_ITERATIONS};

use crate::graph::Graph;

/// The share of its stable limit that a derived step of a network solve takes.
const STABILITY_MARGIN: f64 = 0.7;
/// A derived step of a single loop, in units of 1/L.
const SINGLE_LOOP_SHARE: f64 = 0.5;
/// A derived solve takes this many times the rounds in which the nodes' disagreement falls by e.
const MIXING_TIMES: f64 = 15.0;
const FEWEST_ITERATIONS: usize = 300;

/// The steps for y and for the adjoint in one outer step, and the rounds of each solve.
#[derive(Clone, Copy)]
pub(super) struct Steps {
    pub(super) inner: f64,
    pub(super) linear: f64,
    pub(super) inner_rounds: usize,
    pub(super) linear_rounds: usize,
}

/// What the settings give.
#[derive(Clone, Copy)]
pub(super) struct Given {
    /// The step sizes for y and for the adjoint.
    pub(super) sizes: [Option<Positive>; 2],
    /// The rounds of the two solves, or `None` for a single loop.
    pub(super) rounds: Option<[Option<Count>; 2]>,
    /// Whether the solve for the adjoint starts from 0 each time, so that it must go the whole way.
    pub(super) is_cold: bool,
    /// The outer steps by which the program's direction lags.
    pub(super) lag: f64,
}

pub(super) struct StepKeys {
    sizes: [StepKey; 2],
    linear_rounds: StepKey,
    inner_rounds: usize,
    /// The rounds that the graph alone calls for.
    mixing_rounds: usize,
    share: f64,
    is_cold: bool,
}

impl StepKeys {
    pub(super) fn new(given: Given, graph: &Graph, rule: &mut StepRule<'_>) -> Self {
        let solve_share = (STABILITY_MARGIN * graph.stable_share()).min(1.0);
        let share = given.rounds.map_or(SINGLE_LOOP_SHARE, |_| solve_share);
        let [inner, linear] = given.rounds.unwrap_or([Some(Count::new(1)); 2]);
        let mixing_time = 1.0 / (1.0 - graph.contraction());
        let mixing_rounds = (MIXING_TIMES * mixing_time) as usize;
        let inner_rounds = inner.map_or(mixing_rounds, Count::get);
        rule.set_pace(share * inner_rounds as f64, given.lag * mixing_time);
        let sizes =
            [0, 1].map(|i| rule.key(["inner_step", "linear_step"][i], given.sizes[i]).derived_as(share));
        let linear_rounds = rule.length_key("linear_steps", linear);
        Self { sizes, linear_rounds, inner_rounds, mixing_rounds, share, is_cold: given.is_cold }
    }

    pub(super) fn steps(&self, rule: &mut StepRule<'_>) -> Steps {
        let length = if self.is_cold { rule.length(self.linear_rounds, true) } else { 0 };
        let solving = (length as f64 / self.share) as usize;
        let linear_rounds = rule.or(self.linear_rounds, solving.max(self.mixing_rounds) as f64) as usize;
        let [inner, linear] = self.sizes.map(|key| rule.step(key));
        Steps { inner, linear, inner_rounds: self.inner_rounds, linear_rounds }
    }

    pub(super) fn usual_iterations(&self) -> usize {
        (USUAL_ITERATIONS / self.inner_rounds).max(FEWEST_ITERATIONS)
    }
}
