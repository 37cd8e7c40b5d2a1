//! Finding a report's tables, columns and metrics by name.

use bilevel_core::{Column, Report, Table};

use crate::grid::Grid;
use crate::short_number;

pub(crate) fn table<'a>(report: &'a Report, name: &str) -> Option<&'a Table> {
    report.tables.iter().find(|table| table.name == name)
}

pub(crate) fn numbers<'a>(table: &'a Table, heading: &str) -> Option<&'a [f64]> {
    table.columns.iter().find_map(|(own, column)| match column {
        Column::Numbers(cells) if own == heading => Some(&cells[..]),
        _ => None,
    })
}

pub(crate) fn texts<'a>(table: &'a Table, heading: &str) -> Option<&'a [String]> {
    table.columns.iter().find_map(|(own, column)| match column {
        Column::Text(cells) if own == heading => Some(&cells[..]),
        _ => None,
    })
}

pub(crate) fn metric(metrics: &[(String, f64)], name: &str) -> Option<f64> {
    metrics.iter().find_map(|(own, value)| (own == name && value.is_finite()).then_some(*value))
}

pub(crate) fn length(table: &Table) -> usize {
    match table.columns.first() {
        Some((_, Column::Numbers(cells))) => cells.len(),
        Some((_, Column::Text(cells))) => cells.len(),
        _ => 0,
    }
}

/// The headings and the first rows of some columns.
pub(crate) fn first_rows<'a>(columns: impl IntoIterator<Item = &'a (String, Column)>, rows: usize) -> Grid {
    let columns = Vec::from_iter(columns);
    let cell = |column: &Column, row: usize| match column {
        Column::Numbers(numbers) => {
            numbers.get(row).map(|&number| if number.is_nan() { String::new() } else { short_number(number) })
        }
        Column::Text(texts) => texts.get(row).cloned(),
        _ => None,
    };
    let rows = (0..rows).map_while(|row| columns.iter().map(|(_, column)| cell(column, row)).collect());
    [columns.iter().map(|(heading, _)| heading.clone()).collect()].into_iter().chain(rows).collect()
}
