//! The metrics, with those of the test rows first and each beside its baseline.

use super::lead::FINAL_ROWS;
use crate::cells::metric;
use crate::grid::Grid;
use crate::{Finished, short_number};

pub(super) fn scores(run: &Finished) -> Grid {
    let metrics = &run.report.metrics;
    let of_split =
        |name: &str| ["test_", "validation_"].into_iter().position(|split| name.starts_with(split));
    // A squared loss is half the mean squared error, and says nothing more.
    let is_repeated =
        |name: &str| run.subject.loss == "mse" && of_split(name).is_some() && name.ends_with("_loss");
    let mut shown =
        Vec::from_iter(metrics.iter().filter(|own| !own.0.contains("_baseline_") && !is_repeated(&own.0)));
    let is_twice = metric(metrics, "suspects") == metric(metrics, "likely_wrong");
    shown.retain(|(name, _)| name != FINAL_ROWS && !(is_twice && name == "suspects"));
    shown.sort_by_key(|(name, _)| of_split(name).unwrap_or(usize::MAX));

    let cell = |value: Option<f64>| value.map(short_number).unwrap_or_default();
    let row = |(name, value): &(String, f64)| {
        let baseline = of_split(name).and_then(|_| metric(metrics, &name.replacen('_', "_baseline_", 1)));
        let untuned = of_split(name).and_then(|_| metric(&run.subject.start_metrics, name));
        vec![name.replace('_', " "), short_number(*value), cell(untuned), cell(baseline)]
    };
    let headings = ["", "result", "before tuning", "baseline"].map(String::from).to_vec();
    let mut grid = Vec::from_iter([headings].into_iter().chain(shown.into_iter().map(row)));
    for column in [3, 2] {
        if grid[1..].iter().all(|row| row[column].is_empty()) {
            grid.iter_mut().for_each(|row| drop(row.remove(column)));
        }
    }
    grid
}
