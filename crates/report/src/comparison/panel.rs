//! The rows of one problem.

use super::cell::{to_target_name, total_name};
use super::row::{Row, distinct};
use super::terms::{Target, Terms};
use crate::trace::Cost;

/// The costs of choosing steps and settings, which are shown where there were any.
const TUNING: [&str; 3] = ["tuning_samples", "referee_calls", "grid_seconds"];

/// The rows of one problem. Each has the same seeds in the same order.
#[derive(Clone, Copy)]
pub(super) struct Panel<'a> {
    pub(super) problem: &'a str,
    pub(super) target: Option<Target>,
    pub(super) rows: &'a [Row],
}

/// The least Phi that any run met on the seed at `place`.
fn best_phi(rows: &[Row], place: usize) -> Option<f64> {
    rows.iter().filter_map(|row| row.cells[place].least_phi()).reduce(f64::min)
}

/// Works out the quantities of one problem's rows, and each method's best setting.
pub(super) fn settle(rows: &mut [Row], target: Option<Target>) {
    let has_grid = rows.windows(2).any(|pair| pair[0].method == pair[1].method);
    for place in 0..rows[0].cells.len() {
        let best = best_phi(rows, place);
        let start = rows.iter().filter_map(|row| row.cells[place].start_phi()).reduce(f64::min);
        let target = target.and_then(|target| match target {
            Target::Value(value) => Some(value),
            Target::Gap(share) => Some(best? + share * (start? - best?).max(0.0)),
        });
        for settings in rows.chunk_by_mut(|a, b| a.method == b.method) {
            let seconds: f64 =
                settings.iter().flat_map(|row| &row.cells[place].summary).map(|own| own.seconds).sum();
            settings
                .iter_mut()
                .for_each(|row| row.cells[place].settle(best, target, has_grid.then_some(seconds)));
        }
    }
    rows.iter_mut().for_each(Row::sum_up);
    for settings in rows.chunk_by_mut(|a, b| a.method == b.method) {
        if let Some(best) =
            settings.iter_mut().reduce(|best, row| if row.rank() < best.rank() { row } else { best })
        {
            best.best = true;
        }
    }
}

impl<'a> Panel<'a> {
    pub(super) fn all(terms: &'a Terms, rows: &'a [Row]) -> impl Iterator<Item = Self> {
        let of_problems = rows.chunk_by(|a, b| a.problem == b.problem);
        terms.problems.iter().zip(of_problems).map(|((problem, target), rows)| Self {
            problem,
            target: *target,
            rows,
        })
    }

    /// Each method at its best setting.
    pub(super) fn best(self) -> impl Iterator<Item = &'a Row> {
        self.rows.iter().filter(|row| row.best)
    }

    pub(super) fn seeds(self) -> usize {
        self.rows[0].cells.len()
    }

    /// The least Phi of each seed.
    pub(super) fn best_phis(self) -> Vec<Option<f64>> {
        (0..self.seeds()).map(|place| best_phi(self.rows, place)).collect()
    }

    /// Whether any row has the quantity.
    pub(super) fn has(self, name: &str) -> bool {
        self.rows.iter().any(|row| row.count(name) > 0)
    }

    /// Whether its samples are rows, and not just its calls again.
    pub(super) fn reads_rows(self) -> bool {
        let mut cells = self.rows.iter().flat_map(|row| &row.cells);
        cells.any(|cell| {
            cell.own_total(Cost::Samples).is_some_and(|samples| Some(samples) != cell.total(Cost::Calls))
        })
    }

    /// The costs that are counted. Earlier releases counted no samples.
    pub(super) fn costs(self) -> impl Iterator<Item = Cost> {
        Cost::ALL.into_iter().filter(move |&cost| cost != Cost::Samples || self.has("samples"))
    }

    /// The quantities that say how good a result is.
    pub(super) fn result_names(self) -> Vec<&'a str> {
        let costs = [self.cost_names(), self.target_names(), TUNING.map(String::from).to_vec()].concat();
        let names = self.rows.iter().flat_map(|row| &row.statistics).map(|statistic| statistic.name.as_str());
        let first = ["upper_value", "phi", "gap"].into_iter().filter(|name| self.has(name));
        distinct(first.chain(names.filter(|name| !costs.iter().any(|cost| cost == name))))
    }

    pub(super) fn cost_names(self) -> Vec<String> {
        let is_spent =
            |name: &&str| self.rows.iter().any(|row| row.statistic(name).is_some_and(|own| own.mean > 0.0));
        let parts = TUNING.into_iter().filter(is_spent);
        self.costs().map(total_name).chain(parts).map(String::from).collect()
    }

    /// The costs to the target, whether or not it was reached.
    pub(super) fn target_names(self) -> Vec<String> {
        self.costs().filter(|_| self.target.is_some()).map(to_target_name).collect()
    }

    pub(super) fn quantity_names(self) -> Vec<String> {
        let results = self.result_names().into_iter().map(String::from);
        results.chain(self.cost_names()).chain(self.target_names()).collect()
    }

    /// A text about one of its methods, which names the problem if there are several.
    pub(super) fn about(self, method: &str, text: &str) -> String {
        if self.problem.is_empty() {
            format!("{method}: {text}")
        } else {
            format!("{method} on {}: {text}", self.problem)
        }
    }
}
