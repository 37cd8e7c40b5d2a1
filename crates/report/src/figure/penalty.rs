//! The validation curve and the path.

use std::io;

use bilevel_core::{Column, Table};

use super::Figure;
use super::axis::AxisStyle;
use super::chart::{Chart, Mark, Series};
use super::settings::Scale;
use crate::cells::{numbers, table};
use crate::digest::Coefficients;
use crate::{Finished, short_number};

/// The coefficients that the path names. The others are grey.
const MOST_NAMED: usize = 8;
const LONGEST_NAME: usize = 22;
/// A line of trials through several penalties is worth drawing from this length on.
const LEAST_POINTS: usize = 3;
const MOST_AXES: usize = 3;
/// The curve's axis may end this many standard errors above the best mean.
const MOST_ERRORS: f64 = 25.0;
/// A change of the mean below this share of its largest cannot be seen.
const LEVEL: f64 = 0.003;

/// The trials that differ in one penalty alone.
struct Line<'a> {
    axis: usize,
    heading: &'a str,
    /// A trial on it.
    through: Vec<f64>,
}

/// The first `size` cells of each row.
fn penalties(table: &Table, size: usize) -> Vec<Vec<f64>> {
    let columns =
        Vec::from_iter(table.columns.iter().take(size).filter_map(|(heading, _)| numbers(table, heading)));
    (0..columns[0].len()).map(|row| columns.iter().map(|cells| cells[row]).collect()).collect()
}

impl<'a> Line<'a> {
    /// Of the lines along an axis, the one that passes nearest to the chosen penalties.
    fn nearest(curve: &'a Table, size: usize, axis: usize, chosen: &[f64]) -> Option<Self> {
        let (trials, heading) = (penalties(curve, size), curve.columns[axis].0.as_str());
        let distance = |line: &Self| -> f64 {
            let others = line.through.iter().zip(chosen).enumerate().filter(|(own, _)| *own != axis);
            others.map(|(_, (own, chosen))| (own / chosen).ln().abs()).sum()
        };
        let least = if size == 1 { 2 } else { LEAST_POINTS };
        let lines = trials.iter().map(|trial| Self { axis, heading, through: trial.clone() });
        let mut long = lines.filter(|line| line.rows(&trials).len() >= least);
        if size == 1 { long.next() } else { long.min_by(|a, b| distance(a).total_cmp(&distance(b))) }
    }

    /// Its rows among some trials, each with its penalty, from the least up.
    fn rows(&self, trials: &[Vec<f64>]) -> Vec<(usize, f64)> {
        let is_on = |trial: &[f64]| (0..trial.len()).all(|i| i == self.axis || trial[i] == self.through[i]);
        let on = trials.iter().enumerate().filter(|(_, trial)| is_on(trial));
        let mut rows = Vec::from_iter(on.map(|(row, trial)| (row, trial[self.axis])));
        rows.sort_by(|a, b| a.1.total_cmp(&b.1));
        rows
    }

    /// It leaves out the largest penalties where they all give the same model.
    fn x_axis(&self, curve: &Table, chosen: f64) -> AxisStyle {
        let mut style = AxisStyle::new(&self.heading.replace('_', " "), Scale::Log);
        let (rows, means) =
            (self.rows(&penalties(curve, self.through.len())), numbers(curve, "mean").unwrap_or_default());
        let changes =
            Vec::from_iter(rows.iter().map(|&(row, _)| (means[row] - means[rows[rows.len() - 1].0]).abs()));
        let largest = changes.iter().copied().fold(0.0, f64::max);
        let level = changes.iter().rposition(|&change| change > LEVEL * largest).map(|last| last + 1);
        if let Some(level) = level.filter(|&level| level + 1 < rows.len() && rows[level].1 > chosen) {
            style.limits[1] = rows[level].1;
        }
        style
    }

    /// Where the other penalties stand, as a sentence to append.
    fn others(&self, curve: &Table) -> String {
        let others = self.through.iter().enumerate().filter(|(axis, _)| *axis != self.axis);
        let each = others.map(|(axis, &own)| {
            format!(" The {} is held at {}.", curve.columns[axis].0.replace('_', " "), short_number(own))
        });
        each.collect()
    }
}

/// A validation curve for each penalty, and the path of some coefficients along the first.
pub(crate) fn penalty_figures(
    run: &Finished,
    coefficients: Option<&Coefficients<'_>>,
) -> io::Result<Vec<Figure>> {
    let Some(curve) = table(&run.report, "validation_curve") else { return Ok(Vec::new()) };
    let size = curve.columns.iter().position(|(heading, _)| heading == "mean").unwrap_or(0);
    let lines = (0..size.min(MOST_AXES).min(run.subject.chosen.len()))
        .filter_map(|axis| Line::nearest(curve, size, axis, &run.subject.chosen));
    let lines = Vec::from_iter(lines);
    let mut figures =
        lines.iter().map(|line| validation_curve(run, curve, line)).collect::<io::Result<Vec<_>>>()?;
    if let Some(((line, table), coefficients)) =
        lines.first().zip(table(&run.report, "path")).zip(coefficients)
    {
        figures.extend(path(run, [curve, table], line, coefficients)?);
    }
    Ok(figures)
}

fn validation_curve(run: &Finished, curve: &Table, line: &Line<'_>) -> io::Result<Figure> {
    let [means, errors] =
        ["mean", "standard_error"].map(|heading| numbers(curve, heading).unwrap_or_default());
    let rows = line.rows(&penalties(curve, line.through.len()));
    let shifted = |by: f64| rows.iter().map(move |&(row, penalty)| (penalty, means[row] + by * errors[row]));
    let points = Vec::from_iter(rows.iter().map(|&(row, penalty)| (penalty, means[row])));
    let band = Vec::from_iter(shifted(1.0).chain(shifted(-1.0).rev()).filter(|point| point.1.is_finite()));

    let mut y = AxisStyle::new(&format!("validation {}", run.subject.curve_metric), Scale::Linear);
    // A model that is hardly penalised may be so bad that it would flatten the valley.
    let best = rows.iter().map(|&(row, _)| row).min_by(|&a, &b| means[a].total_cmp(&means[b])).unwrap_or(0);
    let top = (means[best] + MOST_ERRORS * errors[best]).max(1.2 * points[points.len() - 1].1);
    if errors[best] > 0.0
        && band.iter().any(|point| point.1 > top)
        && run.subject.curve_metric == run.subject.loss
    {
        y.limits[1] = top;
    }
    let over = if run.subject.folds > 0 { "the mean over the folds" } else { "the validation rows' mean" };
    let spread = if band.is_empty() { "" } else { ", with a band of one standard error" };
    let caption = format!(
        "The validation curve: {over}{spread}. The dashed line marks the choice.{}",
        line.others(curve)
    );
    let series = vec![Series { band, ..Series::new("", Mark::Joined, points) }];
    let svg = Chart::new(line.x_axis(curve, run.subject.chosen[line.axis]), y, series)
        .marking_x(run.subject.chosen[line.axis])
        .to_svg()?;
    let name = if line.axis == 0 { curve.name.clone() } else { format!("{}-{}", curve.name, line.heading) };
    Ok(Figure { name, caption, svg })
}

fn path(
    run: &Finished,
    [curve, path]: [&Table; 2],
    line: &Line<'_>,
    coefficients: &Coefficients<'_>,
) -> io::Result<Option<Figure>> {
    let (size, places) = (line.through.len(), &run.subject.path_places);
    if path.columns.len() != size + places.len() {
        return Ok(None);
    }
    let rows = line.rows(&penalties(path, size));
    let effects = |(&place, (_, column)): (&usize, &(String, Column))| {
        let Column::Numbers(cells) = column else { return None };
        let points = rows.iter().map(|&(row, penalty)| (penalty, cells[row] * coefficients.spread(place)));
        Some((place, Vec::from_iter(points))).filter(|(_, points)| points.iter().any(|point| point.1 != 0.0))
    };
    let mut all = Vec::from_iter(places.iter().zip(&path.columns[size..]).filter_map(effects));
    if rows.len() < 2 || all.is_empty() {
        return Ok(None);
    }
    all.sort_by(|a, b| coefficients.effect(b.0).abs().total_cmp(&coefficients.effect(a.0).abs()));

    let mut y =
        AxisStyle::new(if coefficients.has_spreads() { "effect" } else { "coefficient" }, Scale::Linear);
    // Collinear columns have huge coefficients of opposite signs under a small penalty.
    let reach = 4.0 * coefficients.effect(all[0].0).abs();
    for (limit, side) in y.limits.iter_mut().zip([-1.0, 1.0]) {
        if reach > 0.0 && all.iter().flat_map(|own| &own.1).any(|point| side * point.1 > 2.0 * reach) {
            *limit = side * reach;
        }
    }
    let grey = all.split_off(all.len().min(MOST_NAMED)).into_iter().map(|(_, points)| points).collect();
    let named = all
        .into_iter()
        .map(|(place, own)| Series::new(&coefficients.name(place, LONGEST_NAME), Mark::Line, own));
    let chart =
        Chart::new(line.x_axis(curve, run.subject.chosen[line.axis]), y, named.collect()).behind(grey);
    let which = match places.len() {
        count if count < coefficients.count() => format!("the {count} largest coefficients"),
        _ => "each coefficient".to_owned(),
    };
    let over = if run.subject.folds > 0 { ", as a mean over the folds" } else { "" };
    let caption = format!("The path: how the penalty shrinks {which}{over}.{}", line.others(curve));
    Ok(Some(Figure {
        name: path.name.clone(),
        caption,
        svg: chart.marking_x(run.subject.chosen[line.axis]).to_svg()?,
    }))
}
