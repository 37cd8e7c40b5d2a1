//! The figures of a comparison.

use std::io;

use super::cell::Cell;
use super::paired::Difference;
use super::panel::Panel;
use super::profile::Profile;
use super::row::{Row, distinct};
use super::tables::heading;
use crate::figure::axis::AxisStyle;
use crate::figure::chart::{Chart, Mark, Series};
use crate::figure::curves::{Curve, median_series};
use crate::figure::intervals::{Interval, intervals};
use crate::figure::settings::{Band, FigureSettings, Scale};
use crate::trace::Cost;

/// More bands than this hide the lines.
const MOST_BANDS: usize = 6;
/// The relative accuracy of a lower solve, below which a gap means nothing.
const ACCURACY: f64 = 1e-9;
/// A method that blows up leaves the figure at this multiple of the start, so that the others can still be seen.
const HIGHEST_RISE: f64 = 1e3;

/// What a figure of curves shows.
#[derive(Clone, Copy, PartialEq)]
enum Plotted<'a> {
    Gap,
    Phi,
    GradientNorm,
    /// A metric, or another column of the trace.
    Column(&'a str),
}

impl<'a> Plotted<'a> {
    fn named(name: &'a str) -> Self {
        match name {
            "gap" => Self::Gap,
            "phi" | "upper_value" => Self::Phi,
            "gradient_norm" | "phi_gradient_norm" => Self::GradientNorm,
            name => Self::Column(name),
        }
    }

    fn axis(self, has_own_y: bool) -> AxisStyle {
        let (label, is_log) = match self {
            Self::Gap => ("Φ − best Φ of the seed".to_owned(), true),
            Self::Phi => (if has_own_y { "upper objective" } else { "Φ" }.to_owned(), true),
            Self::GradientNorm => {
                (if has_own_y { "gradient norm" } else { "gradient norm of Φ" }.to_owned(), true)
            }
            Self::Column("solution_distance") => ("distance to the solution".to_owned(), true),
            Self::Column(name) => (heading(name), name.ends_with("distance") || name == "consensus_error"),
        };
        AxisStyle::new(&label, if is_log { Scale::Log } else { Scale::Linear })
    }

    /// The curve of a run that rests on solutions of the lower problem. A gap is still Phi here.
    fn true_curve(self, cell: &Cell, cost: Cost) -> Curve {
        match self {
            Self::Column(name) => match cell.quantity(name) {
                Some(result) if !result.is_at_own_y => cell.curve(cost, name, Some(result.value)),
                Some(_) if !cell.is_measured() => Curve::new(),
                _ => cell.curve(cost, name, None),
            },
            _ if !cell.is_measured() => Curve::new(),
            Self::Gap | Self::Phi => cell.curve(cost, "phi", cell.phi),
            Self::GradientNorm => cell.curve(cost, "phi_gradient_norm", None),
        }
    }

    /// The method's own estimate of it.
    fn own_curve(self, cell: &Cell, cost: Cost) -> Curve {
        match self {
            Self::Gap => Curve::new(),
            Self::Phi => cell.curve(cost, "upper_value", None),
            Self::GradientNorm => cell.curve(cost, "stationarity", None),
            Self::Column(name) => cell.curve(cost, "", cell.quantity(name).map(|result| result.value)),
        }
    }
}

/// A method's curves, by the place of their seeds.
struct Bundle<'a> {
    row: &'a Row,
    curves: Vec<(usize, Curve)>,
    is_own: bool,
}

fn bundles<'a>(panel: Panel<'a>, asked: &FigureSettings) -> Vec<Bundle<'a>> {
    let (plotted, cost) = (Plotted::named(asked.quantity()), asked.cost());
    let bundle = |row: &'a Row| {
        let all = |curve: &dyn Fn(&Cell) -> Curve| {
            let cells = row.cells.iter().filter(|_| asked.shows(&row.method));
            Vec::from_iter(cells.map(curve).enumerate().filter(|(_, curve)| !curve.is_empty()))
        };
        match all(&|cell| plotted.true_curve(cell, cost)) {
            curves if curves.is_empty() => {
                Bundle { row, curves: all(&|cell| plotted.own_curve(cell, cost)), is_own: true }
            }
            curves => Bundle { row, curves, is_own: false },
        }
    };
    panel.best().map(bundle).collect()
}

/// Turns Phi into its gap. Some run has a gap of 0, which a logarithmic axis shows as the least gap that is not.
fn take_gaps(bundles: &mut [Bundle<'_>], panel: Panel<'_>, is_log: bool) {
    let bests = Vec::from_iter(panel.best_phis().into_iter().map(Option::unwrap_or_default));
    let mut gaps = Vec::new();
    for (place, curve) in bundles.iter_mut().flat_map(|bundle| &mut bundle.curves) {
        curve.iter_mut().for_each(|point| point.1 -= bests[*place]);
        gaps.extend(curve.iter_mut().map(|point| &mut point.1));
    }
    let least = gaps.iter().map(|gap| **gap).filter(|&gap| gap > 0.0).reduce(f64::min).unwrap_or(0.0);
    let floor = bests.iter().fold(least, |floor, best| floor.max(ACCURACY * best.abs()));
    gaps.into_iter().filter(|_| is_log).for_each(|gap| *gap = gap.max(floor));
}

/// The caption and the picture of a quantity against a cost, if any method has it.
pub(super) fn curves(panel: Panel<'_>, asked: &FigureSettings) -> io::Result<Option<(String, String)>> {
    let (plotted, mut bundles) = (Plotted::named(asked.quantity()), bundles(panel, asked));
    let drawn = bundles.iter().filter(|bundle| !bundle.curves.is_empty()).count();
    if drawn == 0 {
        return Ok(None);
    }
    if plotted == Plotted::Gap {
        take_gaps(&mut bundles, panel, asked.y_scale != Some(Scale::Linear));
    }
    let has_own = bundles.iter().any(|bundle| bundle.is_own && !bundle.curves.is_empty());
    let mut y = plotted.axis(has_own);
    // The band of a loss or a score would show only how the splits differ.
    let is_banded = drawn <= MOST_BANDS && y.scale == Scale::Log && plotted != Plotted::Phi;
    let band = asked.band.unwrap_or(if is_banded { Band::Quartiles } else { Band::None });
    let (mut series, mut missing) = (Vec::new(), Vec::new());
    for Bundle { row, curves, is_own } in bundles {
        if curves.is_empty() {
            missing.extend(asked.shows(&row.method).then_some(row.method.as_str()));
            series.push(Series::hidden());
            continue;
        }
        let (count, seeds) = (curves.len(), panel.seeds());
        let share = if count < seeds { format!(" ({count} of {seeds})") } else { String::new() };
        let (dagger, mark) = if is_own { (" †", Mark::Dashes) } else { ("", Mark::Line) };
        let curves = Vec::from_iter(curves.into_iter().map(|(_, curve)| curve));
        series
            .push(Series { mark, ..median_series(&format!("{}{dagger}{share}", row.method), &curves, band) });
    }

    let ceiling = HIGHEST_RISE
        * series.iter().filter_map(|own| own.points.first()).fold(0.0, |most, first| first.1.max(most));
    let blows_up =
        series.iter().flat_map(|own| own.points.iter().chain(&own.band)).any(|point| point.1 > ceiling);
    if y.scale == Scale::Log && ceiling > 0.0 && blows_up {
        y.limits[1] = ceiling;
    }
    let notes = [
        has_own.then(|| "† The method's own estimate, at its own y.".to_owned()),
        (!missing.is_empty()).then(|| format!("No curve for {}.", missing.join(", "))),
    ];
    let svg = Chart::new(AxisStyle::new(asked.cost().label(), Scale::Log), y, series).with(asked).to_svg()?;
    Ok(Some((Vec::from_iter(notes.into_iter().flatten()).join(" "), svg)))
}

/// The profiles in the cost that is asked for, if there are any.
pub(super) fn profile(profiles: &[Profile], asked: &FigureSettings) -> io::Result<Option<String>> {
    let profiles = Vec::from_iter(profiles.iter().filter(|profile| profile.cost == asked.cost()));
    if profiles.is_empty() {
        return Ok(None);
    }
    // A little beyond the last rise, so that the share that each method ever reaches can be read.
    let largest =
        profiles.iter().flat_map(|own| &own.ratios).flatten().copied().fold(2.0, f64::max).powf(1.08);
    let end = asked
        .x_limits
        .map(|[_, end]| end)
        .filter(|end| end.is_finite())
        .map_or(largest, |end| end.max(largest));
    let line = |own: &&Profile| {
        if asked.shows(&own.method) {
            Series::new(&own.method, Mark::Line, own.staircase(end))
        } else {
            Series::hidden()
        }
    };
    let x_label = format!("{} to the target, over the fewest", asked.cost().label());
    let x = AxisStyle { limits: [1.0, end], ..AxisStyle::new(&x_label, Scale::Log) };
    let y = AxisStyle { limits: [-0.03, 1.03], ..AxisStyle::new("share of instances", Scale::Linear) };
    Chart::new(x, y, profiles.iter().map(line).collect()).with(asked).to_svg().map(Some)
}

/// The differences in one quantity, with their intervals.
pub(super) fn differences(panel: Panel<'_>, differences: &[&Difference]) -> io::Result<String> {
    let lines = differences.iter().map(|own| Interval {
        name: &own.method,
        index: panel.best().position(|row| row.method == own.method).unwrap_or_default(),
        mean: own.mean,
        ends: own.interval,
    });
    let Difference { quantity, baseline, .. } = differences[0];
    let quantity = if quantity == "phi" { "Φ".to_owned() } else { heading(quantity) };
    intervals(&format!("{quantity} minus that of {baseline}"), &Vec::from_iter(lines))
}

/// Why a figure that the user asked for cannot be drawn.
pub(super) fn obstacle(asked: &FigureSettings, panels: &[Panel<'_>], profiles: &[Profile]) -> Option<String> {
    let counts_cost = |panel: &Panel<'_>| panel.costs().any(|cost| cost == asked.cost());
    let is_counted = if asked.is_profile() {
        profiles.iter().any(|own| own.cost == asked.cost())
    } else {
        panels.iter().any(counts_cost)
    };
    if !is_counted {
        return Some("not drawn, since no samples were counted; choose another `cost`".to_owned());
    }
    let has_curves =
        |panel: &Panel<'_>| bundles(*panel, asked).iter().any(|bundle| !bundle.curves.is_empty());
    if asked.is_profile() || panels.iter().any(has_curves) {
        return None;
    }
    let cells = panels.iter().flat_map(|panel| panel.rows).flat_map(|row| &row.cells);
    let metrics =
        cells.filter_map(Cell::result).flat_map(|summary| summary.metrics.keys().map(String::as_str));
    let known = distinct(["gap", "phi", "gradient_norm", "profile"].into_iter().chain(metrics));
    Some(if known.contains(&asked.quantity()) {
        format!("not drawn, since no run measured `{}`; choose another `quantity`", asked.quantity())
    } else {
        format!("not drawn: {}", bilevel_core::setting::unknown("quantity", asked.quantity(), &known))
    })
}
