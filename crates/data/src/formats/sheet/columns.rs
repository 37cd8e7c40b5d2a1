//! Choosing the columns to read, and making a table of them once they are read.

use std::collections::HashMap;

use ndarray::Array2;

use super::cell::Notation;
use super::field::Field;
use super::roles::{KeyColumn, Plan, Role};
use crate::error::Result;
use crate::names::{counted, quote, some_of};
use crate::table::{Cells, Notes, Schema, Table};

/// The columns worth reading: not those that are empty, nor a saved index in front.
///
/// `kinds` says of each column whether it is text, unless it has no values.
pub(super) fn choose_fields(
    plans: Vec<Plan>,
    kinds: impl Iterator<Item = Option<bool>>,
    is_lenient: bool,
    notes: &mut Notes,
) -> Vec<Field> {
    let mut fields = Vec::new();
    let mut is_in_front = true;
    for (position, (plan, is_text)) in plans.into_iter().zip(kinds).enumerate() {
        is_in_front &= plan.is_anonymous;
        let is_open = plan.role == Role::Feature && plan.is_text.is_none();
        if is_open && is_text.is_none() {
            if !plan.is_anonymous {
                notes.warnings.push(format!("left out column {}, which has no values", quote(&plan.name)));
            }
        } else if is_open && is_in_front {
            notes
                .warnings
                .push(format!("left out column {}: with no name, it is taken for an index", position + 1));
        } else if plan.role != Role::Ignored {
            let is_text = plan.is_text.or(is_text).unwrap_or(false);
            let mut field = Field::new(position, plan, is_text);
            field.is_lenient = is_lenient;
            fields.push(field);
        }
    }
    fields
}

/// All that was read.
pub(super) struct Columns {
    pub(super) header: Vec<String>,
    pub(super) fields: Vec<Field>,
    /// The cells of the fields that are features.
    pub(super) values: Array2<f64>,
    pub(super) targets: Vec<f64>,
    pub(super) weights: Vec<f64>,
    pub(super) keys: Vec<KeyColumn>,
    pub(super) notes: Notes,
}

impl Columns {
    pub(super) fn into_table(mut self, format: &'static str, notation: Notation) -> Result<Table> {
        let (mut missing_marks, mut weights_name) = (HashMap::new(), String::new());
        let mut schema = Schema { named: true, header: self.header, ..Schema::default() };
        let (mut doubts, mut encoded) = (Vec::new(), Vec::new());
        for field in self.fields {
            missing_marks.extend(field.missing_mark.clone().map(|mark| (field.plan.name.clone(), mark)));
            let (role, is_guessed) = (field.plan.role, field.is_text() && field.plan.is_text.is_none());
            let (column, doubt) = field.into_column(self.values.nrows())?;
            doubts.extend(doubt.map(|doubt| (column.name.clone(), doubt)));
            if let (Role::Feature, true, Some(levels)) = (role, is_guessed, &column.levels) {
                encoded.push((quote(&column.name), levels.len()));
            }
            match role {
                Role::Target => schema.target = Some(column),
                Role::Feature => schema.columns.push(column),
                _ => weights_name = column.name,
            }
        }
        self.notes.warnings.extend(match encoded.as_slice() {
            [] => None,
            [(name, levels)] => Some(format!(
                "column {name} is text with {}, and is one-hot encoded",
                counted(*levels, "level")
            )),
            several => Some(format!(
                "these columns are text, and are one-hot encoded: {}",
                some_of(
                    several.iter().map(|(name, levels)| format!("{name} ({})", counted(*levels, "level")))
                )
            )),
        });
        let mut table = Table { doubts, ..Table::new(format, schema, Cells::Dense(self.values)) };
        [table.targets, table.weights] =
            [self.targets, self.weights].map(|values| Some(values).filter(|v| !v.is_empty()));
        (table.missing_marks, table.weights_name, table.notes) = (missing_marks, weights_name, self.notes);
        for KeyColumn { key, position, cells, .. } in self.keys {
            let name = table.schema.header[position].clone();
            // The survey has not seen this column, so its decimal mark may be the only one in the file.
            key.store(&mut table, &name, cells, |cell| notation.parse(cell).or(Notation::COMMA.parse(cell)))?;
        }
        Ok(table)
    }
}
