//! The result of a run, and its short form in JSON.

use bilevel_core::{Diagnostics, Measurement, OracleCalls, Ranking, Record, Report, Status, TuningReport};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::{Claim, LowerCheck, Starts, Subject};

/// The version of a run folder and of its summary.json.
const FORMAT: u32 = 1;
/// Longer vectors are left to solution.npz.
const MOST_LISTED: usize = 1000;

/// Everything that a run produced.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Finished {
    /// The short form.
    pub summary: Summary,
    /// The final point in the user's units, with the problem's metrics and tables.
    pub report: Report,
    /// A record of each step; past 10,000 steps, of ever fewer.
    pub trace: Vec<Record>,
    /// The estimator's own numbers at each of those records.
    pub diagnostics: Diagnostics,
    /// With `output.measure`, the metrics at each record that has a `phi`.
    pub measurements: Vec<Measurement>,
    /// The config with every default filled in, as TOML.
    pub config: String,
    /// Whether the run folder also gets `run.h5`, which needs the feature `hdf5`.
    pub hdf5: bool,
    /// The text of model.json, where the run fitted a model that can predict new rows.
    pub model: Option<String>,
    #[doc(hidden)]
    pub subject: Subject,
}

impl Finished {
    /// Gathers the parts.
    #[doc(hidden)]
    pub fn new(summary: Summary, report: Report, trace: Vec<Record>, config: String) -> Self {
        Self {
            summary,
            report,
            trace,
            diagnostics: Diagnostics::default(),
            measurements: Vec::new(),
            config,
            hdf5: false,
            model: None,
            subject: Subject::default(),
        }
    }
}

/// The contents of summary.json. A number that is not finite is written as `null`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Summary {
    /// The version of this format.
    pub format: u32,
    /// How the run ended.
    pub status: Status,
    /// The cause and the advice, if it diverged or failed. They are among the warnings too.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub failure: Option<String>,
    /// The kind of problem.
    pub problem: String,
    /// The kind of estimator.
    pub estimator: String,
    /// The kind of driver.
    pub driver: String,
    /// The steps taken.
    pub iterations: usize,
    /// The time of all work after loading, except the final refit.
    pub seconds: f64,
    /// F at the reported point, without the regularizer.
    pub upper_value: Option<f64>,
    /// Phi at the start, where the run or the refit solved the lower problem there.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub start_upper_value: Option<f64>,
    /// h at the reported point, where the run has a regularizer.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub regularizer_value: Option<f64>,
    /// A penalty method's last residual: the norm of its gradient mapping in x and y together.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub residual: Option<f64>,
    /// By how much the lower objective at the method's own last y exceeded its bound on the least value. A small
    /// residual means a solution only if this is small too.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub lower_gap: Option<f64>,
    /// Whether y and the metrics belong to the lower problem solved afresh, and not to the last iterate.
    pub refit: bool,
    /// x in the user's units, unless it has over 1,000 entries.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub x: Option<Vec<f64>>,
    /// y in the user's units, unless it has over 1,000 entries.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub y: Option<Vec<f64>>,
    /// Whether y minimises the lower problem, where that was checked.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub lower_check: Option<LowerCheck>,
    /// Which kind of claim it makes, for a problem with constraints.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub claim: Option<Claim>,
    /// A value below which F is proved not to go.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub bound: Option<f64>,
    /// The upper value less that bound.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub gap: Option<f64>,
    /// How the runs ended, where there were several starts. All else but the time and the calls is the best one's.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub starts: Option<Starts>,
    /// The problem's metrics.
    pub metrics: Map<String, Value>,
    /// The calls of each kind of oracle, and their `total`, without those of the refit.
    pub oracle_calls: Map<String, Value>,
    /// The rows that those calls read, or the calls themselves where the problem has no rows. Earlier releases did not
    /// count them.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub samples: Option<u64>,
    /// What the referee and the tuner did, and the steps that were chosen.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub tuning: Option<TuningReport>,
    /// What the user should know.
    pub warnings: Vec<String>,
}

impl Summary {
    /// The summary of a point. The caller fills in what it knows of the run.
    #[doc(hidden)]
    pub fn new(status: Status, report: &Report, calls: OracleCalls) -> Self {
        let listed = |vector: &Vec<f64>| (vector.len() <= MOST_LISTED).then(|| vector.clone());
        let calls = calls.iter().chain([("total", calls.total())]);
        Self {
            format: FORMAT,
            status,
            failure: None,
            problem: String::new(),
            estimator: String::new(),
            driver: String::new(),
            iterations: 0,
            seconds: 0.0,
            upper_value: None,
            start_upper_value: None,
            regularizer_value: None,
            residual: None,
            lower_gap: None,
            refit: false,
            x: listed(&report.x),
            y: listed(&report.y),
            lower_check: None,
            claim: None,
            bound: None,
            gap: None,
            starts: None,
            metrics: report.metrics.iter().map(|(name, value)| (name.clone(), (*value).into())).collect(),
            oracle_calls: calls.map(|(name, count)| (name.to_owned(), count.into())).collect(),
            samples: None,
            tuning: None,
            warnings: Vec::new(),
        }
    }

    /// One of the metrics, if the problem has it and it is finite.
    pub fn metric(&self, name: &str) -> Option<f64> {
        self.metrics.get(name)?.as_f64()
    }

    /// The claim in words, with the gap that is left.
    pub fn claim_note(&self) -> Option<String> {
        let (phrase, gap) = (self.claim?.phrase(), self.gap.filter(|&gap| gap > 0.0));
        Some(gap.map_or(phrase.to_owned(), |gap| {
            format!("{phrase}; no point is better by more than {}", crate::number::short_number(gap))
        }))
    }

    /// The work of tuning in words, unless there was none but the audit of a claim.
    pub fn tuning_note(&self) -> Option<String> {
        let tuning = self.tuning.as_ref()?;
        let share = |samples: u64| 100.0 * samples as f64 / self.samples.unwrap_or(0).max(1) as f64;
        let (solves, refereed) = (tuning.solves, share(tuning.referee.samples));
        let parts = [
            match tuning.ranked_by {
                Ranking::HeldOut => {
                    Some("no solve is affordable, so points were ranked by F on held-out rows".to_owned())
                }
                _ => (solves > 0)
                    .then(|| format!("{solves} refereed points added {refereed:.1}% to the samples")),
            },
            (tuning.retreats > 0).then(|| {
                let (steps, discarded) = (tuning.discarded_steps, share(tuning.discarded.samples));
                format!("going back discarded {steps} steps, {discarded:.1}% of the samples")
            }),
            (tuning.restarts > 0).then(|| "a scan of the penalty led off a plateau".to_owned()),
            tuning.returned_iteration.map(|step| format!("the best point is that of step {step}")),
        ];
        Some(Vec::from_iter(parts.into_iter().flatten()).join("; ")).filter(|note| !note.is_empty())
    }

    /// The text of summary.json.
    pub fn to_json(&self) -> String {
        serde_json::to_string_pretty(self).expect("a summary has only text keys")
    }
}
