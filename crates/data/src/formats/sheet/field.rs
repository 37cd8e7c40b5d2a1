//! Reading the cells of one column as numbers or as levels.

use unicode_normalization::UnicodeNormalization;

use super::cell::{Notation, is_missing_number, is_missing_word, is_number, is_word, resembles_number};
use super::roles::{Plan, Role};
use crate::dates::is_date;
use crate::error::{Result, refuse};
use crate::names::quote;
use crate::spelling;
use crate::table::{Column, Doubt, Levels};

/// Text with more levels than this is encoded only on request.
const MOST_LEVELS: usize = 1000;
const FEW_LEVELS: usize = 20;
/// So many different words among many numbers are slips, or marks for a missing value.
const STRAY_WORDS: usize = 3;

pub(super) struct Field {
    /// Its place in each row of the sheet.
    pub(super) position: usize,
    pub(super) plan: Plan,
    /// Whether the source says that its text is text, however much a cell looks like a number or a gap.
    pub(super) is_typed: bool,
    /// Whether words and numbers may mix, and doubtful text is noted and not refused.
    pub(super) is_lenient: bool,
    levels: Option<Levels>,
    /// The first word that was taken for a missing cell among words.
    pub(super) missing_mark: Option<String>,
}

impl Field {
    pub(super) fn new(position: usize, plan: Plan, is_text: bool) -> Self {
        Self {
            position,
            plan,
            is_typed: false,
            is_lenient: false,
            levels: is_text.then(Levels::default),
            missing_mark: None,
        }
    }

    pub(super) fn is_text(&self) -> bool {
        self.levels.is_some()
    }

    /// The number or the level's code, or NaN for a missing cell.
    pub(super) fn read(&mut self, cell: &str, notation: Notation) -> Result<f64> {
        let Some(levels) = &mut self.levels else {
            return match notation.parse(cell) {
                Some(number) => Ok(number),
                None if is_missing_number(cell) => Ok(f64::NAN),
                None if is_number(cell) => refuse!(
                    key = "decimal",
                    "{} does not fit the decimal mark {:?}; write all numbers alike, or set `decimal`",
                    quote(cell),
                    notation.decimal
                ),
                None => refuse!(
                    "{} is not a number, as others in its column are; correct it, add the line to `skip_lines`, or \
                     list the column in `categorical` or `drop`",
                    quote(cell)
                ),
            };
        };
        let is_literal = self.plan.is_declared || self.is_typed;
        if cell.is_empty() || (!is_literal && is_missing_word(cell)) {
            if !cell.is_empty() {
                self.missing_mark.get_or_insert_with(|| cell.to_owned());
            }
            return Ok(f64::NAN);
        }
        let count = levels.words.len();
        let code =
            if cell.is_ascii() { levels.code(cell) } else { levels.code(&cell.nfc().collect::<String>()) };
        if levels.words.len() > count && !is_literal && !self.is_lenient && is_number(cell) {
            refuse!(
                "{} is a number in a column of words; correct the column, or list it in `categorical` or `drop`",
                quote(cell)
            );
        }
        Ok(code)
    }

    /// The finished column. Text that is unlikely to be categories is refused, unless the config says it is.
    pub(super) fn into_column(self, rows: usize) -> Result<(Column, Option<Doubt>)> {
        let (levels, mut doubt) = (self.levels.map(|levels| levels.words), None);
        if let (Some(levels), None) = (&levels, self.plan.is_text) {
            let checked = check_categories(&self.plan, levels, rows, self.is_typed);
            let has_numbers = !self.is_typed && levels.iter().any(|level| is_number(level));
            if self.is_lenient && (checked.is_err() || has_numbers) {
                // Once listed as `categorical`, a target's `NA` would be a class, and so would a misspelling.
                let is_safe =
                    self.missing_mark.is_none() && spelling::look_alikes(levels).is_none() && !has_numbers;
                doubt = judge(levels, rows).filter(|doubt| {
                    self.plan.role == Role::Feature || (is_safe && matches!(doubt, Doubt::Categories))
                });
            } else {
                checked?;
            }
        }
        Ok((Column { levels, ..Column::numeric(self.plan.name) }, doubt))
    }
}

fn are_names(levels: usize, rows: usize) -> bool {
    levels > MOST_LEVELS || (levels > FEW_LEVELS && 2 * levels > rows) || (levels >= 10 && levels == rows)
}

/// What doubtful text is, unless it is numbers with a few stray words, which only their owner can mend.
fn judge(levels: &[String], rows: usize) -> Option<Doubt> {
    let words = Vec::from_iter(levels.iter().filter(|level| is_word(level)));
    let (count, are_most) = (levels.len(), |some: usize| 2 * some > words.len());
    let quantities = Vec::from_iter(words.iter().filter(|word| resembles_number(word)));
    let are_distinct = count == rows;
    // A unit has no digits after its letters, as a code has.
    let has_unit = |word: &str| {
        !word.trim_start_matches(|letter: char| !letter.is_alphabetic()).contains(char::is_numeric)
    };
    let are_amounts = are_most(quantities.iter().filter(|word| has_unit(word)).count());
    Some(match words.len() {
        _ if !words.is_empty() && words.iter().take(100).all(|word| is_date(word)) => Doubt::Dates,
        _ if count <= FEW_LEVELS && !are_names(count, rows) => Doubt::Categories,
        0..=STRAY_WORDS => return None,
        _ if are_amounts && !are_distinct => Doubt::Quantities(quantities[0].to_string()),
        _ if are_names(count, rows) => Doubt::Names { are_distinct },
        _ => Doubt::Categories,
    })
}

fn check_categories(plan: &Plan, levels: &[String], rows: usize, is_typed: bool) -> Result<()> {
    let name = quote(&plan.name);
    let key = if plan.role == Role::Target { "target" } else { "categorical" };
    let way_out = match plan.role {
        Role::Target => "list the column in `categorical` to make each a class",
        _ => "list the column in `drop`, or in `categorical` to one-hot encode it",
    };
    let quantities: Vec<_> = levels.iter().filter(|level| resembles_number(level)).collect();
    if 2 * quantities.len() > levels.len()
        && !(is_typed && levels.len() <= FEW_LEVELS && !is_date(quantities[0]))
    {
        refuse!(
            key = key,
            "column {name} holds values such as {}, which look like dates or numbers with a unit; write plain \
             numbers, or {way_out}",
            quote(quantities[0])
        );
    }
    let count = levels.len();
    if are_names(count, rows) {
        refuse!(
            key = key,
            "column {name} has {count} different texts in {rows} rows, such as {}, which look like names or notes \
             rather than categories; {way_out}",
            quote(&levels[0])
        );
    }
    if let Some((one, other)) = spelling::look_alikes(levels).filter(|_| !is_typed) {
        let (one, other) = (quote(one), quote(other));
        refuse!(
            key = key,
            "column {name} has both {one} and {other}; spell them alike, or if they differ, {way_out}"
        );
    }
    Ok(())
}
