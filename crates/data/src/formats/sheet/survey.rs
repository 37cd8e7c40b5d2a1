//! A first pass over the data, which goes only as far as it must to settle the decimal mark and the
//! kind of each column.

use super::cell::{Notation, is_missing_number};
use super::record::{Record, Records};
use super::roles::{Plan, Role};
use crate::error::{Result, refuse};
use crate::names::quote;

/// The rows that are looked at in full.
const SAMPLE: usize = 1000;

#[derive(Clone, Default)]
pub(super) struct Counts {
    pub(super) numbers: usize,
    pub(super) words: usize,
    has_bare_integer: bool,
    /// The line and text of the first cell, such as `1,234`, that each decimal mark reads otherwise.
    ambiguous: Option<(usize, String)>,
}

pub(super) struct Survey {
    pub(super) columns: Vec<Counts>,
    /// The cells that are numbers under only the point, and under only the comma.
    points: usize,
    commas: usize,
}

impl Survey {
    pub(super) fn take(records: &mut dyn Records, plans: &[Plan], has_mark: bool) -> Result<Self> {
        let mut survey = Self { columns: vec![Counts::default(); plans.len()], points: 0, commas: 0 };
        let is_open =
            |&column: &usize| plans[column].role != Role::Ignored && plans[column].is_text != Some(true);
        let mut open: Vec<usize> = (0..plans.len()).filter(is_open).collect();
        let (mut record, mut rows) = (Record::default(), 0);
        while !open.is_empty() && records.read(&mut record)? {
            for &column in open.iter().take_while(|&&column| column < record.len()) {
                survey.count(column, record.cell(column), record.line);
            }
            rows += 1;
            if rows % SAMPLE == 0 && (has_mark || survey.points + survey.commas > 0) {
                open.retain(|&column| survey.columns[column].numbers + survey.columns[column].words == 0);
            }
        }
        Ok(survey)
    }

    fn count(&mut self, column: usize, cell: &str, line: usize) {
        let counts = &mut self.columns[column];
        if !cell.is_empty() && cell.bytes().all(|byte| byte.is_ascii_digit()) {
            counts.has_bare_integer = true;
        } else {
            match (Notation::POINT.parse(cell), Notation::COMMA.parse(cell)) {
                (None, None) => return counts.words += usize::from(!is_missing_number(cell)),
                (Some(_), None) => self.points += 1,
                (None, Some(_)) => self.commas += 1,
                (Some(one), Some(other)) if one != other && counts.ambiguous.is_none() => {
                    counts.ambiguous = Some((line, cell.to_owned()));
                }
                _ => {}
            }
        }
        counts.numbers += 1;
    }

    /// The notation that the cells prove, or that the delimiter makes all but certain.
    pub(super) fn notation(&self, delimiter: char, plans: &[Plan]) -> Result<Notation> {
        if self.points + self.commas > 0 {
            return Ok(if self.commas > self.points { Notation::COMMA } else { Notation::POINT });
        }
        for (counts, plan) in self.columns.iter().zip(plans) {
            let Some((line, cell)) = &counts.ambiguous else { continue };
            // 950 beside 1.234 suggests thousands, where commas are free to be decimal marks.
            let is_point = delimiter == ',' || (delimiter != ';' && !counts.has_bare_integer);
            if cell.contains(',') || !is_point {
                refuse!(
                    key = "decimal",
                    "line {line}, column {}: the mark in {} may be a decimal mark or separate thousands, and no \
                     other cell tells; set `decimal` to \".\" or \",\"",
                    quote(&plan.name),
                    quote(cell)
                );
            }
        }
        Ok(Notation::PLAIN)
    }

    /// A cell whose only mark `notation` reads as separating thousands.
    pub(super) fn grouped_cell(&self, notation: Notation) -> Option<&(usize, String)> {
        self.columns
            .iter()
            .filter_map(|counts| counts.ambiguous.as_ref())
            .find(|c| !c.1.contains(notation.decimal))
    }
}
