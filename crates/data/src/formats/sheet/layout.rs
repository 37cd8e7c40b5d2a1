//! Telling titles, the header and the data apart, from the first rows of a sheet.

use std::collections::HashSet;

use unicode_normalization::UnicodeNormalization;

use super::cell::{is_number, is_word};
use super::record::Record;
use crate::error::{Result, refuse};
use crate::formats::request::Request;
use crate::names::{counted, fold, quote};
use crate::table::Notes;

pub(super) struct Layout {
    /// A name for each column, which is empty where the header gives none.
    pub(super) names: Vec<String>,
    pub(super) header: Option<Record>,
    /// The rows above this line are not data.
    pub(super) first_line: usize,
}

/// What the lower half of the first rows, which is taken to be data, says of each column.
struct Body {
    used: Vec<usize>,
    numeric: Vec<usize>,
}

impl Body {
    fn of(head: &[Record]) -> Self {
        let lower = Self::of_rows(&head[head.len() / 2..]);
        // In a short table, the lower half may happen to have only gaps where the numbers belong.
        if lower.numeric.is_empty() { Self { used: lower.used, ..Self::of_rows(head) } } else { lower }
    }

    fn of_rows(rows: &[Record]) -> Self {
        // For each column: cells that are filled, numbers, and words.
        let mut counts = vec![[0; 3]; rows.iter().map(Record::len).max().unwrap_or(0)];
        for (cell, column) in rows.iter().flat_map(|row| row.cells().zip(0..)) {
            let kinds = [!cell.is_empty(), is_number(cell), is_word(cell)];
            counts[column].iter_mut().zip(kinds).for_each(|(count, is)| *count += usize::from(is));
        }
        let columns =
            |keep: &dyn Fn([usize; 3]) -> bool| (0..counts.len()).filter(|&j| keep(counts[j])).collect();
        Self {
            used: columns(&|[filled, ..]| 2 * filled >= rows.len()),
            numeric: columns(&|[_, numbers, words]| numbers > 0 && numbers >= words),
        }
    }

    /// How many numbers and how many words a row has in the columns of numbers.
    fn kinds(&self, row: &Record) -> (usize, usize) {
        let cells =
            || self.numeric.iter().take_while(|&&column| column < row.len()).map(|&column| row.cell(column));
        (cells().filter(|cell| is_number(cell)).count(), cells().filter(|cell| is_word(cell)).count())
    }

    /// Whether a row spans the table. A header may leave out the name of an index column.
    fn spans(&self, row: &Record) -> bool {
        let is_full = self.used.iter().skip(1).all(|&column| !row.cell(column).is_empty());
        is_full || (row.filled() >= 2 && row.filled() == row.len() && row.len() + 1 == self.used.len())
    }
}

impl Layout {
    /// The layout of a table that stores its names apart from its cells.
    pub(super) fn of_names(names: &[String]) -> Result<Self> {
        let names = Vec::from_iter(names.iter().map(|name| tidy(name)));
        let mut seen = HashSet::new();
        if let Some(twice) = names.iter().find(|&name| !name.is_empty() && !seen.insert(name)) {
            refuse!("two columns are called {}; rename one", quote(twice));
        }
        Ok(Self { names, header: Some(Record::default()), first_line: 0 })
    }

    pub(super) fn detect(
        head: &[Record],
        delimiter: Option<char>,
        request: Request,
        notes: &mut Notes,
    ) -> Result<Self> {
        // Of the comments at the top, only the last can be a header.
        let comments = head.iter().take_while(|row| row.is_comment).count();
        let (header, start) = match request.settings.header {
            _ if comments == head.len() => (None, comments),
            Some(true) if comments > 0 && !head[comments].cells().all(|cell| !is_number(cell)) => {
                (Some(comments - 1), comments)
            }
            Some(true) => (Some(comments), comments + 1),
            Some(false) => (None, comments),
            None => find_header(head, comments, request)?,
        };
        let Some(first) = head.get(start) else {
            refuse!("there are no rows of data; check how the file was exported");
        };
        let titles = &head[comments..header.unwrap_or(start).max(comments)];
        if let Some(title) = titles.first() {
            let text = title.cells().find(|cell| !cell.is_empty()).unwrap_or_default();
            notes.warnings.push(format!(
                "skipped {} above the table: {}",
                counted(titles.len(), "line"),
                quote(text)
            ));
        }
        notes.guesses.push(match header {
            Some(header) => format!("line {} is the header", head[header].line),
            None => "there is no header, so the columns are called column1, column2 and so on".to_owned(),
        });

        let rows = &head[start..];
        if let Some(known) = request.known.filter(|known| header.is_none() && known.header.len() > 1)
            && known.header[0] != "column1"
        {
            let order = crate::names::list(&known.header);
            notes.warnings.push(format!(
                "there is no header, so the columns are taken in the training file's order: {order}"
            ));
        }
        let mut names: Vec<String> = match header {
            Some(header) => head[header].cells().map(tidy).collect(),
            None => vec![String::new(); first.len()],
        };
        if header.is_some() && rows.iter().all(|row| row.extent() == names.len() + 1) {
            if !starts_with_index(rows, delimiter) {
                refuse!(
                    "line {} has {}, as all rows do, but the header has {}; if the first column holds row names, give \
                     it a name and `drop` it, and if commas are decimal marks, save the file with semicolons between cells",
                    first.line,
                    counted(first.extent(), "cell"),
                    counted(names.len(), "name")
                );
            }
            names.insert(0, String::new());
        }
        // Separators at the ends of lines make no columns.
        let extent = rows.iter().map(Record::extent).max().unwrap_or(0);
        while names.len() > extent && names.last().is_some_and(String::is_empty) {
            names.pop();
        }
        Ok(Self { names, header: header.map(|header| head[header].clone()), first_line: first.line })
    }
}

/// A name on one line, with its accents composed.
fn tidy(name: &str) -> String {
    name.split_whitespace().collect::<Vec<_>>().join(" ").nfc().collect()
}

/// The positions in `head` of the header and of the first row of data.
fn find_header(head: &[Record], comments: usize, request: Request) -> Result<(Option<usize>, usize)> {
    let body = Body::of(&head[comments..]);
    let rows = || head.iter().enumerate().skip(comments);
    let is_wordy = |row: &Record| match body.kinds(row) {
        (0, 0) => body.numeric.is_empty(),
        (numbers, _) => numbers == 0,
    };
    let is_data = |row: &Record| matches!(body.kinds(row), (2.., 0));

    // A row with a name that is expected is the header, unless data comes before it.
    let known = request.known.filter(|known| known.named).and_then(|known| known.used().next());
    let expected = request.settings.target.iter().chain(known.map(|column| &column.name));
    let expected: Vec<_> = expected.map(|name| fold(name)).collect();
    let is_expected = |cell: &str| expected.contains(&fold(&tidy(cell)));
    let spanning = rows().find(|(_, row)| body.spans(row)).map(|(index, _)| index);
    for (index, row) in rows() {
        let may_be_name = |cell: &&str| !is_number(cell) || Some(index) == spanning;
        let is_wide = body.spans(row) || (row.filled() > 2 && 2 * row.filled() > body.used.len());
        if is_wide && row.cells().filter(may_be_name).any(is_expected) {
            return Ok((Some(index), index + 1));
        } else if is_data(row) {
            break;
        }
    }

    let is_title = |row: &Record| is_wordy(row) || (row.filled() <= 2 && !is_data(row));
    if let Some(index) =
        spanning.filter(|&index| is_wordy(&head[index]) && head[comments..index].iter().all(is_title))
    {
        return Ok((Some(index), index + 1));
    }
    // A lone word may also be a row whose other cells are missing, unless it is short or out of place.
    let is_lone_title = |row: &Record| {
        row.filled() == 1 && !body.spans(row) && (is_wordy(row) || row.len() == 1) && row.cells().any(is_word)
    };
    let start = comments + head[comments..].iter().take_while(|row| is_lone_title(row)).count();
    let Some(first) = head.get(start) else { return Ok((None, start)) };
    let wants_numbered = expected.iter().any(|name| name.strip_prefix("column").is_some_and(is_number));
    match body.kinds(first) {
        (0, 1..) => Ok((Some(start), start + 1)),
        (_, 0) if counts_columns(first) && !wants_numbered => Ok((Some(start), start + 1)),
        (_, 0) => {
            let names_columns =
                |row: &Record| row.extent() == first.extent() && row.cells().all(|c| !is_number(c));
            let comment =
                comments.checked_sub(1).filter(|&last| !wants_numbered && names_columns(&head[last]));
            Ok((comment, start))
        }
        _ if wants_numbered => Ok((None, start)),
        _ => refuse!(
            key = "header",
            "line {} has both words and numbers above columns of numbers, so it may be a header or data; set \
             `header` to true or false, or add the line to `skip_lines`",
            first.line
        ),
    }
}

/// Whether a row is `0,1,2,...`, the header that pandas gives to columns without names.
fn counts_columns(row: &Record) -> bool {
    let cells = row.cells().skip(usize::from(row.cell(0).is_empty()));
    row.len() >= 3 && cells.zip(0..).all(|(cell, count)| cell.parse() == Ok(count))
}

/// Whether the first column holds row names, which R writes without a header of their own.
fn starts_with_index(rows: &[Record], delimiter: Option<char>) -> bool {
    let cells = || rows.iter().map(|row| row.cell(0));
    let numbers: Option<Vec<u64>> = cells().map(|cell| cell.parse().ok()).collect();
    // Between commas, numbers in no order may be the whole parts of decimals.
    let are_numbers = numbers.is_some_and(|numbers| numbers.is_sorted() || delimiter != Some(','));
    (are_numbers || cells().all(is_word)) && cells().collect::<HashSet<_>>().len() == rows.len()
}
