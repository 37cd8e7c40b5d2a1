//! How a source was understood, for a person to check.

use std::path::Path;

use serde::Serialize;

use crate::error::DataError;
use crate::node_files::{has_node_files, of_node};
use crate::settings::DataSettings;
use crate::sources::Sources;
use crate::table::{Column, Table};

/// A source as it was read, before any split or transform.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Inspection {
    /// The path or the name of the source.
    pub source: String,
    /// Its format, in words.
    pub file_format: String,
    /// The number of samples, apart from `test_rows`.
    pub rows: usize,
    /// The number of samples that the source keeps apart for testing.
    pub test_rows: Option<usize>,
    /// Whether it is held in compressed rows.
    pub sparse: bool,
    /// The columns that features are made of.
    pub columns: Vec<ColumnSummary>,
    /// The column to predict, if one was named or found.
    pub target: Option<ColumnSummary>,
    /// What was detected beyond much doubt.
    pub guesses: Vec<String>,
    /// The guesses that a run would warn of.
    pub warnings: Vec<String>,
}

/// What one column holds.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct ColumnSummary {
    /// Its name.
    pub name: String,
    /// The least and the greatest value of a column of numbers.
    pub range: Option<(f64, f64)>,
    /// The different values of a column of text, in alphabetical order.
    pub levels: Option<Vec<String>>,
    /// The number of missing cells.
    pub missing: usize,
}

impl ColumnSummary {
    fn new(column: &Column) -> Self {
        let mut levels = column.levels.clone();
        levels.iter_mut().for_each(|levels| levels.sort());
        Self { name: column.name.clone(), range: None, levels, missing: 0 }
    }

    fn add(&mut self, value: f64) {
        if value.is_nan() {
            self.missing += 1;
        } else if self.levels.is_none() {
            let (low, high) = self.range.unwrap_or((value, value));
            self.range = Some((low.min(value), high.max(value)));
        }
    }
}

/// Reads the training source of `settings` and describes it. It needs no target, and may have missing cells.
/// Where each node has a file of its own, it is the first node's.
pub fn inspect(settings: &DataSettings, data_dir: Option<&Path>) -> Result<Inspection, DataError> {
    let first_node = has_node_files(settings).then(|| of_node(settings, 0));
    let Sources { main, test, .. } = Sources::read(first_node.as_ref().unwrap_or(settings), data_dir, false)?;
    let target = main.schema.target.as_ref().map(|column| {
        let mut summary = ColumnSummary::new(column);
        main.targets.iter().flatten().for_each(|&value| summary.add(value));
        summary
    });
    Ok(Inspection {
        file_format: main.format.to_owned(),
        rows: main.cells.rows(),
        test_rows: test.map(|test| test.cells.rows()),
        sparse: main.is_sparse(),
        columns: summarise(&main),
        target,
        source: main.origin,
        guesses: main.notes.guesses,
        warnings: main.notes.warnings,
    })
}

fn summarise(table: &Table) -> Vec<ColumnSummary> {
    let rows = table.cells.rows();
    let mut summaries: Vec<_> =
        table.schema.columns.iter().map(|column| (ColumnSummary::new(column), 0)).collect();
    for row in 0..rows {
        table.cells.visit(row, |column, value| {
            summaries[column].0.add(value);
            summaries[column].1 += 1;
        });
    }
    // A cell that is not stored is zero.
    summaries.iter_mut().filter(|(_, stored)| *stored < rows).for_each(|(summary, _)| summary.add(0.0));
    let used = summaries.into_iter().zip(&table.schema.columns).filter(|(_, column)| !column.dropped);
    used.map(|((summary, _), _)| summary).collect()
}
