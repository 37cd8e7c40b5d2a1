//! One run of a comparison, and the numbers that it gives.

use std::path::Path;

use bilevel_core::{Status, TuningReport};
use serde::Serialize;

use crate::Summary;
use crate::figure::curves::Curve;
use crate::trace::{Cost, Trace};

/// The metrics that hold whatever y is.
const FREE_OF_Y: [&str; 4] = ["solution_distance", "consensus_error", "rounds", "bytes_sent"];
/// Where two measurements are further apart than this ratio of steps, a cost between them is only bounded.
const COARSEST: f64 = 1.25;

/// One run of a comparison.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Cell {
    /// Its seed.
    pub seed: u64,
    /// Its run folder, relative to the comparison's.
    pub folder: Option<String>,
    /// Its summary, unless it could not start.
    pub summary: Option<Summary>,
    /// Why it has no result.
    pub failure: Option<String>,
    /// Phi at its result, with the regularizer's value added. There is none if the lower problem was not solved there.
    pub phi: Option<f64>,
    /// The value of Phi whose cost is measured.
    pub target: Option<f64>,
    #[serde(skip)]
    pub(super) trace: Trace,
    #[serde(skip)]
    pub(super) quantities: Vec<Quantity>,
}

/// A number that a run gives.
#[derive(Clone, Debug)]
pub(super) struct Quantity {
    pub(super) name: String,
    pub(super) value: f64,
    /// Whether it was taken at the method's own y, which may have seen the validation rows.
    pub(super) is_at_own_y: bool,
    /// Whether the true value may be much less.
    pub(super) is_bound: bool,
}

/// The name of the whole of a cost.
pub(super) fn total_name(cost: Cost) -> &'static str {
    if cost == Cost::Calls { "oracle_calls" } else { cost.name() }
}

pub(super) fn to_target_name(cost: Cost) -> String {
    format!("{}_to_target", cost.name())
}

impl Cell {
    /// Reads the finished run in `folder` under `root`, if there is one that can be read.
    #[doc(hidden)]
    pub fn read(seed: u64, root: &Path, folder: &str) -> Option<Self> {
        let path = root.join(folder);
        let mut fields: serde_json::Map<_, _> =
            serde_json::from_slice(&std::fs::read(path.join("summary.json")).ok()?).ok()?;
        // They are not needed, and a failed run's may hold nulls.
        fields.retain(|key, _| key != "x" && key != "y");
        let summary: Summary = serde_json::from_value(fields.into()).ok()?;
        let (trace, failure) = (Trace::read(&path.join("trace.csv")).ok()?, summary.failure.clone());
        let phi = summary.upper_value.filter(|_| failure.is_none() && is_refitted(&summary));
        let phi = phi.map(|phi| phi + summary.regularizer_value.unwrap_or(0.0));
        let (folder, summary) = (Some(folder.to_owned()), Some(summary));
        Some(Self { seed, folder, summary, failure, phi, target: None, trace, quantities: Vec::new() })
    }

    /// The same, for a run that was asked for no refit: its Phi is the one measured at its last step.
    #[doc(hidden)]
    #[must_use]
    pub fn without_refit(self) -> Self {
        Self { phi: self.result().and(self.trace.last("phi")), ..self }
    }

    /// A run that could not start.
    #[doc(hidden)]
    pub fn failed(seed: u64, failure: String) -> Self {
        let (failure, trace, quantities) = (Some(failure), Trace::default(), Vec::new());
        Self { seed, folder: None, summary: None, failure, phi: None, target: None, trace, quantities }
    }

    /// How it ended.
    pub fn status(&self) -> Status {
        self.summary.as_ref().map_or(Status::Failed, |summary| summary.status)
    }

    /// Its summary, unless it failed.
    pub(super) fn result(&self) -> Option<&Summary> {
        self.summary.as_ref().filter(|_| self.failure.is_none())
    }

    /// Whether it has Phi along the way and at its end.
    pub(super) fn is_measured(&self) -> bool {
        self.phi.is_some() && self.trace.has("phi")
    }

    pub(super) fn quantity(&self, name: &str) -> Option<&Quantity> {
        self.quantities.iter().find(|quantity| quantity.name == name)
    }

    pub(super) fn regularizer_value(&self) -> f64 {
        self.result().and_then(|summary| summary.regularizer_value).unwrap_or(0.0)
    }

    pub(super) fn start_phi(&self) -> Option<f64> {
        let first = self.trace.curve(Cost::Steps, "phi").next().filter(|&(step, _)| step == 0.0);
        first
            .map(|(_, phi)| phi)
            .or(self.result()?.start_upper_value.filter(|_| self.regularizer_value() == 0.0))
    }

    /// The least Phi that it met, if it has one at its end.
    pub(super) fn least_phi(&self) -> Option<f64> {
        Some(self.trace.curve(Cost::Steps, "phi").fold(self.phi?, |least, (_, phi)| least.min(phi)))
    }

    fn traced_total(&self, cost: Cost) -> Option<f64> {
        self.trace.curve(cost, "iteration").last().map(|(total, _)| total)
    }

    /// A count of the work of finding its steps.
    fn tuning(&self, count: impl FnOnce(&TuningReport) -> u64) -> f64 {
        self.result().and_then(|summary| summary.tuning.as_ref()).map_or(0, count) as f64
    }

    /// The cost of the whole run. Its seconds and its samples include all the work of tuning.
    pub(super) fn total(&self, cost: Cost) -> Option<f64> {
        let apart = self.tuning(|work| work.referee.samples + work.audits.samples);
        Some(self.own_total(cost)? + if cost == Cost::Samples { apart } else { 0.0 })
    }

    /// The same, as the summary and the trace count it.
    pub(super) fn own_total(&self, cost: Cost) -> Option<f64> {
        let summary = self.result()?;
        match cost {
            Cost::Seconds => Some(summary.seconds),
            Cost::Samples => {
                summary.samples.filter(|_| !self.trace.has_uncounted_samples()).map(|samples| samples as f64)
            }
            Cost::Calls => summary.oracle_calls.get("total")?.as_f64(),
            Cost::Steps => Some(summary.iterations as f64),
        }
    }

    /// A column of the trace against a cost, and then the result's value at the whole cost.
    pub(super) fn curve(&self, cost: Cost, column: &str, result: Option<f64>) -> Curve {
        let Some((own_total, total)) = self.own_total(cost).zip(self.total(cost)) else {
            return Curve::new();
        };
        // The trace is that of the best start, and the others had to be run to find it.
        let has_starts = self.result().is_some_and(|summary| summary.starts.is_some());
        let others =
            self.traced_total(cost).filter(|_| has_starts).map_or(0.0, |own| (own_total - own).max(0.0));
        // The trace does not say when the referee read its samples, so they are spread over the run.
        let surcharge = if cost == Cost::Samples {
            self.tuning(|work| work.referee.samples) / own_total.max(1.0)
        } else {
            0.0
        };
        let traced = self
            .trace
            .curve(cost, column)
            .map(|(spent, value)| (((1.0 + surcharge) * (others + spent)).min(total), value));
        traced.chain(result.map(|value| (total, value))).collect()
    }

    /// The last measured step before Phi is at the target, if there is one, and the first at which it is.
    pub(super) fn steps_around_target(&self) -> Option<(Option<f64>, f64)> {
        let (curve, place) = self.arrival(Cost::Steps)?;
        Some((place.checked_sub(1).map(|before| curve[before].0), curve[place].0))
    }

    /// The curve of Phi and its first point at the target. A run that ends above the target has not reached it.
    fn arrival(&self, cost: Cost) -> Option<(Curve, usize)> {
        let target = self.target.filter(|&target| self.phi.is_some_and(|phi| phi <= target))?;
        let curve = self.curve(cost, "phi", self.phi);
        curve.iter().position(|&(_, phi)| phi <= target).map(|place| (curve, place))
    }

    /// Works out its quantities, given what depends on the other runs.
    pub(super) fn settle(&mut self, best_phi: Option<f64>, target: Option<f64>, grid_seconds: Option<f64>) {
        self.target = target;
        let Some(summary) = self.result() else { return };
        let (mut quantities, is_own_y) = (Vec::new(), !is_refitted(summary));
        let mut add = |name: &str, value: Option<f64>, is_at_own_y, is_bound| {
            quantities.extend(value.map(|value| Quantity {
                name: name.to_owned(),
                value,
                is_at_own_y,
                is_bound,
            }));
        };
        add("upper_value", summary.upper_value, is_own_y, false);
        add("phi", self.phi, false, false);
        add("gap", self.phi.zip(best_phi).map(|(phi, best)| phi - best), false, false);
        for name in summary.metrics.keys() {
            add(name, summary.metric(name), is_own_y && !FREE_OF_Y.contains(&name.as_str()), false);
        }
        for cost in Cost::ALL {
            add(total_name(cost), self.total(cost), false, false);
        }
        let tuned = self.tuning(|work| work.referee.samples + work.audits.samples + work.discarded.samples);
        add("tuning_samples", self.total(Cost::Samples).map(|_| tuned), false, false);
        add("referee_calls", Some(self.tuning(|work| work.referee.calls + work.audits.calls)), false, false);
        add("grid_seconds", grid_seconds, false, false);
        let around = self.steps_around_target();
        let is_bound =
            around.is_some_and(|(before, at)| at > before.map_or(0.0, |step| COARSEST * step + 1.0));
        for cost in Cost::ALL {
            add(
                &to_target_name(cost),
                self.arrival(cost).map(|(curve, place)| curve[place].0),
                false,
                is_bound,
            );
        }
        self.quantities = quantities;
    }
}

/// Whether the summary's y was solved afresh, and no better one was found.
fn is_refitted(summary: &Summary) -> bool {
    summary.refit && summary.lower_check.is_none_or(|check| check.is_minimiser)
}
