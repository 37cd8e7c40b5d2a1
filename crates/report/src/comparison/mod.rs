//! Methods, each at several settings and seeds on one problem or more, and the figures that sum them up.

mod cell;
mod figures;
mod files;
mod page;
mod paired;
mod panel;
mod profile;
mod render;
mod row;
mod tables;
mod terms;

use std::io::Write;

use bilevel_core::Table;
pub use cell::Cell;
use paired::Difference;
use panel::Panel;
use profile::Profile;
pub use row::{Row, Statistic};
use serde::Serialize;
pub use terms::{Target, Terms};

use crate::tables::write_csv;
use crate::trace::Cost;
use crate::{RunFolder, WriteError};

/// The version of a comparison's folder and of its comparison.json.
const FORMAT: u32 = 1;

/// The results of a comparison. Its JSON is comparison.json.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Comparison {
    /// The version of this format.
    pub format: u32,
    /// The value of Phi whose cost is measured, if it is the same for every run. Each cell has its own.
    pub target: Option<f64>,
    /// Each method at each of its settings, problem by problem.
    pub rows: Vec<Row>,
    differences: Vec<Difference>,
    profiles: Vec<Profile>,
    #[serde(skip)]
    terms: Terms,
}

impl Comparison {
    /// Sums up rows that come problem by problem and method by method, each with the same seeds.
    #[doc(hidden)]
    pub fn new(terms: Terms, mut rows: Vec<Row>) -> Self {
        for ((_, target), rows) in terms.problems.iter().zip(rows.chunk_by_mut(|a, b| a.problem == b.problem))
        {
            panel::settle(rows, *target);
        }
        let values = terms.problems.iter().map(|(_, target)| match target {
            Some(Target::Value(value)) => Some(*value),
            _ => None,
        });
        let target = values.reduce(|one, other| one.filter(|_| one == other)).flatten();
        let panels = Vec::from_iter(Panel::all(&terms, &rows));
        let differences =
            panels.iter().flat_map(|&panel| paired::differences(panel, &terms.baseline)).collect();
        let profiles = Cost::ALL.into_iter().flat_map(|cost| profile::profiles(&panels, cost)).collect();
        Self { format: FORMAT, target, rows, differences, profiles, terms }
    }

    fn panels(&self) -> Vec<Panel<'_>> {
        Panel::all(&self.terms, &self.rows).collect()
    }

    /// The text of comparison.json.
    pub fn to_json(&self) -> String {
        serde_json::to_string_pretty(self).expect("a comparison has only text keys")
    }

    /// Each method at its best setting, in aligned blocks of columns that are about `width` letters wide at most.
    pub fn to_text(&self, width: usize) -> String {
        self.rendered(|table| render::text(table, width))
    }

    fn rendered(&self, render: impl Fn(&tables::Overview) -> String) -> String {
        Vec::from_iter(self.panels().into_iter().map(|panel| render(&tables::overview(panel)))).join("\n")
    }

    /// Each failure and warning once, with the row that gave it, and each figure that could not be drawn.
    pub fn warnings(&self) -> Vec<String> {
        let panels = self.panels();
        let of_rows =
            panels.iter().flat_map(|&panel| panel.rows.iter().flat_map(move |row| warnings(panel, row)));
        let undrawn = |(name, asked): &(String, _)| {
            Some(format!("compare.figures.{name}: {}", figures::obstacle(asked, &panels, &self.profiles)?))
        };
        of_rows.chain(self.terms.figures.iter().filter_map(undrawn)).collect()
    }

    /// The tables of its CSV files.
    pub fn tables(&self) -> Vec<Table> {
        let panels = self.panels();
        vec![
            files::statistics(&panels),
            files::cells(&panels),
            files::differences(&self.differences),
            files::profiles(&panels, &self.profiles),
        ]
    }

    /// Writes the tables, the report and its figures.
    pub fn write(&self, folder: &RunFolder) -> Result<(), WriteError> {
        let panels = self.panels();
        folder.remove_results()?;
        for table in self.tables() {
            folder.write_file(&format!("{}.csv", table.name), |out| write_csv(&table, out))?;
        }
        folder.write_file("table.md", |out| out.write_all(self.rendered(render::markdown).as_bytes()))?;
        folder.write_file("table.tex", |out| out.write_all(self.rendered(render::latex).as_bytes()))?;
        folder.write_page(page::page(
            &self.terms,
            &panels,
            &self.differences,
            &self.profiles,
            &self.warnings(),
        ))?;
        folder.write_file("comparison.json", |out| writeln!(out, "{}", self.to_json()))
    }
}

fn warnings(panel: Panel<'_>, row: &Row) -> Vec<String> {
    let failures = row.cells.iter().flat_map(|cell| cell.failure.as_deref());
    let shown = row.cells.iter().filter(|_| row.best);
    let own = shown.clone().flat_map(|cell| &cell.summary).flat_map(|own| &own.warnings).map(String::as_str);
    let unmeasured = shown.filter(|cell| cell.phi.is_some() && !cell.is_measured()).map(|_| {
        "Phi is known only at the end of a run, so it has no curve and its cost to a target is that of the whole \
         run; if an earlier version of bilevel made it, delete its folder under cells/ to have it measured"
    });
    let all = row::distinct(failures.chain(own).chain(unmeasured));
    all.into_iter().map(|text| panel.about(&row.title(), text)).collect()
}
