//! A file as a plain matrix, with no target and no split.

use std::path::Path;

use ndarray::Array2;

use crate::error::{DataError, refuse};
use crate::formats::{self, Request};
use crate::settings::DataSettings;

/// The named columns of a file, or all of them, and what the user should know about how it was read.
/// Every cell must be a number, and there may be `most_cells` of them.
pub fn read_numbers(
    path: &Path,
    names: &[String],
    most_cells: usize,
) -> Result<(Array2<f64>, Vec<String>), DataError> {
    let table = formats::read(path, Request::new(&DataSettings::default(), false))?.main;
    let (origin, columns, rows) = (&table.origin, &table.schema.columns, table.cells.rows());
    let mut chosen = Vec::from_iter((0..columns.len()).filter(|_| names.is_empty()));
    for name in names {
        let Some(column) = columns.iter().position(|column| column.name == *name) else {
            let known = Vec::from_iter(columns.iter().take(20).map(|column| column.name.as_str())).join(", ");
            refuse!("{origin}: there is no column `{name}`; the columns are: {known}");
        };
        chosen.push(column);
    }
    if let Some(column) = chosen.iter().map(|&column| &columns[column]).find(|column| column.levels.is_some())
    {
        refuse!(
            "{origin}: the column `{}` holds text; name the columns of numbers in `columns`",
            column.name
        );
    }
    if rows.saturating_mul(chosen.len()) > most_cells {
        refuse!("{origin}: {rows} rows of {} columns are over {most_cells} numbers; use fewer", chosen.len());
    }
    let (mut numbers, mut cells) = (Array2::zeros((rows, chosen.len())), vec![0.0; columns.len()]);
    for (row, mut own) in numbers.rows_mut().into_iter().enumerate() {
        cells.fill(0.0);
        table.cells.visit(row, |column, value| cells[column] = value);
        if let Some(&column) = chosen.iter().find(|&&column| !cells[column].is_finite()) {
            refuse!(
                "{origin}: row {} has no finite number in the column `{}`; fill it in",
                row + 1,
                columns[column].name
            );
        }
        own.iter_mut().zip(&chosen).for_each(|(entry, &column)| *entry = cells[column]);
    }
    let warnings = table.warnings().collect();
    Ok((numbers, warnings))
}
