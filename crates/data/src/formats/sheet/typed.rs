//! Tables whose columns come with a name and a type: data frames, and files that store them.

use ndarray::Array2;

use super::cell::Notation;
use super::columns::{Columns, choose_fields};
use super::field::Field;
use super::layout::Layout;
use super::oddities;
use super::roles::{self, Plan, Role};
use crate::error::{Result, refuse};
use crate::formats::request::{Part, Request};
use crate::frame::Cells;
use crate::limits;
use crate::names::{counted, quote};
use crate::table::{Notes, Table};

/// Columns that are fetched one at a time, and only if they are needed.
pub(crate) trait Frame {
    fn names(&self) -> Vec<String>;

    /// The number of rows.
    fn rows(&self) -> usize;

    /// A column, which is asked for once. `as_text` says that its numbers will be labels, and must not be rounded.
    fn take(&mut self, column: usize, as_text: bool) -> Result<Cells>;
}

impl Frame for Vec<(String, Cells)> {
    fn names(&self) -> Vec<String> {
        self.iter().map(|(name, _)| name.clone()).collect()
    }

    fn rows(&self) -> usize {
        self.first().map_or(0, |(_, cells)| cells.len())
    }

    fn take(&mut self, column: usize, _: bool) -> Result<Cells> {
        Ok(std::mem::replace(&mut self[column].1, Cells::Numbers(Vec::new())))
    }
}

pub(crate) fn read_frame(format: &'static str, frame: &mut dyn Frame, request: Request) -> Result<Table> {
    let (mut notes, rows) = (Notes::default(), frame.rows());
    let plans = roles::assign(&Layout::of_names(&frame.names())?, request, &mut notes)?;
    let mut fetch = |(position, plan): (usize, &Plan)| {
        if plan.role == Role::Ignored && plan.keys.is_empty() {
            return Ok(Cells::Numbers(Vec::new()));
        }
        let cells = frame.take(position, plan.is_text == Some(true) || !plan.keys.is_empty())?;
        if cells.len() != rows {
            let (name, cells) = (quote(&plan.name), counted(cells.len(), "cell"));
            refuse!("column {name} has {cells}, but the table has {}; give one a row", counted(rows, "row"));
        }
        Ok(cells)
    };
    let mut columns = plans.iter().enumerate().map(&mut fetch).collect::<Result<Vec<_>>>()?;
    let mut keys = roles::keys(&plans);
    for key in &mut keys {
        key.cells = (0..rows).map(|row| columns[key.position].text(row).into_owned()).collect();
    }
    let header = plans.iter().map(|plan| plan.name.clone()).collect();
    let kinds = columns.iter().map(|cells| cells.has_values().then_some(matches!(cells, Cells::Text(_))));
    let mut fields = choose_fields(plans, kinds, request.is_lenient, &mut notes);

    let width = fields.iter().filter(|field| field.plan.role == Role::Feature).count();
    limits::check_shape(rows, width)?;
    let (mut values, mut targets, mut weights) = (Array2::zeros((rows, width)), Vec::new(), Vec::new());
    let mut places = values.columns_mut().into_iter();
    for field in &mut fields {
        let numbers =
            numbers(field, std::mem::replace(&mut columns[field.position], Cells::Numbers(Vec::new())))?;
        match field.plan.role {
            Role::Target => targets = numbers,
            Role::Weights => weights = numbers,
            _ => places.next().into_iter().flatten().zip(numbers).for_each(|(place, number)| *place = number),
        }
    }
    let read = Columns { header, fields, values, targets, weights, keys, notes };
    let mut table = read.into_table(format, Notation::PLAIN)?;
    if request.part == Part::Training {
        oddities::drop_row_numbers(&mut table);
    }
    Ok(table)
}

/// The number or the level's code of each cell.
fn numbers(field: &mut Field, cells: Cells) -> Result<Vec<f64>> {
    field.is_typed = true;
    match cells {
        Cells::Numbers(numbers) if !field.is_text() => Ok(numbers),
        _ => {
            let read = |row: usize| {
                field.read(&cells.text(row), Notation::PLAIN).map_err(|error| {
                    error.at(format_args!("row {row} (counting from 0), column {}", quote(&field.plan.name)))
                })
            };
            (0..cells.len()).map(read).collect()
        }
    }
}
