//! LIBSVM's text format: `label index:value index:value ...`.

use std::path::Path;

use super::lines::Lines;
use super::request::Request;
use crate::error::{Result, refuse};
use crate::limits;
use crate::names::quote;
use crate::table::{Cells, Column, Schema, SparseRows, Table};

/// The tokens of a line, up to any comment.
fn tokens(line: &str) -> impl Iterator<Item = &str> {
    line.split('#').next().unwrap_or_default().split_whitespace()
}

/// Whether the first lines of a file are in this format rather than a table.
pub(super) fn resembles(head: &str) -> bool {
    let is_entry = |token: &str| {
        token.split_once(':').is_some_and(|(index, value)| {
            (index == "qid" || index.parse::<i128>().is_ok()) && !value.contains([',', ';', ':', '|'])
        })
    };
    let is_comma_entry = |token: &str| is_entry(&token.replacen(',', ".", 1));
    let (mut with_entries, mut others) = (0, 0);
    for line in head.split(['\n', '\r']) {
        let first: Vec<_> = tokens(line).take(4).collect();
        match first.as_slice() {
            [] => {}
            [label] if label.parse::<f64>().is_ok() => {}
            [only] if is_entry(only) => with_entries += 1,
            [_, rest @ ..]
                if !rest.is_empty() && is_entry(rest[0]) && rest.iter().all(|t| t.contains(':')) =>
            {
                with_entries += 1;
            }
            [label, rest @ ..]
                if label.replacen(',', ".", 1).parse::<f64>().is_ok()
                    && rest.iter().all(|t| is_comma_entry(t)) =>
            {
                with_entries += usize::from(!rest.is_empty());
                others += usize::from(rest.is_empty());
            }
            _ => others += 1,
        }
    }
    with_entries > 0 && with_entries >= others
}

/// Reads the indices as they are written. The columns are left for [`settle`] or [`fit`] to name.
pub(super) fn read(path: &Path, request: Request) -> Result<Table> {
    let settings = request.settings;
    if request.needed_weights().is_some() {
        refuse!(key = "weights", "a LIBSVM file has no weights; remove `weights`, or use CSV or .npz");
    }
    let mut lines = Lines::open(path, settings.encoding.as_deref())?;
    let mut rows = SparseRows { starts: vec![0], indices: Vec::new(), values: Vec::new() };
    let (mut targets, mut line_numbers, mut entries) = (Vec::new(), Vec::new(), Vec::new());
    let mut has_queries = false;
    while lines.advance()? {
        if settings.skip_lines.contains(&lines.number) || tokens(&lines.text).next().is_none() {
            continue;
        }
        let label = parse_line(&lines.text, request, &mut entries);
        has_queries = has_queries || lines.text.contains("qid:");
        targets.push(label.map_err(|error| error.at(format_args!("line {}", lines.number)))?);
        line_numbers.push(lines.number);
        limits::reserve(&mut rows.indices, entries.len())?;
        limits::reserve(&mut rows.values, entries.len())?;
        rows.indices.extend(entries.iter().map(|entry| entry.0));
        rows.values.extend(entries.iter().map(|entry| entry.1));
        rows.starts.push(rows.values.len());
    }
    let first_index = Some(usize::from(!rows.indices.contains(&0)));
    let mut table = Table::new("LIBSVM", Schema { first_index, ..Schema::default() }, Cells::Sparse(rows));
    (table.lines, table.notes) = (Some(line_numbers), lines.notes);
    table.notes.guesses.extend(has_queries.then(|| "the entries \"qid\" are ignored".to_owned()));
    if let Some(target) = settings.target.as_ref().filter(|&name| name != "label" && request.known.is_none())
    {
        table.notes.warnings.push(format!("`target = {target:?}` has no effect: the label starts each line"));
    }
    if targets.iter().any(|target| !target.is_nan()) {
        table.set_targets(Column::numeric("label"), targets)?;
    }
    Ok(table)
}

/// Fills `entries` in rising order and returns the label, or NaN if there is none and none is needed.
fn parse_line(line: &str, request: Request, entries: &mut Vec<(u32, f64)>) -> Result<f64> {
    let with_comma = |text: &str| text.replacen(',', ".", 1).parse::<f64>().ok();
    let finite = |text: &str| {
        let typeset = || with_comma(text).filter(|_| request.settings.decimal == Some(','));
        text.parse().ok().or_else(typeset).filter(|value| value.is_finite())
    };
    let hint = |text: &str| match with_comma(text) {
        Some(_) if text.contains(',') => "if the comma is a decimal mark, set `decimal = \",\"`; otherwise ",
        _ => "",
    };
    let mut rest = tokens(line).peekable();
    let label = match rest.next_if(|first| request.needs_target || !first.contains(':')) {
        Some(token) => match finite(token) {
            Some(label) => label,
            None => refuse!(
                "the label {} is not one finite number; {}start each line with one",
                quote(token),
                hint(token)
            ),
        },
        None => f64::NAN,
    };
    entries.clear();
    for token in rest.filter(|token| !token.starts_with("qid:")) {
        let Some((index, value)) = token.split_once(':') else {
            refuse!("{} is not an entry; write index:value, with no blank inside", quote(token));
        };
        let Ok(index) = index.parse::<u32>() else {
            refuse!("the index of {} is not a whole number from 0 to {}; correct it", quote(token), u32::MAX);
        };
        if request.known.is_none() {
            limits::check_columns(index as usize).map_err(|error| error.at(quote(token)))?;
        }
        let Some(value) = finite(value) else {
            refuse!(
                "the value of {} is not a finite number; {}correct it or leave it out",
                quote(token),
                hint(value)
            );
        };
        entries.push((index, value));
    }
    entries.sort_unstable_by_key(|entry| entry.0);
    if let Some([(index, _), _]) = entries.windows(2).find(|pair| pair[0].0 == pair[1].0) {
        let has_index =
            |token: &&str| token.split_once(':').is_some_and(|(own, _)| own.parse() == Ok(*index));
        let token = tokens(line).filter(has_index).nth(1).unwrap_or_default();
        refuse!("{} repeats the index {index}; keep one entry for it", quote(token));
    }
    Ok(label)
}

/// Gives the LIBSVM files among `tables` one first index and one width, which no file can tell by itself.
/// The first table is the training file.
pub(crate) fn settle(tables: &mut [&mut Table]) -> Result<()> {
    let [main, others @ ..] = tables else { return Ok(()) };
    if let Some(own) = main.schema.first_index {
        let first = others.iter().filter_map(|table| table.schema.first_index).fold(own, usize::min);
        let files = [&*main].into_iter().chain(&*others).filter(|table| table.schema.first_index.is_some());
        let (mut end, mut entries) = (first, 0);
        for table in files {
            let Cells::Sparse(rows) = &table.cells else { continue };
            end = rows.indices.iter().fold(end, |end, &index| end.max(index as usize + 1));
            entries += rows.indices.len();
        }
        let warning =
            limits::check_sparse_width(end - first, entries).map_err(|error| error.at(&main.origin))?;
        main.notes.warnings.extend(warning);
        renumber(main, first, end - first)?;
        let reason = if first == 0 { "the index 0 occurs" } else { "the index 0 never occurs" };
        main.notes.guesses.push(format!("indices start at {first}, because {reason}"));
    }
    others.iter_mut().try_for_each(|table| fit(table, &main.schema))
}

/// Gives a LIBSVM file the columns of the training data. Other files are left as they are.
pub(crate) fn fit(table: &mut Table, known: &Schema) -> Result<()> {
    let Some(own) = table.schema.first_index else { return Ok(()) };
    renumber(table, known.first_index.unwrap_or(own), known.columns.len())
}

fn renumber(table: &mut Table, first: usize, width: usize) -> Result<()> {
    let Cells::Sparse(SparseRows { starts, indices, values }) = &mut table.cells else { return Ok(()) };
    if table.schema.first_index < Some(first) {
        refuse!(
            "{}: it uses the index 0, but the training file starts at 1; number them alike",
            table.origin
        );
    }
    let (mut kept, mut read) = (0, 0);
    for end in &mut starts[1..] {
        for at in read..*end {
            let column = indices[at] - first as u32;
            (indices[kept], values[kept]) = (column, values[at]);
            kept += usize::from((column as usize) < width);
        }
        read = std::mem::replace(end, kept);
    }
    if kept < read {
        table.notes.warnings.push(format!("ignored entries beyond the {width} columns of the training data"));
    }
    indices.truncate(kept);
    values.truncate(kept);
    table.schema.columns = Schema::numbered(first, width).columns;
    table.schema.first_index = Some(first);
    Ok(())
}
