//! One sheet of an Excel workbook, as rows of text.

use std::collections::HashSet;
use std::io::BufReader;
use std::path::Path;

use calamine::{DataRef, Dimensions, Reader, SheetType, SheetVisible, Xlsx, XlsxError};

use super::cell::is_missing_number;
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
    skip_lines: Vec<usize>,
    /// The column and line of each cell that is not what it seems, in rising order.
    doubts: Vec<(usize, usize, Doubt)>,
    /// Says which sheet this is, where the workbook has others that may have been meant.
    pub(super) choice: Option<String>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Doubt {
    /// A formula that no program has worked out.
    Uncalculated,
    /// A cell that is merged with one to its left.
    MergedAcross,
    /// A cell that is merged with one above it, and has been given that one's value.
    MergedDown,
}

impl Worksheet {
    pub(super) fn read(path: &Path, settings: &DataSettings, notes: &mut Notes) -> Result<Self> {
        let mut archive = npz::Archive::open(path)?;
        archive.check_unpacked_size()?;
        // Programs that write formulas without working them out ask for that to be done on opening.
        let workbook = archive.text("xl/workbook.xml").unwrap_or_default();
        let is_stale =
            ["fullCalcOnLoad=\"1\"", "fullCalcOnLoad=\"true\""].iter().any(|mark| workbook.contains(mark));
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

        let mut shown = book.sheets_metadata().iter().filter(|sheet| sheet.visible == SheetVisible::Visible);
        if choice.is_some() && shown.any(|sheet| sheet.typ == SheetType::WorkSheet && sheet.name != name) {
            notes.warnings.push(format!(
                "read only the sheet {}; `sheet` can name {}",
                quote(&name),
                list(&others)
            ));
        }

        let merges = book.merge_cells_by_sheet_name(&name).map_err(damaged)?;
        // Cell by cell, because a range would be allocated at whatever size its corners claim.
        let mut reader = book.worksheet_cells_reader(&name).map_err(damaged)?;
        let (mut cells, mut bytes) = (Vec::new(), 0);
        let (mut doubts, mut zeros, mut calculated) = (Vec::new(), Vec::new(), HashSet::new());
        while let Some(cell) = reader.next_cell_with_formula_metadata().map_err(damaged)? {
            let (line, column) = (cell.pos.0 as usize + 1, cell.pos.1 as usize);
            if settings.skip_lines.contains(&line) {
                continue;
            }
            let mut text = text(&cell.value, settings.decimal);
            match cell.value {
                _ if cell.formula.is_none() => {}
                DataRef::Empty => {
                    doubts.push((column, line, Doubt::Uncalculated));
                    // A number, so that its column is not left out as empty.
                    text.push('0');
                }
                _ if is_stale && text == "0" => zeros.push((column, line, Doubt::Uncalculated)),
                _ => _ = calculated.insert(column),
            }
            // One shared string can stand in any number of cells, so the file's size bounds nothing.
            bytes += text.len() + 32;
            if bytes > 1 << 24 {
                limits::check_memory(std::mem::take(&mut bytes) as f64 / 4.0, || "reading on".to_owned())?;
            }
            limits::reserve(&mut cells, 1)?;
            if !text.is_empty() {
                cells.push((line, column, text.into_boxed_str()));
            }
        }
        // A zero among formulas that have other values is a value too.
        doubts.extend(zeros.into_iter().filter(|zero| !calculated.contains(&zero.0)));
        cells.sort_by_key(|&(line, column, _)| (line, column));
        let width = cells.iter().map(|cell| cell.1 + 1).max().unwrap_or(0);
        limits::check_shape(cells.chunk_by(|a, b| a.0 == b.0).count(), width)?;
        let mut sheet = Self { cells, width, skip_lines: settings.skip_lines.clone(), doubts, choice };
        sheet.spread(&merges)?;
        sheet.doubts.sort_unstable();
        Ok(sheet)
    }

    /// Gives the value of a merged cell to each row that it spans, unless that row has nothing else.
    fn spread(&mut self, merges: &[Dimensions]) -> Result<()> {
        let lines = Vec::from_iter(self.cells.chunk_by(|a, b| a.0 == b.0).map(|row| row[0].0));
        let mut copies = Vec::new();
        for &Dimensions { start, end } in merges {
            let find =
                |line, column| self.cells.binary_search_by_key(&(line, column), |cell| (cell.0, cell.1));
            let (top, left) = (start.0 as usize + 1, start.1 as usize);
            let Ok(first) = find(top, left) else { continue };
            let text = &self.cells[first].2;
            let across = (left + 1..self.width.min(end.1 as usize + 1)).filter(|_| !is_missing_number(text));
            limits::reserve(&mut self.doubts, self.width)?;
            self.doubts.extend(across.map(|column| (column, top, Doubt::MergedAcross)));
            let below = lines[lines.partition_point(|&line| line <= top)..].iter();
            for &line in below
                .take_while(|&&line| line <= end.0 as usize + 1)
                .filter(|&&line| find(line, left).is_err())
            {
                limits::reserve(&mut copies, 1)?;
                copies.push((line, left, text.clone()));
                self.doubts.push((left, line, Doubt::MergedDown));
            }
        }
        self.cells.append(&mut copies);
        self.cells.sort_by_key(|&(line, column, _)| (line, column));
        Ok(())
    }

    /// Refuses a column whose cells from `first_line` on cannot be trusted, or returns a warning about them.
    pub(super) fn check_column(
        &self,
        column: usize,
        name: &str,
        first_line: usize,
    ) -> Result<Option<String>> {
        let start = self.doubts.partition_point(|doubt| (doubt.0, doubt.1) < (column, first_line));
        let (name, mut warning) = (quote(name), None);
        for &(_, line, doubt) in self.doubts[start..].iter().take_while(|doubt| doubt.0 == column) {
            match doubt {
                Doubt::Uncalculated => refuse!(
                    "line {line}, column {name} holds a formula that was never calculated; open the workbook in a \
                     spreadsheet, recalculate and save it, or leave the cell out with `drop` or `skip_lines`"
                ),
                Doubt::MergedAcross => refuse!(
                    "line {line}, column {name} is merged with the cell to its left; give each its own value, or add \
                     the line to `skip_lines`"
                ),
                Doubt::MergedDown => {
                    warning.get_or_insert_with(|| {
                        format!("column {name} has merged cells, whose value each of their rows gets")
                    });
                }
            }
        }
        Ok(warning)
    }

    pub(super) fn records(&self) -> impl Records {
        Pass { rest: &self.cells, width: self.width, skip_lines: &self.skip_lines, last_line: 0 }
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
    skip_lines: &'a [usize],
    last_line: usize,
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
                let gap = std::mem::replace(&mut self.last_line, record.line) + 1..record.line;
                let skipped: HashSet<_> = self.skip_lines.iter().filter(|line| gap.contains(line)).collect();
                record.empty_before = gap.len() - skipped.len();
                return Ok(true);
            }
        }
        record.empty_before = 0;
        Ok(false)
    }
}
