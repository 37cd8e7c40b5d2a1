//! One run as text for a terminal.

use bilevel_core::Status;

use crate::cells::{first_rows, length};
use crate::digest::Digest;
use crate::grid::Grid;
use crate::label::label;
use crate::wrap::{two_columns, wrap};
use crate::{Finished, LowerCheck, Starts, short_number as number};

/// The most entries of x, coefficients or suspect rows that are listed.
const MOST_SHOWN: usize = 12;
const LONGEST_NAME: usize = 36;
const LONGEST_CELL: usize = 40;

pub(crate) fn run_text(finished: &Finished) -> String {
    let Some(digest) = Digest::new(finished) else { return course(finished, true) + &named_point(finished) };
    let mut scores = digest.scores.clone();
    scores.extend(digest.penalties.iter().map(|(name, value)| vec![name.clone(), value.clone()]));
    let mut parts = vec![wrap(&digest.lead.join(" "), 0) + "\n"];
    if let Some((rows, _)) = digest.suspects(MOST_SHOWN) {
        parts.push(aligned(&rows));
    }
    parts.push(aligned(&scores));
    if let Some(coefficients) = &digest.coefficients {
        let note = Some(coefficients.note(MOST_SHOWN)).filter(|note| !note.is_empty());
        let note = note.map(|note| format!("  {}\n", wrap(&note, 2))).unwrap_or_default();
        parts.push(aligned(&coefficients.grid(MOST_SHOWN, LONGEST_NAME)) + &note);
    }
    parts.push(course(finished, false));
    parts.join("\n")
}

/// The variables and the constraints of a feasible point, where they are few.
fn named_point(Finished { summary, report, .. }: &Finished) -> String {
    let is_shown = |name: &str| {
        summary.claim.is_some()
            && !summary.status.is_failure()
            && ["variables", "constraints"].contains(&name)
    };
    let tables = report.tables.iter().filter(|table| is_shown(&table.name) && length(table) <= MOST_SHOWN);
    tables.map(|table| format!("\n{}", aligned(&first_rows(table.columns.iter(), MOST_SHOWN)))).collect()
}

/// Indented columns, each as wide as its longest cell.
fn aligned(grid: &Grid) -> String {
    let grid = Vec::from_iter(
        grid.iter().map(|row| Vec::from_iter(row.iter().map(|cell| label(cell, LONGEST_CELL)))),
    );
    let width = |column: usize| grid.iter().filter_map(|row| Some(row.get(column)?.chars().count())).max();
    let widths = Vec::from_iter((0..).map_while(width));
    let line = |row: &Vec<String>| {
        let cells = row.iter().zip(&widths).map(|(cell, &width)| format!("  {cell:width$}"));
        String::from_iter(cells).trim_end().to_owned() + "\n"
    };
    grid.iter().map(line).collect()
}

/// How the run went, with the metrics, x and y if nothing else has shown them.
fn course(finished: &Finished, with_point: bool) -> String {
    let Finished { summary, report, .. } = finished;
    let mut rows: Vec<(String, String)> = Vec::new();
    if let Some(value) = summary.upper_value {
        let start = summary.start_upper_value.map(|start| format!(" (from {} at the start)", number(start)));
        rows.push(("upper value".to_owned(), number(value) + &start.unwrap_or_default()));
    }
    rows.extend(summary.claim_note().map(|note| ("claim".to_owned(), note)));
    rows.extend(summary.regularizer_value.map(|value| ("regularizer".to_owned(), number(value))));
    rows.extend(summary.residual.map(|value| ("residual".to_owned(), number(value))));
    rows.extend(summary.lower_gap.map(|value| ("lower gap".to_owned(), number(value))));
    if with_point {
        rows.extend(report.metrics.iter().map(|(name, value)| (name.replace('_', " "), number(*value))));
        rows.push(("x".to_owned(), vector(&report.x)));
        let origin = if summary.refit { "solved afresh at this x" } else { "the method's own iterate" };
        rows.push(("y".to_owned(), format!("{}; {origin}", vector(&report.y))));
    } else if !summary.refit {
        rows.push(("y".to_owned(), "the method's own iterate".to_owned()));
    }
    rows.extend(summary.lower_check.map(|check| ("y minimises f".to_owned(), verdict(check))));
    rows.extend(summary.starts.map(|Starts { count, agreeing, failed, .. }| {
        ("starts".to_owned(), format!("{count}, of which {agreeing} reached this value and {failed} failed"))
    }));
    rows.extend(summary.tuning_note().map(|note| ("tuning".to_owned(), note)));
    let ending = match summary.status {
        Status::IterationLimit => "reached the iteration limit".to_owned(),
        Status::TimeLimit => "reached the time limit".to_owned(),
        Status::StoppedEarly => "stopped early, before x overfits,".to_owned(),
        other => other.to_string(),
    };
    format!(
        "{} by {} and {}: {ending} after {} iteration{} in {:.2} s{}\n{}",
        summary.problem,
        summary.estimator,
        summary.driver,
        summary.iterations,
        if summary.iterations == 1 { "" } else { "s" },
        summary.seconds,
        match (summary.status.is_failure(), summary.upper_value, summary.metric("largest_violation")) {
            (true, None, Some(_)) => "; this point is not feasible",
            (true, ..) => "; this is the best point before that",
            (false, ..) => "",
        },
        two_columns(rows)
    )
}

fn verdict(check: LowerCheck) -> String {
    match (check.is_minimiser, check.excess) {
        (true, _) if check.descents == 0 => "yes, since the lower problem is convex".to_owned(),
        (true, _) => format!("yes, as far as {} descents can tell", check.descents),
        (false, Some(excess)) => format!("NO: another y is lower by {}", number(excess)),
        (false, None) => "NO: there is no minimum".to_owned(),
    }
}

fn vector(entries: &[f64]) -> String {
    if entries.len() <= MOST_SHOWN {
        return Vec::from_iter(entries.iter().map(|&entry| number(entry))).join(", ");
    }
    let end = |pick: fn(f64, f64) -> f64| number(entries.iter().copied().fold(f64::NAN, pick));
    format!("{} entries from {} to {}", entries.len(), end(f64::min), end(f64::max))
}
