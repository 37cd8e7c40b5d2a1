//! Putting dates and timestamps that are written as text in order.

use chrono::format::{Parsed, StrftimeItems, parse_and_remainder};
use chrono::{Datelike, NaiveDate, NaiveTime};

use crate::error::{Result, refuse};
use crate::names::quote;

/// A column keeps to one of these. `%B` also reads a month's short name, and a blank stands for any number of them.
const DATES: [&str; 27] = [
    "%Y-%m-%d",
    "%Y/%m/%d",
    "%Y.%m.%d",
    "%Y%m%d",
    "%d.%m.%Y",
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%d-%m-%Y",
    "%m-%d-%Y",
    "%d %B %Y",
    "%d-%B-%Y",
    "%B %d, %Y",
    "%B %d %Y",
    "%d.%m.%y",
    "%d/%m/%y",
    "%m/%d/%y",
    "%y/%m/%d",
    "%d-%B-%y",
    "%Y-%m",
    "%Y/%m",
    "%m/%Y",
    "%B %Y",
    "%B-%Y",
    "%Y %B",
    "%Y Q%q",
    "%Y-Q%q",
    "Q%q %Y",
];
const CLOCKS: [&str; 4] = ["%I:%M:%S%.f %p", "%I:%M %p", "%H:%M:%S%.f", "%H:%M"];
const DAY: f64 = 86_400.0;
/// Years of two digits that lie further apart than this may be of other centuries than they seem.
const CENTURY_DOUBT: f64 = 60.0 * 365.25 * DAY;
const ADVICE: &str = "write all as 2024-01-31, with any time of day as 14:30:00, or as plain numbers";

/// Whether a text is a date in some known form.
pub(crate) fn is_date(text: &str) -> bool {
    DATES.iter().any(|form| instant(text, form).is_some())
}

/// The seconds of each cell since some epoch, and NaN for an empty one.
pub(crate) fn instants(cells: &[String]) -> Result<Vec<f64>> {
    let (mut readings, mut furthest) = (Vec::<Vec<f64>>::new(), 0);
    for form in DATES {
        let read = |cell: &String| if cell.is_empty() { Some(f64::NAN) } else { instant(cell, form) };
        let reading = Vec::from_iter(cells.iter().map_while(read));
        if reading.len() < cells.len() {
            furthest = furthest.max(reading.len());
            continue;
        }
        let [first, last] = [f64::min, f64::max].map(|end| reading.iter().copied().fold(f64::NAN, end));
        if form.contains("%y") && last - first > CENTURY_DOUBT {
            refuse!("its years have two digits, and their century is in doubt; {ADVICE}");
        }
        readings.push(reading);
    }
    let Some(reading) = readings.pop() else {
        let cell = &cells[furthest];
        let fault = if is_date(cell) { "is written otherwise than the dates above it" } else { "is no date" };
        refuse!("{} {fault}; {ADVICE}", quote(cell));
    };
    let mut order = Vec::from_iter((0..cells.len()).filter(|&row| !cells[row].is_empty()));
    order.sort_by(|&a, &b| reading[a].total_cmp(&reading[b]));
    let is_in_doubt = |pair: &&[usize]| readings.iter().any(|other| other[pair[0]] > other[pair[1]]);
    if let Some(pair) = order.windows(2).find(is_in_doubt) {
        let (one, other) = (quote(&cells[pair[0]]), quote(&cells[pair[1]]));
        refuse!("{one} may come before or after {other}, as no cell tells the day from the month; {ADVICE}");
    }
    Ok(reading)
}

fn instant(cell: &str, form: &str) -> Option<f64> {
    let (mut parsed, rest) = parse(cell, form)?;
    if let Some(quarter) = parsed.quarter() {
        parsed.set_month(3 * i64::from(quarter) - 2).ok()?;
    }
    if parsed.day().is_none() {
        parsed.set_day(1).ok()?;
    }
    let date: NaiveDate = parsed.to_naive_date().ok().filter(|date| date.year() >= 1000)?;
    let clock = match rest {
        "" => 0.0,
        _ => seconds_of_day(rest.strip_prefix(['T', ' ', ','])?.trim_start())?,
    };
    Some(f64::from(date.num_days_from_ce() - 730_000) * DAY + clock)
}

/// The seconds since midnight in UTC, which a time without a zone is taken to be in.
fn seconds_of_day(text: &str) -> Option<f64> {
    let (parsed, zone) = CLOCKS.iter().find_map(|form| parse(text, form))?;
    let offset = match zone.trim_start().trim_start_matches("UTC").trim_start_matches("GMT") {
        "" => 0,
        zone => parse(zone, "%#z").filter(|(_, rest)| rest.is_empty())?.0.offset()?,
    };
    let since = parsed.to_naive_time().ok()? - NaiveTime::MIN;
    Some(since.num_microseconds()? as f64 / 1e6 - f64::from(offset))
}

fn parse<'a>(text: &'a str, form: &str) -> Option<(Parsed, &'a str)> {
    let mut parsed = Parsed::new();
    let rest = parse_and_remainder(&mut parsed, text, StrftimeItems::new(form)).ok()?;
    Some((parsed, rest))
}
