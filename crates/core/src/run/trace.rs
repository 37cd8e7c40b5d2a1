//! The record of a run's steps, which is thinned as it grows.

use serde::{Deserialize, Serialize};

use crate::{OracleCalls, Oracles, Traffic};

/// The trace keeps every step up to here, and about as many for each further factor of ten.
const FULL_TRACE: usize = 10_000;

/// One line of a run's trace.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Record {
    /// The steps taken so far.
    pub iteration: usize,
    /// The time since the run began.
    pub seconds: f64,
    /// The estimate of Phi, where there is one.
    pub upper_value: Option<f64>,
    /// The norm of the gradient mapping.
    pub stationarity: Option<f64>,
    /// The driver's step size.
    pub step: Option<f64>,
    /// See [`Estimate::lower_residual`](crate::Estimate::lower_residual).
    pub lower_residual: Option<f64>,
    /// See [`Estimate::adjoint_residual`](crate::Estimate::adjoint_residual).
    pub adjoint_residual: Option<f64>,
    /// The norm of a penalty method's gradient mapping in x and y together. It can be tiny while `lower_gap` is not.
    pub residual: Option<f64>,
    /// See [`Estimate::lower_gap`](crate::Estimate::lower_gap).
    pub lower_gap: Option<f64>,
    /// See [`Estimate::penalty`](crate::Estimate::penalty).
    pub penalty: Option<f64>,
    /// See [`Estimate::traffic`](crate::Estimate::traffic).
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub traffic: Option<Traffic>,
    /// The oracle calls so far.
    pub calls: OracleCalls,
    /// The rows read so far. See [`Oracles::samples`](crate::Oracles::samples).
    #[serde(default)]
    pub samples: u64,
    /// At a measured step, Phi + h from the lower problem solved afresh. Under a driver that visits trial points it
    /// belongs to the best one so far, and in a run's last record to the point that the run returns.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub phi: Option<f64>,
    /// The norm of the true gradient mapping there, where an estimator solves for it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub phi_gradient_norm: Option<f64>,
}

impl Record {
    /// A record of the work so far, and of nothing else.
    pub(super) fn of_work(iteration: usize, seconds: f64, oracles: &Oracles<'_>) -> Self {
        Self {
            iteration,
            seconds,
            upper_value: None,
            stationarity: None,
            step: None,
            lower_residual: None,
            adjoint_residual: None,
            residual: None,
            lower_gap: None,
            penalty: None,
            traffic: None,
            calls: oracles.calls(),
            samples: oracles.samples(),
            phi: None,
            phi_gradient_norm: None,
        }
    }
}

/// What is known of a measured step besides [`Record::phi`].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Measurement {
    /// That of its record.
    pub iteration: usize,
    /// The problem's finite metrics at the solved y, and `solution_distance` where the solution is known.
    pub metrics: Vec<(String, f64)>,
}

/// What [`Estimator::diagnostics`](crate::Estimator::diagnostics) gave: named columns, with a cell for each record of
/// the trace. A cell is empty where the estimator gave no finite number.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Diagnostics(Vec<(String, Vec<Option<f64>>)>);

impl Diagnostics {
    /// Each name and its column, in the order in which they first came.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &[Option<f64>])> {
        self.0.iter().map(|(name, cells)| (name.as_str(), cells.as_slice()))
    }

    /// The column of a name.
    pub fn get(&self, name: &str) -> Option<&[Option<f64>]> {
        self.iter().find_map(|(own, cells)| (own == name).then_some(cells))
    }

    /// Whether there are no columns.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Makes `row` the last one, with these numbers.
    fn set_last(&mut self, row: usize, numbers: &[(&str, f64)]) {
        for &(name, _) in numbers {
            if self.get(name).is_none() {
                self.0.push((name.to_owned(), Vec::new()));
            }
        }
        for (name, cells) in &mut self.0 {
            let given = numbers.iter().find(|(own, _)| own == name).map(|&(_, number)| number);
            cells.resize(row, None);
            cells.push(given.filter(|number| number.is_finite()));
        }
    }
}

#[derive(Default)]
pub(super) struct Trace {
    pub(super) records: Vec<Record>,
    pub(super) diagnostics: Diagnostics,
    pub(super) measurements: Vec<Measurement>,
}

impl Trace {
    /// The latest record is always there; it stays only if it is on the thinned grid or has a rare value.
    pub(super) fn push(&mut self, record: Record, diagnostics: &[(&str, f64)], values_are_rare: bool) {
        self.records.pop_if(|last| {
            let spacing = 10_usize.pow((10 * last.iteration / FULL_TRACE).checked_ilog10().unwrap_or(0));
            let has_rare_value = last.phi.is_some() || (last.upper_value.is_some() && values_are_rare);
            !last.iteration.is_multiple_of(spacing) && !has_rare_value
        });
        self.diagnostics.set_last(self.records.len(), diagnostics);
        self.records.push(record);
    }
}
