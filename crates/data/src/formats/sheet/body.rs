//! The rows of data: those below the header, without the header itself where joined exports repeat it.

use super::cell::is_word;
use super::layout::Layout;
use super::record::{Record, Records};
use crate::error::{Result, refuse};

pub(super) struct Body<'a, R> {
    records: &'a mut R,
    layout: &'a Layout,
    /// The lines that repeat the header.
    pub(super) repeats: Vec<usize>,
    /// Whether the header has a word in it. A repeat of one that is all numbers may as well be data.
    pub(super) skips_repeats: bool,
}

impl<'a, R: Records> Body<'a, R> {
    pub(super) fn new(records: &'a mut R, layout: &'a Layout) -> Self {
        let skips_repeats = layout.header.iter().flat_map(Record::cells).any(is_word);
        Self { records, layout, repeats: Vec::new(), skips_repeats }
    }

    fn is_header(&self, record: &Record) -> Result<bool> {
        let Some(header) = &self.layout.header else { return Ok(false) };
        let has = |row: &Record, cell: &str| row.cells().any(|own| own.eq_ignore_ascii_case(cell));
        let is_within =
            |one: &Record, other: &Record| one.cells().all(|cell| cell.is_empty() || has(other, cell));
        if !is_within(record, header) || header.filled() < 2 || !is_within(header, record) {
            return Ok(false);
        }
        let is_same = header.cells().zip(record.cells()).all(|(name, cell)| name.eq_ignore_ascii_case(cell));
        if !is_same && self.skips_repeats {
            refuse!(
                "line {} repeats the header with the columns in another order; put the rows below it in the first \
                 order, and remove it",
                record.line
            );
        }
        Ok(is_same)
    }
}

impl<R: Records> Records for Body<'_, R> {
    fn read(&mut self, record: &mut Record) -> Result<bool> {
        while self.records.read(record)? {
            if record.line < self.layout.first_line {
                continue;
            }
            let is_header = self.is_header(record)?;
            self.repeats.extend(is_header.then_some(record.line));
            if !(is_header && self.skips_repeats) {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
