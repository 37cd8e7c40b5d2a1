//! Columns that look like ids.

use ndarray::ArrayView1;

use crate::table::Column;

/// Fewer rows than this may all differ by chance.
const FEWEST_ROWS: usize = 10;
/// The last words of names that promise an id, and whole names that do.
const ENDINGS: [&str; 2] = ["id", "ids"];
const NAMES: [&str; 13] = [
    "index",
    "idx",
    "row",
    "rownames",
    "rowid",
    "userid",
    "key",
    "no",
    "nr",
    "subject",
    "patient",
    "participant",
    "customer",
];

pub(super) enum Likeness {
    /// It is named as one, and differs in every row.
    Id,
    /// It has a different whole number in every row, with hardly a gap.
    Counter,
    /// It is named as one, and rows share its values.
    Group,
}

pub(super) fn likeness(column: &Column, values: ArrayView1<f64>) -> Option<Likeness> {
    if values.len() < FEWEST_ROWS || values.iter().any(|value| !value.is_nan() && value.fract() != 0.0) {
        return None;
    }
    let mut sorted = Vec::from_iter(values.iter().copied().filter(|value| !value.is_nan()));
    let filled = sorted.len();
    sorted.sort_unstable_by(f64::total_cmp);
    sorted.dedup();
    let span = sorted.last()? - sorted[0];
    let is_counter = column.levels.is_none() && span < 1.1 * filled as f64;
    // The reader warns of one that counts in the file's order.
    let is_in_order =
        sorted[0] <= 1.0 && values.iter().zip(0..).all(|(&value, row)| value == sorted[0] + f64::from(row));
    // A few rows may have been entered twice.
    match (is_named_as_id(&column.name), 50 * sorted.len() >= 49 * filled) {
        (true, true) => Some(Likeness::Id),
        (true, false) if sorted.len() >= FEWEST_ROWS => Some(Likeness::Group),
        (false, true) if is_counter && !is_in_order => Some(Likeness::Counter),
        _ => None,
    }
}

/// `id`, `user_id` and `PassengerId`, but not `paid`.
fn is_named_as_id(name: &str) -> bool {
    let last = name.rsplit(|letter: char| !letter.is_alphanumeric()).next().unwrap_or_default();
    let is_camel = ["Id", "ID"]
        .iter()
        .any(|end| last.strip_suffix(end).is_some_and(|rest| rest.ends_with(char::is_lowercase)));
    is_camel
        || ENDINGS.contains(&last.to_lowercase().as_str())
        || NAMES.contains(&name.to_lowercase().as_str())
}
