//! Making the targets of several files mean the same.

use crate::error::{Result, refuse};
use crate::spelling;
use crate::table::Table;

/// The usual ways to number two classes.
const CODINGS: [[f64; 2]; 3] = [[0.0, 1.0], [-1.0, 1.0], [1.0, 2.0]];
/// Fewer rows than this can have two values by chance.
const FEWEST_ROWS: usize = 6;

/// Numbers the classes of all files alike, in alphabetical order. The first table is the training file.
pub(crate) fn merge(mut tables: Vec<&mut Table>) -> Result<()> {
    let has_words = |table: &Table| table.schema.class_names().is_some();
    if let Some(odd) = tables.iter().find(|table| has_words(table) != has_words(tables[0])) {
        refuse!(
            key = "target",
            "the target is words in one of {} and {}, and numbers in the other; write it alike in both",
            tables[0].origin,
            odd.origin
        );
    }
    if !has_words(tables[0]) {
        return check_codings(
            tables.iter().map(|table| (table.origin.clone(), table.targets.as_deref().unwrap_or_default())),
        );
    }
    let lists = Vec::from_iter(tables.iter().filter_map(|table| table.schema.class_names().cloned()));
    let (classes, numbers) = spelling::unite(&lists);
    for ((table, own), numbers) in tables.iter_mut().zip(&lists).zip(numbers) {
        for target in table.targets.iter_mut().flatten().filter(|target| !target.is_nan()) {
            *target = numbers[*target as usize] as f64;
        }
        if let Some(target) = &mut table.schema.target {
            table.notes.warnings.extend(spelling::respelled(&target.name, &classes, own));
            target.levels = Some(classes.clone());
        }
    }
    Ok(())
}

/// Refuses two classes that one source numbers 0 and 1, say, and another -1 and 1.
fn check_codings<'a>(sources: impl Iterator<Item = (String, &'a [f64])>) -> Result<()> {
    let coding = |targets: &[f64]| {
        let fits = |coding: &[f64; 2]| {
            targets.iter().all(|target| target.is_nan() || coding.contains(target))
                && coding.iter().all(|class| targets.contains(class))
        };
        CODINGS.into_iter().find(fits).filter(|_| targets.len() >= FEWEST_ROWS)
    };
    let codings = Vec::from_iter(sources.map(|(origin, targets)| (origin, coding(targets))));
    let [(first, Some([a, b])), others @ ..] = codings.as_slice() else { return Ok(()) };
    if let Some((other, Some([c, d]))) = others.iter().find(|(_, own)| own.is_some_and(|own| own != [*a, *b]))
    {
        refuse!(
            key = "target",
            "the targets are {a} and {b} in {first}, but {c} and {d} in {other}; number the classes alike in both"
        );
    }
    Ok(())
}
