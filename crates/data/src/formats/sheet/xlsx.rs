//! One sheet of an Excel workbook, as rows of text.

use std::io::BufReader;
use std::path::Path;

use calamine::{DataRef, Reader, SheetType, SheetVisible, Xlsx, XlsxError};

use super::record::{Record, Records};
use crate::error::{DataError, Result, refuse};
use crate::formats::{input, npz};
use crate::limits;
use crate::names::{Names, list, quote};
use crate::settings::DataSettings;
use crate::table::Notes;

/// The cells that are not empty, by line and then column.
pub(super) struct Worksheet {
    cells: Vec<(usize, usize, Box<str>)>,
    width: usize,
    /// Says which sheet this is, where the workbook has others that may have been meant.
    pub(super) choice: Option<String>,
}

impl Worksheet {
    pub(super) fn read(path: &Path, settings: &DataSettings, notes: &mut Notes) -> Result<Self> {
        npz::Archive::open(path)?.check_unpacked_size()?;
        let mut book = Xlsx::new(BufReader::new(input::open_file(path)?)).map_err(damaged)?;
        let name = match &settings.sheet {
            Some(name) => {
                let names = book.sheet_names();
                names[Names::new("sheet", &names).find(name).map_err(|error| error.blame("sheet"))?].clone()
            }
            None => {
                let mut shown =
                    book.sheets_metadata().iter().filter(|sheet| sheet.visible == SheetVisible::Visible);
                let Some(first) = shown.find(|sheet| sheet.typ == SheetType::WorkSheet) else {
                    refuse!(key = "sheet", "the workbook shows no sheet of cells; name one with `sheet`");
                };
                first.name.clone()
            }
        };
        notes.guesses.push(format!("the table is on the sheet {}", quote(&name)));

        let mut others = book.sheet_names();
        others.retain(|other| *other != name);
        let choice = (settings.sheet.is_none() && !others.is_empty())
            .then(|| format!("on sheet {} (`sheet` can name {} instead)", quote(&name), list(&others)));

        // Cell by cell, because a range would be allocated at whatever size its corners claim.
        let mut reader = book.worksheet_cells_reader(&name).map_err(damaged)?;
        let (mut cells, mut bytes) = (Vec::new(), 0);
        while let Some(cell) = reader.next_cell().map_err(damaged)? {
            let (row, column) = cell.get_position();
            let (line, text) = (row as usize + 1, text(cell.get_value(), settings.decimal));
            // One shared string can stand in any number of cells, so the file's size bounds nothing.
            bytes += text.len() + 32;
            if bytes > 1 << 24 {
                limits::check_memory(std::mem::take(&mut bytes) as f64 / 4.0, || "reading on".to_owned())?;
            }
            limits::reserve(&mut cells, 1)?;
            if !text.is_empty() && !settings.skip_lines.contains(&line) {
                cells.push((line, column as usize, text.into_boxed_str()));
            }
        }
        cells.sort_by_key(|&(line, column, _)| (line, column));
        let width = cells.iter().map(|cell| cell.1 + 1).max().unwrap_or(0);
        limits::check_shape(cells.chunk_by(|a, b| a.0 == b.0).count(), width)?;
        Ok(Self { cells, width, choice })
    }

    pub(super) fn records(&self) -> impl Records {
        Pass { rest: &self.cells, width: self.width }
    }
}

/// Numbers are written so that they read back exactly.
fn text(value: &DataRef, decimal: Option<char>) -> String {
    match value {
        DataRef::Empty => String::new(),
        DataRef::Int(number) => number.to_string(),
        DataRef::Float(number) if decimal == Some(',') => number.to_string().replace('.', ","),
        DataRef::Float(number) => number.to_string(),
        DataRef::Bool(truth) => truth.to_string().to_uppercase(),
        DataRef::SharedString(text) => (*text).to_owned(),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => text.clone(),
        DataRef::DateTime(time) => {
            let (year, month, day, hour, minute, second, _) = time.to_ymd_hms_milli();
            let text = format!("{year}-{month:02}-{day:02} {hour:02}:{minute:02}:{second:02}");
            text.trim_end_matches(" 00:00:00").to_owned()
        }
        DataRef::Error(_) => "#N/A".to_owned(),
    }
}

fn damaged(error: XlsxError) -> DataError {
    DataError::new(format!("the workbook cannot be read ({error}); save it again, as .xlsx or CSV"))
}

struct Pass<'a> {
    rest: &'a [(usize, usize, Box<str>)],
    width: usize,
}

impl Records for Pass<'_> {
    fn read(&mut self, record: &mut Record) -> Result<bool> {
        while let Some(row) = self.rest.chunk_by(|a, b| a.0 == b.0).next() {
            self.rest = &self.rest[row.len()..];
            record.start(row[0].0);
            for (line, column, text) in row {
                if *column < record.len() {
                    refuse!("line {line} has one cell twice, so the workbook is damaged; save it again");
                }
                (record.len()..*column).for_each(|_| record.push(""));
                record.push(text);
            }
            (record.len()..self.width).for_each(|_| record.push(""));
            if !record.is_blank() {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
