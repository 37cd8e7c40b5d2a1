//! The CSV files of a comparison.

use bilevel_core::{Column, Table};

use super::cell::Cell;
use super::paired::Difference;
use super::panel::Panel;
use super::profile::Profile;
use super::row::{Row, distinct};

/// A table with a line for each item.
struct Lines<T> {
    items: Vec<T>,
    table: Table,
}

impl<T: Copy> Lines<T> {
    fn new(name: &str, items: impl IntoIterator<Item = T>) -> Self {
        Self { items: items.into_iter().collect(), table: Table::new(name) }
    }

    fn text<S: ToString>(&mut self, heading: &str, of: impl Fn(T) -> S) -> &mut Self {
        let texts = self.items.iter().map(|&item| of(item).to_string()).collect();
        self.table.columns.push((heading.to_owned(), Column::Text(texts)));
        self
    }

    fn numbers(&mut self, heading: &str, of: impl Fn(T) -> Option<f64>) -> &mut Self {
        let numbers = self.items.iter().map(|&item| of(item).unwrap_or(f64::NAN)).collect();
        self.table.columns.push((heading.to_owned(), Column::Numbers(numbers)));
        self
    }
}

fn quantity_names(panels: &[Panel<'_>]) -> Vec<String> {
    let all = Vec::from_iter(panels.iter().flat_map(|panel| panel.quantity_names()));
    distinct(all.iter().map(String::as_str)).into_iter().map(String::from).collect()
}

fn has_target(panels: &[Panel<'_>]) -> bool {
    panels.iter().any(|panel| panel.target.is_some())
}

pub(super) fn statistics(panels: &[Panel<'_>]) -> Table {
    let mut lines = Lines::<&Row>::new("table", panels.iter().flat_map(|panel| panel.rows));
    lines.text("method", |row| &row.method).text("setting", |row| &row.setting).text("best", |row| row.best);
    lines.text("seeds", |row| row.cells.len()).text("failed", Row::failures);
    if has_target(panels) {
        lines.text("reached_target", |row| row.count("seconds_to_target"));
    }
    for name in quantity_names(panels) {
        lines.numbers(&format!("{name}_mean"), |row| Some(row.statistic(&name)?.mean));
        lines.numbers(&format!("{name}_deviation"), |row| row.statistic(&name)?.deviation);
    }
    lines.text("at_own_y", |row| row.statistic("upper_value").map_or(0, |value| value.at_own_y));
    if has_target(panels) {
        lines.text("to_target_is_bound", |row| row.statistics.iter().any(|statistic| statistic.is_bound));
    }
    lines.text("problem", |row| &row.problem);
    lines.table
}

pub(super) fn cells(panels: &[Panel<'_>]) -> Table {
    let rows = panels.iter().flat_map(|panel| panel.rows);
    let cells = rows.flat_map(|row| row.cells.iter().map(move |cell| (row, cell)));
    let mut lines = Lines::<(&Row, &Cell)>::new("cells", cells);
    lines.text("method", |(row, _)| &row.method).text("setting", |(row, _)| &row.setting);
    lines.text("seed", |(_, cell)| cell.seed).text("status", |(_, cell)| cell.status());
    for name in quantity_names(panels) {
        lines.numbers(&name, |(_, cell)| Some(cell.quantity(&name)?.value));
    }
    lines.text("at_own_y", |(_, cell)| cell.quantities.iter().any(|quantity| quantity.is_at_own_y));
    if has_target(panels) {
        lines.numbers("target", |(_, cell)| cell.target);
        lines.numbers("last_step_above_target", |(_, cell)| cell.steps_around_target()?.0);
        lines
            .text("to_target_is_bound", |(_, cell)| cell.quantities.iter().any(|quantity| quantity.is_bound));
    }
    lines.text("problem", |(row, _)| &row.problem);
    lines.text("folder", |(_, cell)| cell.folder.as_deref().unwrap_or_default());
    lines.table
}

pub(super) fn differences(differences: &[Difference]) -> Table {
    let mut lines = Lines::new("differences", differences);
    lines.text("problem", |own| &own.problem).text("method", |own| &own.method);
    lines.text("baseline", |own| &own.baseline).text("quantity", |own| &own.quantity);
    lines.text("count", |own| own.count).numbers("mean", |own| Some(own.mean));
    lines.numbers("low", |own| Some(own.interval[0])).numbers("high", |own| Some(own.interval[1]));
    lines.numbers("p_value", |own| Some(own.p_value)).numbers("holm_p_value", |own| Some(own.holm_p_value));
    lines.table
}

pub(super) fn profiles(panels: &[Panel<'_>], profiles: &[Profile]) -> Table {
    let instances =
        || panels.iter().flat_map(|own| own.rows[0].cells.iter().map(|cell| (own.problem, cell.seed)));
    let ratios = profiles.iter().flat_map(|own| instances().zip(&own.ratios).map(move |ratio| (own, ratio)));
    let mut lines = Lines::new("profiles", ratios);
    lines.text("cost", |(own, _)| own.cost.name()).text("method", |(own, _)| &own.method);
    lines.text("problem", |(_, ((problem, _), _))| problem).text("seed", |(_, ((_, seed), _))| seed);
    lines.numbers("ratio", |(_, (_, ratio))| *ratio);
    lines.table
}
