//! Splitting CSV and its kin into cells.
//!
//! The `csv` crate is not used here because it lets an unclosed quote swallow the rest of a file without
//! complaint, does not see a quote after a blank, and miscounts lines that end in CR.

use std::path::Path;

use super::cell::is_number;
use super::record::{self, Record, Records, is_padding};
use crate::error::{Result, refuse};
use crate::formats::lines::Lines;
use crate::limits;
use crate::settings::DataSettings;

/// In order of preference. A blank stands for any run of blanks.
const DELIMITERS: [char; 5] = ['\t', ';', '|', ',', ' '];
const LONGEST_QUOTE: usize = 1 << 20;

pub(super) struct Delimited<'a> {
    pub(super) lines: Lines,
    delimiter: char,
    skip_lines: &'a [usize],
    /// Whether only comments have been read so far.
    at_top: bool,
}

/// The delimiter that the settings or the file give, or else the one that makes the most regular table.
pub(super) fn find_delimiter(path: &Path, settings: &DataSettings) -> Result<char> {
    let mut lines = Lines::open(path, settings.encoding.as_deref())?;
    lines.advance()?;
    if let Some(delimiter) = settings.delimiter.or_else(|| announced(&lines.text)) {
        if delimiter.is_alphanumeric() || "\"\r\n.-+".contains(delimiter) {
            refuse!(
                key = "delimiter",
                "{delimiter:?} cannot separate cells; give one such as \",\" or \";\""
            );
        }
        return Ok(delimiter);
    }
    let mut best = (',', 0.0);
    for delimiter in DELIMITERS {
        let mut head = Vec::new();
        // A fault under a wrong delimiter means nothing, and one under the right delimiter is met again.
        let is_clean = record::head(&mut Delimited::open(path, settings, delimiter)?, &mut head).is_ok();
        let score = regularity(&head) * if is_clean { 1.0 } else { 0.9 };
        if score > best.1 {
            best = (delimiter, score);
        }
    }
    Ok(best.0)
}

/// The delimiter in a first line such as `sep=;`, which Excel understands.
fn announced(line: &str) -> Option<char> {
    line.trim_matches('"').strip_prefix("sep=")?.parse().ok()
}

/// The share of rows that have the usual length, plus the share of numbers among their cells.
fn regularity(head: &[Record]) -> f64 {
    let mut lengths: Vec<_> = head.iter().filter(|row| !row.is_comment).map(Record::len).collect();
    lengths.sort_unstable();
    let commonest = lengths.chunk_by(|a, b| a == b).filter(|run| run[0] > 1).max_by_key(|run| run.len());
    let Some(usual) = commonest else { return 0.0 };
    let cells = head.iter().filter(|row| row.len() == usual[0] && !row.is_comment).flat_map(Record::cells);
    let numbers = cells.filter(|cell| is_number(cell)).count();
    usual.len() as f64 / lengths.len() as f64 * (1.0 + numbers as f64 / (usual.len() * usual[0]) as f64)
}

impl<'a> Delimited<'a> {
    pub(super) fn open(path: &Path, settings: &'a DataSettings, delimiter: char) -> Result<Self> {
        let lines = Lines::open(path, settings.encoding.as_deref())?;
        Ok(Self { lines, delimiter, skip_lines: &settings.skip_lines, at_top: true })
    }

    /// Splits the current line from byte `at` on, reading further lines where a quote spans them.
    fn split(&mut self, mut at: usize, record: &mut Record) -> Result<()> {
        let delimiter = self.delimiter;
        let by_blanks = delimiter == ' ';
        let ends_cell = |character| character == delimiter || (by_blanks && character == '\t');
        loop {
            let rest =
                self.lines.text[at..].trim_start_matches(|c| is_padding(c) && (by_blanks || c != delimiter));
            if by_blanks && rest.is_empty() {
                return Ok(());
            }
            at = self.lines.text.len() - rest.len();
            let (line, mut quoted) = (self.lines.number, None);
            if rest.starts_with('"') {
                at = self.read_quoted(at + 1, quoted.insert(String::new()))?;
            }
            let rest = &self.lines.text[at..];
            let end = rest.find(ends_cell);
            let tail = &rest[..end.unwrap_or(rest.len())];
            match quoted {
                None => record.push(tail),
                Some(inside) if tail.chars().all(is_padding) => record.push(&inside),
                Some(inside) if line == self.lines.number => record.push(&format!("\"{inside}\"{tail}")),
                Some(_) => return unclosed(line),
            }
            limits::check_columns(record.len())?;
            let Some(end) = end else { return Ok(()) };
            at += end + delimiter.len_utf8();
        }
    }

    /// Reads up to the closing quote, and returns the place after it in the line that is then current.
    fn read_quoted(&mut self, mut at: usize, inside: &mut String) -> Result<usize> {
        let line = self.lines.number;
        loop {
            let rest = &self.lines.text[at..];
            let Some((text, after)) = rest.split_once('"') else {
                inside.extend([rest, "\n"]);
                if inside.len() > LONGEST_QUOTE || !self.lines.advance()? {
                    return unclosed(line);
                }
                at = 0;
                continue;
            };
            inside.push_str(text);
            at += text.len() + 1;
            if !after.starts_with('"') {
                return Ok(at);
            }
            inside.push('"');
            at += 1;
        }
    }
}

fn unclosed<T>(line: usize) -> Result<T> {
    refuse!("line {line}: a quote is opened and not closed; close it, and write a quote inside text as \"\"")
}

impl Records for Delimited<'_> {
    fn read(&mut self, record: &mut Record) -> Result<bool> {
        (record.empty_before, record.bare_before) = (0, 0);
        while self.lines.advance()? {
            let (text, number) = (&self.lines.text, self.lines.number);
            let is_fence = text.strip_prefix("```").is_some_and(|rest| rest.chars().all(char::is_alphabetic));
            if is_fence || self.skip_lines.contains(&number) || (number == 1 && announced(text).is_some()) {
                continue;
            }
            record.start(number);
            record.is_comment = self.at_top && (text.starts_with("# ") || text == "#");
            self.split(usize::from(record.is_comment), record)?;
            if !record.is_blank() {
                self.at_top = record.is_comment;
                return Ok(true);
            } else if record.len() > 1 || self.lines.text.contains('"') {
                record.empty_before += 1;
            } else {
                record.bare_before += 1;
            }
        }
        Ok(false)
    }
}
