//! report.html of one run.

use std::io;

use bilevel_core::{Column, Table};

use crate::figure::Figure;
use crate::figure::convergence::convergence_figures;
use crate::figure::picture::picture_figures;
use crate::page::Page;
use crate::tables::trace_table;
use crate::trace::Trace;
use crate::{Finished, short_number};

const FIGURES_A_LINE: usize = 7;
const MOST_TABLE_ROWS: usize = 25;

/// The page, and its figures.
pub(crate) fn run_page(run: &Finished) -> io::Result<(String, Vec<Figure>)> {
    let summary = &run.summary;
    let mut page = Page::new(&format!("{} by {} and {}", summary.problem, summary.estimator, summary.driver));
    summary.warnings.iter().for_each(|warning| page.warning(warning));

    let values = [("upper value", summary.upper_value), ("at the start", summary.start_upper_value)];
    let values = values.into_iter().filter_map(|(name, value)| Some((name.to_owned(), value?)));
    let metrics = run.report.metrics.iter().map(|(name, value)| (name.replace('_', " "), *value));
    let work =
        [("iterations".to_owned(), summary.iterations as f64), ("seconds".to_owned(), summary.seconds)];
    let numbers =
        work.into_iter().chain(values).chain(metrics).map(|(name, value)| (name, short_number(value)));
    let figures =
        Vec::from_iter([("status".to_owned(), summary.status.to_string())].into_iter().chain(numbers));
    for line in figures.chunks(FIGURES_A_LINE) {
        let (headings, cells) = line.iter().cloned().unzip();
        page.table(&[headings, cells]);
    }
    page.note(if summary.refit {
        "The metrics belong to the lower problem solved afresh at the final x."
    } else {
        "The metrics belong to the method's own last y."
    });

    let pictures = picture_figures(&run.report)?;
    if !pictures.is_empty() {
        page.heading("The solution");
        page.figures(&pictures);
    }
    let curves = convergence_figures(&Trace::from_table(trace_table(run)))?;
    if !curves.is_empty() {
        page.heading("Convergence");
        page.figures(curves.iter().filter(|(is_shown, _)| *is_shown).map(|(_, figure)| figure));
    }
    for table in &run.report.tables {
        let rows = first_rows(table);
        page.heading(&format!(
            "{}.csv{}",
            table.name,
            if rows.len() > MOST_TABLE_ROWS { ", first lines" } else { "" }
        ));
        page.table(&rows);
    }
    let chosen = summary.tuning.as_ref().map(|tuning| &tuning.chosen).filter(|chosen| !chosen.is_empty());
    if chosen.is_some() || summary.tuning_note().is_some() {
        page.heading("Tuning");
        summary
            .tuning_note()
            .iter()
            .for_each(|note| page.note(&format!("Apart from the method's steps: {note}.")));
        if let Some(chosen) = chosen {
            page.note("The steps that were derived, at the returned point:");
            page.code(chosen);
        }
    }
    page.heading("Settings");
    page.code(&run.config);
    Ok((page.finish(), pictures.into_iter().chain(curves.into_iter().map(|(_, figure)| figure)).collect()))
}

fn first_rows(table: &Table) -> Vec<Vec<String>> {
    let cell = |column: &Column, row: usize| match column {
        Column::Numbers(numbers) => {
            numbers.get(row).map(|&number| if number.is_nan() { String::new() } else { short_number(number) })
        }
        Column::Text(texts) => texts.get(row).cloned(),
        _ => None,
    };
    let rows = (0..MOST_TABLE_ROWS)
        .map_while(|row| table.columns.iter().map(|(_, column)| cell(column, row)).collect());
    [table.columns.iter().map(|(heading, _)| heading.clone()).collect()].into_iter().chain(rows).collect()
}
