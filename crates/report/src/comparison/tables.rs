//! A comparison's tables, as people read them.

use super::paired::Difference;
use super::panel::Panel;
use super::profile::Profile;
use super::row::{Row, Statistic, distinct};
use crate::grid::Grid;
use crate::number::with_digits;

/// What the marks in a table mean.
const FOOTNOTES: [(char, &str); 2] = [
    ('†', "† Not Phi: taken at the method's own y, which may have seen the validation rows."),
    ('≤', "≤ Only a bound: Phi was not measured closely enough on the way."),
];

/// Each method at its best setting on one problem.
pub(super) struct Overview {
    pub(super) problem: String,
    pub(super) grid: Grid,
}

pub(super) fn overview(panel: Panel<'_>) -> Overview {
    let names = [result_columns(panel), panel.cost_names(), panel.target_names()].concat();
    Overview { problem: panel.problem.to_owned(), grid: grid(panel.best(), &names) }
}

/// The status and the results, without a column that repeats another.
pub(super) fn result_columns(panel: Panel<'_>) -> Vec<String> {
    let mean = |row: &Row, name: &str| row.statistic(name).map(|statistic| with_digits(statistic.mean, 8));
    let repeats = |name: &str, other: &str| {
        panel.rows.iter().all(|row| mean(row, name).is_none() || mean(row, name) == mean(row, other))
    };
    let is_repeated = |name: &str| match name {
        "phi" => repeats(name, "upper_value"),
        // A data problem's upper value is its validation loss.
        "upper_value" => repeats(name, "validation_loss"),
        _ => false,
    };
    let results = panel.result_names().into_iter().filter(|name| !is_repeated(name));
    ["status"].into_iter().chain(results).map(String::from).collect()
}

pub(super) fn heading(name: &str) -> String {
    if name == "phi" { "Phi".to_owned() } else { name.replace('_', " ") }
}

pub(super) fn grid<'a>(rows: impl Iterator<Item = &'a Row>, names: &[String]) -> Grid {
    let headings = ["method".to_owned()].into_iter().chain(names.iter().map(|name| heading(name))).collect();
    let line = |row: &Row| {
        let cell = |name: &String| match row.statistic(name) {
            Some(statistic) => summed_up(statistic, row.cells.len()),
            None if name == "status" => statuses(row),
            None if row.failures() == row.cells.len() => "failed".to_owned(),
            None if row.count("phi") == 0 && (name == "gap" || name.ends_with("_to_target")) => {
                "no Phi".to_owned()
            }
            None if name.ends_with("_to_target") && row.count("steps_to_target") == 0 => {
                "not reached".to_owned()
            }
            None => String::new(),
        };
        [row.title()].into_iter().chain(names.iter().map(cell)).collect()
    };
    [headings].into_iter().chain(rows.map(line)).collect()
}

/// The notes on the marks that a table has.
pub(super) fn footnotes(grid: &Grid) -> impl Iterator<Item = &'static str> {
    let has = |mark: char| grid.iter().flat_map(|row| &row[1..]).any(|cell| cell.contains(mark));
    FOOTNOTES.into_iter().filter(move |&(mark, _)| has(mark)).map(|(_, note)| note)
}

fn summed_up(statistic: &Statistic, seeds: usize) -> String {
    let Statistic { name, mean, deviation, count, at_own_y, is_bound } = statistic;
    let is_count = ["calls", "steps", "samples"].iter().any(|unit| name.contains(unit));
    let number = |value: f64, digits: usize| {
        if is_count && value.fract() == 0.0 && value < 1e6 {
            value.to_string()
        } else {
            with_digits(value, digits)
        }
    };
    let digits = if is_count || name.contains("seconds") || name == "gap" { 3 } else { 5 };
    let deviation = deviation.map(|deviation| format!(" ± {}", number(deviation, 2))).unwrap_or_default();
    let share = if *count < seeds { format!(" ({count} of {seeds})") } else { String::new() };
    let (bound, own_y) = (if *is_bound { "≤ " } else { "" }, if *at_own_y > 0 { " †" } else { "" });
    format!("{bound}{}{deviation}{share}{own_y}", number(*mean, digits))
}

fn statuses(row: &Row) -> String {
    let all: Vec<String> = row.cells.iter().map(|cell| cell.status().to_string()).collect();
    match distinct(all.iter().map(String::as_str))[..] {
        [only] => only.to_owned(),
        ref several => {
            let counted =
                |status: &&str| format!("{} {status}", all.iter().filter(|own| own == status).count());
            Vec::from_iter(several.iter().map(counted)).join(", ")
        }
    }
}

/// The differences in one quantity.
pub(super) fn differences(differences: &[&Difference]) -> Grid {
    let name = heading(&differences[0].quantity);
    let headings = ["method", &format!("difference in {name}"), "95% interval", "p", "Holm's p", "seeds"];
    let line = |own: &&Difference| {
        let [low, high] = own.interval.map(|end| with_digits(end, 3));
        let [p, holm] = [own.p_value, own.holm_p_value].map(|p| with_digits(p, 2));
        vec![
            own.method.clone(),
            with_digits(own.mean, 3),
            format!("{low} to {high}"),
            p,
            holm,
            own.count.to_string(),
        ]
    };
    [headings.map(String::from).to_vec()].into_iter().chain(differences.iter().map(line)).collect()
}

/// The two ends of each method's profiles.
pub(super) fn profiles(profiles: &[Profile]) -> Grid {
    let by_cost = Vec::from_iter(profiles.chunk_by(|a, b| a.cost == b.cost));
    let fewest = by_cost.iter().map(|own| format!("fewest {}", own[0].cost.label()));
    let headings = ["method", "reaches the target"].map(String::from).into_iter().chain(fewest).collect();
    let line = |(place, first): (usize, &Profile)| {
        let shares = by_cost.iter().map(|own| own[place].share_within(1.0));
        let shares = [first.share_within(f64::INFINITY)].into_iter().chain(shares);
        [first.method.clone()]
            .into_iter()
            .chain(shares.map(|share| format!("{:.0}%", 100.0 * share)))
            .collect()
    };
    [headings].into_iter().chain(by_cost[0].iter().enumerate().map(line)).collect()
}
