//! A trace as columns of numbers, fresh from a run or read back from its folder.

use std::io;
use std::path::Path;

use bilevel_core::{Column, OracleCalls, Table};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// A measure of the work done so far.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Cost {
    Seconds,
    Samples,
    Calls,
    Steps,
}

impl Cost {
    pub(crate) const ALL: [Self; 4] = [Self::Seconds, Self::Samples, Self::Calls, Self::Steps];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Seconds => "seconds",
            Self::Samples => "samples",
            Self::Calls => "calls",
            Self::Steps => "steps",
        }
    }

    /// Its name on an axis.
    pub(crate) fn label(self) -> &'static str {
        if self == Self::Calls { "oracle calls" } else { self.name() }
    }

    /// Its name in that of a figure's file.
    pub(crate) fn in_file_name(self) -> &'static str {
        if self == Self::Steps { "iterations" } else { self.name() }
    }

    /// Whether a page shows its figures. Samples say more than calls, where rows are read.
    pub(crate) fn is_shown(self, has_samples: bool) -> bool {
        self != if has_samples { Self::Calls } else { Self::Samples }
    }
}

/// Named columns, with NaN for an empty cell.
#[derive(Clone, Debug, Default)]
pub(crate) struct Trace(Vec<(String, Vec<f64>)>);

impl Trace {
    pub(crate) fn from_table(table: Table) -> Self {
        let numbers = |(heading, column)| {
            if let Column::Numbers(numbers) = column { Some((heading, numbers)) } else { None }
        };
        Self(table.columns.into_iter().filter_map(numbers).collect())
    }

    pub(crate) fn read(path: &Path) -> io::Result<Self> {
        let mut reader = csv::Reader::from_path(path)?;
        let mut columns: Vec<_> =
            reader.headers()?.iter().map(|heading| (heading.to_owned(), Vec::new())).collect();
        for record in reader.records() {
            for ((_, numbers), cell) in columns.iter_mut().zip(&record?) {
                numbers.push(if cell.is_empty() {
                    f64::NAN
                } else {
                    cell.parse().map_err(io::Error::other)?
                });
            }
        }
        Ok(Self(columns))
    }

    fn column(&self, name: &str) -> &[f64] {
        self.0.iter().find(|(heading, _)| heading == name).map_or(&[], |(_, numbers)| numbers)
    }

    /// The names of the columns that have a value.
    pub(crate) fn names(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(|(heading, _)| heading.as_str()).filter(|name| self.has(name))
    }

    pub(crate) fn has(&self, column: &str) -> bool {
        self.column(column).iter().any(|value| value.is_finite())
    }

    /// Whether the run began under a release that counted no samples.
    pub(crate) fn has_uncounted_samples(&self) -> bool {
        self.curve(Cost::Steps, "samples").any(|(steps, samples)| steps > 0.0 && samples == 0.0)
    }

    /// The value on the last line.
    pub(crate) fn last(&self, column: &str) -> Option<f64> {
        self.column(column).last().copied().filter(|value| value.is_finite())
    }

    /// The cost and the value at each step that has a value in the column.
    pub(crate) fn curve(&self, cost: Cost, column: &str) -> impl Iterator<Item = (f64, f64)> {
        let parts: Vec<&[f64]> = match cost {
            Cost::Steps => vec![self.column("iteration")],
            Cost::Samples => vec![self.column("samples")],
            Cost::Seconds => vec![self.column("seconds")],
            Cost::Calls => OracleCalls::default().iter().map(|(name, _)| self.column(name)).collect(),
        };
        let steps = self.column(column).iter().enumerate().filter(|(_, value)| value.is_finite());
        steps.map(move |(row, &value)| (parts.iter().filter_map(|part| part.get(row)).sum(), value))
    }
}
