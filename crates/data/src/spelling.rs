//! The one rule by which labels and levels are matched, within a file and across files.
//!
//! A text is a known level if it is that level exactly, or else the same whole number (`20.0` for `20`). Failing
//! that, it is the only known level that it differs from in letter case, a final period or the way a number is
//! written, unless its own file has that level too and so tells the two apart.

use std::collections::{HashMap, HashSet};

use crate::names::{fold, quote, some_of};
use crate::table::{Cells, Column, Table};

/// `text` without the `.0` that a whole number gains once its column has a gap.
fn plain(text: &str) -> &str {
    let is_whole = |whole: &&str| {
        let digits = whole.strip_prefix('-').unwrap_or(whole);
        !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit())
    };
    text.strip_suffix(".0").or(text.strip_suffix(",0")).filter(is_whole).unwrap_or(text)
}

/// What is left of `text` without the ways in which one level comes to be spelled differently.
fn likeness(text: &str) -> String {
    let folded = fold(text.trim().trim_end_matches('.'));
    // Longer codes than this would be rounded into each other.
    let is_short = folded.len() <= 15 && !folded.contains(char::is_alphabetic);
    let may_be_thousands = folded.split_once(',').is_some_and(|(_, rest)| rest.len() == 3);
    let number = folded.replacen(',', ".", 1).parse::<f64>().ok().filter(|_| is_short && !may_be_thousands);
    number.map_or(folded, |number| (number + 0.0).to_string())
}

/// The place among the `known` levels of each of a file's `own`.
pub(crate) fn places(known: &[String], own: &[String]) -> Vec<Option<usize>> {
    let exact: HashMap<&str, usize> = known.iter().map(String::as_str).zip(0..).collect();
    let mut places = Vec::from_iter(own.iter().map(|level| exact.get(level.as_str()).copied()));
    if !places.contains(&None) {
        return places;
    }
    let whole: HashMap<&str, usize> = known.iter().map(|level| plain(level)).zip(0..).collect();
    let mut alike = HashMap::new();
    for (place, level) in known.iter().enumerate() {
        alike.entry(likeness(level)).and_modify(|only| *only = None).or_insert(Some(place));
    }
    let told_apart: HashSet<usize> = places.iter().flatten().copied().collect();
    for (place, level) in places.iter_mut().zip(own).filter(|(place, _)| place.is_none()) {
        let nearest = || alike.get(&likeness(level))?.filter(|place| !told_apart.contains(place));
        *place = whole.get(plain(level)).copied().or_else(nearest);
    }
    places
}

/// A warning of the levels of a column that [`places`] takes for others.
pub(crate) fn respelled(column: &str, known: &[String], own: &[String]) -> Option<String> {
    let pairs = own.iter().zip(places(known, own)).filter_map(|(own, place)| Some((own, &known[place?])));
    let pairs = pairs.filter(|(own, known)| own != known);
    let pairs = some_of(pairs.map(|(own, known)| format!("{} as {}", quote(own), quote(known))));
    (!pairs.is_empty()).then(|| format!("in column {}, read {pairs}", quote(column)))
}

/// The classes of all `lists` in alphabetical order, and the number there of each list's own. The first list to have
/// a class decides its spelling.
pub(crate) fn unite(lists: &[Vec<String>]) -> (Vec<String>, Vec<Vec<usize>>) {
    let (mut classes, mut spelled) = (Vec::<String>::new(), Vec::new());
    for own in lists {
        let spell = |(class, place): (&String, Option<usize>)| place.map_or(class, |at| &classes[at]).clone();
        let own = Vec::from_iter(own.iter().zip(places(&classes, own)).map(spell));
        classes.extend(own.iter().cloned());
        classes.sort();
        classes.dedup();
        spelled.push(own);
    }
    let number = |class: &String| classes.partition_point(|other| other < class);
    let numbers = spelled.iter().map(|own| own.iter().map(number).collect()).collect();
    (classes, numbers)
}

/// Makes one level of `20` and `20.0` in a training file, and warns of other levels that look alike.
pub(crate) fn settle(table: &mut Table) {
    let Table { schema, cells, targets, notes, .. } = table;
    if let (Some(column), Some(targets)) = (&mut schema.target, targets) {
        settle_column(column, targets.iter_mut(), &mut notes.warnings);
    }
    if let Cells::Dense(cells) = cells {
        for (column, codes) in schema.columns.iter_mut().zip(cells.columns_mut()) {
            settle_column(column, codes.into_iter(), &mut notes.warnings);
        }
    }
}

fn settle_column<'a>(
    column: &mut Column,
    codes: impl Iterator<Item = &'a mut f64>,
    warnings: &mut Vec<String>,
) {
    let Some(levels) = &mut column.levels else { return };
    let all: HashSet<&str> = levels.iter().map(String::as_str).collect();
    let is_kept = |level: &&String| plain(level) == *level || !all.contains(plain(level));
    let kept = Vec::from_iter(levels.iter().filter(is_kept).cloned());
    if kept.len() < levels.len() {
        warnings.extend(respelled(&column.name, &kept, levels));
        let places = places(&kept, levels);
        for code in codes.filter(|code| !code.is_nan()) {
            *code = places[*code as usize].expect("each level is kept in one spelling") as f64;
        }
        *levels = kept;
    }
    if let Some((one, other)) = look_alikes(levels) {
        let (name, one, other) = (quote(&column.name), quote(one), quote(other));
        warnings.push(format!("column {name} has both {one} and {other}, which are kept apart"));
    }
}

/// Two levels that may be one, spelled in two ways.
pub(crate) fn look_alikes(levels: &[String]) -> Option<(&str, &str)> {
    let mut seen = HashMap::new();
    levels.iter().find_map(|level| Some((seen.insert(likeness(level), level.as_str())?, level.as_str())))
}
