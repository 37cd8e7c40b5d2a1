//! Rows of cells as text, which is what CSV files and workbooks have in common.

use crate::error::Result;

/// One row.
#[derive(Clone, Default)]
pub(super) struct Record {
    /// The line on which it starts, counted from 1.
    pub(super) line: usize,
    /// Whether it stood behind a `#` at the top of the file, as `numpy.savetxt` writes a header.
    pub(super) is_comment: bool,
    /// How many rows with only empty cells came just before it, or before the end.
    pub(super) empty_before: usize,
    /// How many lines with nothing at all on them did.
    pub(super) bare_before: usize,
    text: String,
    ends: Vec<usize>,
}

/// A pass over the rows of a sheet.
pub(super) trait Records {
    /// Reads the next row into `record`, and says whether there was one. Empty rows are passed over.
    fn read(&mut self, record: &mut Record) -> Result<bool>;
}

/// Blanks, and the invisible characters that exports leave around a value.
pub(super) fn is_padding(character: char) -> bool {
    character <= ' ' || character.is_whitespace() || matches!(character, '\u{feff}' | '\u{200b}')
}

impl Record {
    pub(super) fn start(&mut self, line: usize) {
        (self.line, self.is_comment) = (line, false);
        self.text.clear();
        self.ends.clear();
    }

    pub(super) fn push(&mut self, cell: &str) {
        self.text.push_str(cell.trim_matches(is_padding));
        self.ends.push(self.text.len());
    }

    pub(super) fn len(&self) -> usize {
        self.ends.len()
    }

    pub(super) fn is_blank(&self) -> bool {
        self.text.is_empty()
    }

    /// The cell in a column, which is empty beyond the end of the row.
    pub(super) fn cell(&self, column: usize) -> &str {
        let Some(&end) = self.ends.get(column) else { return "" };
        &self.text[column.checked_sub(1).map_or(0, |before| self.ends[before])..end]
    }

    pub(super) fn cells(&self) -> impl Iterator<Item = &str> {
        (0..self.len()).map(|column| self.cell(column))
    }

    /// The number of cells that are not empty.
    pub(super) fn filled(&self) -> usize {
        self.cells().filter(|cell| !cell.is_empty()).count()
    }

    /// The number of cells up to the last that is not empty.
    pub(super) fn extent(&self) -> usize {
        if self.is_blank() { 0 } else { self.ends.partition_point(|&end| end < self.text.len()) + 1 }
    }
}

/// The first rows, as many as are worth holding to work out a layout.
pub(super) fn head(records: &mut dyn Records, rows: &mut Vec<Record>) -> Result<()> {
    const ROWS: usize = 200;
    const CELLS: usize = 200_000;
    let (mut record, mut cells) = (Record::default(), 0);
    while rows.len() < ROWS && (cells < CELLS || rows.len() < 4) && records.read(&mut record)? {
        cells += record.len();
        rows.push(record.clone());
    }
    Ok(())
}
