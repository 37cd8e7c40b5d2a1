//! What a model predicts for held-out rows, against what they hold.

use std::collections::HashMap;
use std::io;

use bilevel_core::Class;
use plotters::style::BLACK;
use plotters::style::text_anchor::HPos;

use super::Figure;
use super::axis::AxisStyle;
use super::canvas::{Canvas, TEXT, width_of};
use super::chart::{Chart, Mark, Series, colour};
use super::settings::Scale;
use crate::Finished;
use crate::cells::{numbers, table, texts};
use crate::grid::Grid;
use crate::label::label;
use crate::number::grouped;

const MOST_DOTS: usize = 600;
/// With more classes, only the commonest mistakes are listed.
const MOST_CLASSES: usize = 16;
const MOST_MISTAKES: usize = 15;
const LONGEST_CLASS: usize = 16;

/// How often each class was taken for each, by their places among the model's classes.
type Counts = HashMap<(usize, usize), usize>;

fn rows(run: &Finished, count: usize) -> String {
    let kind = match run.subject.folds {
        _ if run.subject.test_rows > 0 => "test rows",
        0 => "validation rows",
        _ => "rows, each predicted by the model of the fold that left it out",
    };
    format!("{} {kind}", grouped(count))
}

fn counts(run: &Finished) -> Option<(&[Class], Counts)> {
    let (table, classes) = (table(&run.report, "held_out")?, &run.report.model.as_ref()?.classes);
    let places = HashMap::<&str, usize>::from_iter(classes.iter().map(|class| class.name.as_str()).zip(0..));
    let mut counts = Counts::new();
    for (actual, predicted) in texts(table, "actual")?.iter().zip(texts(table, "predicted")?) {
        *counts.entry((*places.get(actual.as_str())?, *places.get(predicted.as_str())?)).or_default() += 1;
    }
    Some((classes, counts))
}

/// Predicted against actual, or the confusion matrix of a few classes.
pub(crate) fn prediction_figure(run: &Finished) -> io::Result<Option<Figure>> {
    if let Some((classes, counts)) = counts(run).filter(|(classes, _)| classes.len() <= MOST_CLASSES) {
        let caption = format!("The confusion matrix of {}.", rows(run, counts.values().sum()));
        return Ok(Some(Figure { name: "confusion".to_owned(), caption, svg: confusion(classes, &counts)? }));
    }
    let columns =
        table(&run.report, "held_out").and_then(|own| numbers(own, "actual").zip(numbers(own, "predicted")));
    let Some((actual, predicted)) = columns.filter(|(actual, _)| !actual.is_empty()) else { return Ok(None) };
    let shown = actual.len().min(MOST_DOTS);
    let points = (0..shown).map(|dot| dot * actual.len() / shown).map(|row| (predicted[row], actual[row]));
    let points = Vec::from_iter(points);
    let ends = [f64::min, f64::max].map(|pick| points.iter().map(|point| point.0).fold(f64::NAN, pick));
    let [x, y] = ["predicted", "actual"].map(|name| AxisStyle::new(name, Scale::Linear));
    let chart = Chart::new(x, y, vec![Series::new("", Mark::Specks, points)]);
    let svg = chart.behind(vec![ends.map(|end| (end, end)).to_vec()]).to_svg()?;
    let part = if shown < actual.len() { format!("{shown} of the ") } else { String::new() };
    let caption = format!("{part}{}. A perfect model would put them on the line.", rows(run, actual.len()));
    Ok(Some(Figure { name: "predictions".to_owned(), caption, svg }))
}

/// The commonest mistakes among too many classes for a matrix, with a sentence about them.
pub(crate) fn mistakes(run: &Finished) -> Option<(Grid, String)> {
    let (classes, counts) = counts(run).filter(|(classes, _)| classes.len() > MOST_CLASSES)?;
    let note = format!("The commonest mistakes on {}.", rows(run, counts.values().sum()));
    let mut wrong = Vec::from_iter(counts.into_iter().filter(|((actual, predicted), _)| actual != predicted));
    wrong.sort_by_key(|&(pair, count)| (std::cmp::Reverse(count), pair));
    let row = |&((actual, predicted), count): &((usize, usize), usize)| {
        vec![classes[actual].name.clone(), classes[predicted].name.clone(), count.to_string()]
    };
    let headings = ["actual", "predicted", "rows"].map(String::from).to_vec();
    Some(([headings].into_iter().chain(wrong.iter().take(MOST_MISTAKES).map(row)).collect(), note))
}

fn confusion(classes: &[Class], counts: &Counts) -> io::Result<String> {
    let (count, names) =
        (classes.len(), Vec::from_iter(classes.iter().map(|own| label(&own.name, LONGEST_CLASS))));
    let widest = names.iter().map(|name| width_of(name)).fold(0.0, f64::max);
    let digits = counts.values().map(|own| width_of(&own.to_string())).fold(0.0, f64::max);
    let width = (320.0 / count as f64).min(110.0).max(digits + 10.0).max(26.0);
    let (height, is_upright) = ((240.0 / count as f64).clamp(26.0, 60.0), widest > width - 4.0);
    let (left, top) = (36.0 + widest, 8.0);
    let corner = |row: f64, column: f64| (left + column * width, top + row * height);
    let (right, bottom) = corner(count as f64, count as f64);
    let below = if is_upright { widest + 12.0 } else { 24.0 };
    Canvas::paint((right + 12.0, bottom + below + 24.0), |canvas| {
        for (actual, name) in names.iter().enumerate() {
            let cell = |predicted: usize| counts.get(&(actual, predicted)).copied().unwrap_or(0);
            let (row, total) = (actual as f64, (0..count).map(cell).sum::<usize>());
            for predicted in (0..count).filter(|&predicted| cell(predicted) > 0) {
                let (column, share) = (predicted as f64, cell(predicted) as f64 / total as f64);
                let square = [(0.0, 0.0), (0.0, 1.0), (1.0, 1.0), (1.0, 0.0)];
                let outline = square.map(|(down, across)| corner(row + down, column + across));
                canvas.fill(&outline, colour(usize::from(predicted != actual)), 0.1 + 0.45 * share)?;
                canvas.text(
                    &cell(predicted).to_string(),
                    corner(row + 0.5, column + 0.5),
                    TEXT,
                    HPos::Center,
                )?;
            }
            let (x, y) = corner(row + 0.5, row + 0.5);
            canvas.text(name, (left - 7.0, y), TEXT, HPos::Right)?;
            if is_upright {
                canvas.upright_text(name, (x, bottom + 6.0 + width_of(name) / 2.0))?;
            } else {
                canvas.text(name, (x, bottom + 14.0), TEXT, HPos::Center)?;
            }
        }
        canvas.line(
            &[(left, top), (right, top), (right, bottom), (left, bottom), (left, top)],
            BLACK,
            0.9,
        )?;
        canvas.upright_text("actual", (11.0, (top + bottom) / 2.0))?;
        canvas.text("predicted", ((left + right) / 2.0, bottom + below + 10.0), TEXT, HPos::Center)
    })
}
