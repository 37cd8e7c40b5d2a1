//! The files of a comparison.

use std::io::{self, Write};

use bilevel_core::{Column, Table};

use super::render::{latex, markdown};
use super::{Cell, Comparison, Row};
use crate::figure::Figure;
use crate::figure::convergence::convergence_figures;
use crate::page::Page;
use crate::tables::write_csv;
use crate::{RunFolder, WriteError};

impl Comparison {
    /// Writes the tables, the report and its figures.
    pub fn write(&self, folder: &RunFolder) -> Result<(), WriteError> {
        folder.remove_results()?;
        folder.write_file("table.csv", |out| write_csv(&self.statistics_table(), out))?;
        folder.write_file("cells.csv", |out| write_csv(&self.cells_table(), out))?;
        folder.write_file("table.md", |out| out.write_all(markdown(&self.grid(true)).as_bytes()))?;
        folder.write_file("table.tex", |out| out.write_all(latex(&self.grid(true)).as_bytes()))?;
        folder.write_page(self.page())?;
        folder.write_file("comparison.json", |out| writeln!(out, "{}", self.to_json()))
    }

    /// Each failure and warning once, with the row that gave it.
    pub fn warnings(&self) -> Vec<String> {
        let of_row = |row: &Row| {
            let warnings = row
                .cells
                .iter()
                .filter(|_| row.best)
                .flat_map(|cell| &cell.summary)
                .flat_map(|own| &own.warnings);
            let all = row.cells.iter().flat_map(|cell| &cell.failure).chain(warnings);
            Vec::from_iter(
                super::distinct(all.map(String::as_str))
                    .iter()
                    .map(|text| format!("{}: {text}", row.title())),
            )
        };
        self.rows.iter().flat_map(of_row).collect()
    }

    fn statistics_table(&self) -> Table {
        let text = |of: &dyn Fn(&Row) -> String| Column::Text(self.rows.iter().map(of).collect());
        let numbers = |of: &dyn Fn(&Row) -> Option<f64>| {
            Column::Numbers(self.rows.iter().map(|row| of(row).unwrap_or(f64::NAN)).collect())
        };
        let mut table = Table::new("table")
            .with("method", text(&|row| row.method.clone()))
            .with("setting", text(&|row| row.setting.clone()))
            .with("best", text(&|row| row.best.to_string()))
            .with("seeds", numbers(&|row| Some(row.cells.len() as f64)))
            .with("failed", numbers(&|row| Some(row.failures() as f64)));
        if self.target.is_some() {
            let reached =
                |row: &Row| row.statistic("seconds_to_target").map_or(0, |statistic| statistic.count);
            table = table.with("reached_target", numbers(&|row| Some(reached(row) as f64)));
        }
        for name in self.quantity_names() {
            table = table.with(format!("{name}_mean"), numbers(&|row| Some(row.statistic(name)?.mean)));
            table = table.with(format!("{name}_deviation"), numbers(&|row| row.statistic(name)?.deviation));
        }
        table
    }

    fn cells_table(&self) -> Table {
        let cells = || self.rows.iter().flat_map(|row| row.cells.iter().map(move |cell| (row, cell)));
        let text = |of: &dyn Fn(&Row, &Cell) -> String| {
            Column::Text(cells().map(|(row, cell)| of(row, cell)).collect())
        };
        let mut table = Table::new("cells")
            .with("method", text(&|row, _| row.method.clone()))
            .with("setting", text(&|row, _| row.setting.clone()))
            .with("seed", text(&|_, cell| cell.seed.to_string()))
            .with("status", text(&|_, cell| cell.status().to_string()));
        for name in self.quantity_names() {
            let value = |cell: &Cell| cell.quantities(self.target).into_iter().find(|(own, _)| own == name);
            table = table.with(
                name,
                Column::Numbers(
                    cells().map(|(_, cell)| value(cell).map_or(f64::NAN, |found| found.1)).collect(),
                ),
            );
        }
        table.with("folder", text(&|_, cell| cell.folder.clone().unwrap_or_default()))
    }

    fn page(&self) -> io::Result<(String, Vec<Figure>)> {
        let mut page = Page::new("Comparison");
        page.table(&self.grid(true));
        let seeds = self.rows.first().map_or(0, |row| row.cells.len());
        let target = self
            .target
            .map(|target| format!(" The target is an upper value of {target}."))
            .unwrap_or_default();
        page.note(&format!(
            "Mean ± standard deviation over {seeds} seed{}. Each method is at the setting with the least mean upper \
             value, in which no test row has a part.{target}",
            if seeds == 1 { "" } else { "s" }
        ));

        let best: Vec<(String, &Row)> =
            self.rows.iter().filter(|row| row.best).map(|row| (row.title(), row)).collect();
        let groups = best.iter().map(|(title, row)| {
            (
                title.as_str(),
                row.cells
                    .iter()
                    .filter(|cell| cell.failure.is_none())
                    .map(|cell| &cell.trace)
                    .collect::<Vec<_>>(),
            )
        });
        let figures = convergence_figures(&Vec::from_iter(groups.filter(|(_, traces)| !traces.is_empty())))?;
        page.heading("Convergence");
        page.note("Lines are medians, and bands span the seeds. These are each method's own estimates, at its own y.");
        page.figures(&figures);
        if best.len() < self.rows.len() {
            page.heading("Every setting");
            page.table(&self.grid(false));
        }
        self.warnings().iter().for_each(|warning| page.warning(warning));
        page.heading("Settings");
        page.code(&self.config);
        Ok((page.finish(), figures))
    }
}
