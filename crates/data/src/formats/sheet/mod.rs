//! Tables as people keep them, in CSV files and workbooks.
//!
//! The first rows give the layout, the names give each column its role, a survey settles how cells are
//! written, and then one pass streams the rows into the matrix.

mod body;
mod cell;
mod columns;
mod delimited;
mod field;
mod layout;
mod oddities;
mod record;
mod roles;
mod survey;
mod typed;
mod xlsx;

use std::path::Path;

use ndarray::Array2;

use self::body::Body;
use self::cell::{Notation, is_missing_word};
use self::columns::{Columns, choose_fields};
use self::delimited::Delimited;
use self::field::Field;
use self::layout::Layout;
use self::record::{Record, Records};
use self::roles::{KeyColumn, Role};
use self::survey::{Counts, Survey};
pub(crate) use self::typed::{Frame, read_frame};
use super::request::{Part, Request};
use crate::error::{Result, refuse};
use crate::limits;
use crate::names::{counted, quote, some_of};
use crate::table::{Notes, Table};

pub(super) fn read_csv(path: &Path, request: Request) -> Result<Table> {
    let delimiter = delimited::find_delimiter(path, request.settings)?;
    let open = || Delimited::open(path, request.settings, delimiter);
    let mut notes = Notes::default();
    notes.guesses.push(format!("cells are separated by {delimiter:?}"));
    let mut records = open()?;
    let mut table = Reader::prepare(open, Some(delimiter), request, notes)?.read("CSV", &mut records)?;
    table.notes.guesses.splice(0..0, records.lines.notes.guesses);
    table.notes.warnings.extend(records.lines.notes.warnings);
    Ok(table)
}

pub(super) fn read_xlsx(path: &Path, request: Request) -> Result<Table> {
    let mut notes = Notes::default();
    let sheet = xlsx::Worksheet::read(path, request.settings, &mut notes)?;
    let reader = Reader::prepare(|| Ok(sheet.records()), None, request, notes);
    let table = reader.and_then(|mut reader| {
        for field in &reader.fields {
            let warning = sheet.check_column(field.position, &field.plan.name, reader.layout.first_line)?;
            reader.notes.warnings.extend(warning);
        }
        reader.read("Excel workbook", &mut sheet.records())
    });
    table.map_err(|error| sheet.choice.iter().fold(error, |error, choice| error.at(choice)))
}

struct Reader {
    header: Vec<String>,
    layout: Layout,
    notation: Notation,
    /// The columns that are read.
    fields: Vec<Field>,
    keys: Vec<KeyColumn>,
    part: Part,
    notes: Notes,
}

impl Reader {
    /// Works out how to read the rows that each call of `open` starts on anew. A workbook has no delimiter.
    fn prepare<R: Records>(
        open: impl Fn() -> Result<R>,
        delimiter: Option<char>,
        request: Request,
        mut notes: Notes,
    ) -> Result<Self> {
        let mut head = Vec::new();
        record::head(&mut open()?, &mut head)?;
        let layout = Layout::detect(&head, delimiter, request, &mut notes)?;
        let plans = roles::assign(&layout, request, &mut notes)?;
        let given = match request.settings.decimal {
            Some('.') => Some(Notation::POINT),
            Some(',') => Some(Notation::COMMA),
            Some(other) => refuse!(key = "decimal", "the decimal mark is \".\" or \",\", not {other:?}"),
            None => delimiter.is_none().then_some(Notation::PLAIN),
        };
        let survey = Survey::take(&mut Body::new(&mut open()?, &layout), &plans, given.is_some())?;
        let notation = given.map_or_else(|| survey.notation(delimiter.unwrap_or(','), &plans), Ok)?;
        if given.is_none() {
            notes.guesses.push(format!("the decimal mark is {:?}", notation.decimal));
            if let Some((line, cell)) = survey.grouped_cell(notation) {
                let (cell, mark) = (quote(cell), notation.decimal);
                notes.warnings.push(format!(
                    "read {cell} on line {line} as thousands, as the decimal mark is {mark:?}"
                ));
            }
        }
        let header = plans.iter().map(|plan| plan.name.clone()).collect();
        let keys = roles::keys(&plans);
        let is_text = |own: &Counts| own.words > if request.is_lenient { 0 } else { own.numbers };
        let kinds = survey.columns.iter().map(|own| (own.numbers + own.words > 0).then(|| is_text(own)));
        let fields = choose_fields(plans, kinds, request.is_lenient, &mut notes);
        Ok(Self { header, layout, notation, fields, keys, part: request.part, notes })
    }

    fn read(mut self, format: &'static str, records: &mut impl Records) -> Result<Table> {
        let (mut values, mut targets, mut weights) = (Vec::new(), Vec::new(), Vec::new());
        let (mut lines, mut labelled_totals) = (Vec::new(), Vec::new());
        let (mut record, mut body) = (Record::default(), Body::new(records, &self.layout));
        let (mut empty_rows, mut passed_over, nothing) = (Vec::new(), 0, Record::default());
        while body.read(&mut record)? {
            self.check_length(&record)?;
            // In a table of one column, a line with nothing on it is an empty cell.
            let mut empty = record.empty_before + if self.header.len() == 1 { record.bare_before } else { 0 };
            if lines.is_empty() && self.layout.header.is_none() && format != "CSV" {
                empty = 0;
            } else if self.part != Part::New {
                passed_over += std::mem::take(&mut empty);
            }
            empty_rows.extend(lines.len()..lines.len() + empty);
            for line in record.line - empty..=record.line {
                let cells = if line == record.line { &record } else { &nothing };
                limits::reserve(&mut values, self.fields.len())?;
                for field in &mut self.fields {
                    let value = field.read(cells.cell(field.position), self.notation);
                    let value = value
                        .map_err(|e| e.at(format_args!("line {line}, column {}", quote(&field.plan.name))))?;
                    match field.plan.role {
                        Role::Target => targets.push(value),
                        Role::Weights => weights.push(value),
                        _ => values.push(value),
                    }
                }
                for key in &mut self.keys {
                    let cell = Some(cells.cell(key.position))
                        .filter(|cell| key.is_literal || !is_missing_word(cell));
                    key.cells.push(cell.unwrap_or_default().to_owned());
                }
                lines.push(line);
            }
            labelled_totals.extend(oddities::is_labelled_total(&record).then_some(record.line));
        }
        if !body.repeats.is_empty() {
            let lines = some_of(body.repeats.iter().map(usize::to_string));
            self.notes.warnings.push(match body.skips_repeats {
                true => format!("left out line {lines}, where the header comes again"),
                false => format!(
                    "line {lines} equals the header, and was read as data; `skip_lines` leaves it out"
                ),
            });
        }
        if passed_over > 0 {
            self.notes
                .warnings
                .push(format!("left out {} within the table", counted(passed_over, "empty row")));
        } else if self.part == Part::New && record.empty_before > 0 {
            self.notes
                .warnings
                .push(format!("left out {} at the end", counted(record.empty_before, "empty row")));
        }

        let Self { header, fields, keys, notes, .. } = self;
        let width = fields.iter().filter(|field| field.plan.role == Role::Feature).count();
        let values = Array2::from_shape_vec((lines.len(), width), values).expect("whole rows");
        let read = Columns { header, fields, values, targets, weights, keys, notes };
        let mut table = read.into_table(format, self.notation)?;
        (table.lines, table.empty_rows) = (Some(lines), empty_rows);
        oddities::refuse_totals(&table, &labelled_totals)?;
        if self.part == Part::Training {
            oddities::drop_row_numbers(&mut table);
        }
        Ok(table)
    }

    fn check_length(&self, record: &Record) -> Result<()> {
        let width = self.header.len();
        if record.len() < width || record.extent() > width {
            refuse!(
                "line {} has {}, but the table has {}; correct the line (a cell that holds the delimiter needs \
                 quotes), add it to `skip_lines`, or set `delimiter`",
                record.line,
                counted(if record.len() < width { record.len() } else { record.extent() }, "cell"),
                counted(width, "column")
            );
        }
        Ok(())
    }
}
