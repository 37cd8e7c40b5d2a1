//! Draws series against two axes, as SVG.

use std::f64::consts::TAU;
use std::io;

use plotters::style::text_anchor::HPos;
use plotters::style::{BLACK, RGBColor, WHITE};

use super::axis::{Axis, AxisStyle};
use super::canvas::{Canvas, Drawn, LETTER, Point, TEXT, width_of};
use super::frame::{ABOVE, Frame};
use super::settings::FigureSettings;
use crate::label::label;

/// The size of a plot without its legend.
pub(super) const SIZE: Point = (420.0, 300.0);
/// A figure grows rather than leave less height than this beside its legend.
const LEAST_HEIGHT: f64 = 140.0;
const LEGEND_LINE: f64 = 17.0;
/// The room for the sample of a line before its name.
const LEGEND_KEY: f64 = 31.0;
const LINE_WIDTH: f64 = 1.6;
const BACKDROP: RGBColor = RGBColor(176, 182, 188);
const MARKERS_A_LINE: f64 = 4.0;
/// The colours of Okabe and Ito, which readers with any colour vision tell apart, and a few more.
const COLOURS: [(u8, u8, u8); 10] = [
    (0, 114, 178),
    (213, 94, 0),
    (0, 158, 115),
    (204, 121, 167),
    (230, 159, 0),
    (86, 180, 233),
    (0, 0, 0),
    (136, 34, 85),
    (153, 153, 51),
    (140, 140, 140),
];
/// Markers tell lines apart in grey print. Each is a regular polygon: its corners, its turn and its radius.
const SHAPES: [(u32, f64, f64); 7] = [
    (16, 0.0, 3.3),
    (4, 0.125, 4.1),
    (3, 0.0, 4.6),
    (4, 0.0, 4.3),
    (3, 0.5, 4.6),
    (3, 0.25, 4.6),
    (3, 0.75, 4.6),
];

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Mark {
    Line,
    Dashes,
    /// A line with a small dot at each point.
    Joined,
    Dots,
    /// Dots that are many, and may cover each other.
    Specks,
    Rings,
    /// A line with the area under it filled.
    Area,
}

pub(crate) struct Series {
    pub(crate) name: String,
    pub(crate) mark: Mark,
    pub(crate) points: Vec<Point>,
    /// The outline of a band around the points.
    pub(crate) band: Vec<Point>,
}

impl Series {
    pub(crate) fn new(name: &str, mark: Mark, points: Vec<Point>) -> Self {
        Self { name: name.to_owned(), mark, points, band: Vec::new() }
    }

    /// It draws nothing, and keeps the colours of those after it as they are in other figures.
    pub(crate) fn hidden() -> Self {
        Self::new("", Mark::Line, Vec::new())
    }
}

pub(crate) struct Chart {
    x: AxisStyle,
    y: AxisStyle,
    series: Vec<Series>,
    size: Option<[u32; 2]>,
    /// Grey lines behind the series, and the x of a dashed upright one.
    backdrop: Vec<Vec<Point>>,
    marked_x: Option<f64>,
}

pub(super) fn colour(index: usize) -> RGBColor {
    let (red, green, blue) = COLOURS[index % COLOURS.len()];
    RGBColor(red, green, blue)
}

/// The marker of the series at `index`. It is hollow once the colours have run out.
pub(super) fn marker(canvas: &Canvas<'_, '_>, index: usize, (x, y): Point) -> Drawn {
    let (corners, turn, radius) = SHAPES[index % SHAPES.len()];
    let outline = |radius: f64| {
        let angles = (0..corners).map(|corner| TAU * (turn + f64::from(corner) / f64::from(corners)));
        Vec::from_iter(angles.map(|angle| (x + radius * angle.sin(), y - radius * angle.cos())))
    };
    canvas.fill(&outline(radius), colour(index), 1.0)?;
    if index / COLOURS.len() % 2 == 1 { canvas.fill(&outline(0.6 * radius), WHITE, 1.0) } else { Ok(()) }
}

impl Chart {
    pub(crate) fn new(x: AxisStyle, y: AxisStyle, series: Vec<Series>) -> Self {
        Self { x, y, series, size: None, backdrop: Vec::new(), marked_x: None }
    }

    pub(crate) fn behind(self, backdrop: Vec<Vec<Point>>) -> Self {
        Self { backdrop, ..self }
    }

    pub(crate) fn marking_x(self, x: f64) -> Self {
        Self { marked_x: Some(x), ..self }
    }

    /// The same chart, with what the user has asked of its axes and its size.
    pub(crate) fn with(self, asked: &FigureSettings) -> Self {
        let axis = |own: AxisStyle, label: &Option<String>, scale: Option<_>, limits: Option<_>| AxisStyle {
            label: label.clone().unwrap_or(own.label),
            scale: scale.unwrap_or(own.scale),
            limits: limits.unwrap_or(own.limits),
        };
        Self {
            x: axis(self.x, &asked.x_label, asked.x_scale, asked.x_limits),
            y: axis(self.y, &asked.y_label, asked.y_scale, asked.y_limits),
            size: asked.size,
            ..self
        }
    }

    pub(crate) fn to_svg(&self) -> io::Result<String> {
        let width = self.size.map_or(SIZE.0, |size| size[0].into());
        let legend = self.legend(width);
        let legend_height = legend.last().map_or(0.0, |&(_, _, (_, y))| y + LEGEND_LINE + 2.0);
        let height = self.size.map_or(SIZE.1, |size| (f64::from(size[1]) - legend_height).max(LEAST_HEIGHT));
        Canvas::paint((width, height + legend_height), |canvas| {
            self.draw(canvas, (width, height))?;
            for (index, name, (x, y)) in &legend {
                let y = height + y + LEGEND_LINE / 2.0;
                self.stroke(canvas, *index, &[(*x, y), (x + LEGEND_KEY - 5.0, y)])?;
                self.spot(canvas, *index, (x + LEGEND_KEY / 2.0 - 2.5, y))?;
                canvas.text(name, (x + LEGEND_KEY, y), TEXT, HPos::Left)?;
            }
            Ok(())
        })
    }

    /// Each named series with its place, in columns under the plot where they cover no data.
    fn legend(&self, width: f64) -> Vec<(usize, String, Point)> {
        let letters = ((width - LEGEND_KEY - 20.0) / LETTER) as usize;
        let named = self.series.iter().enumerate().filter(|(_, series)| !series.name.is_empty());
        let names = Vec::from_iter(named.map(|(index, series)| (index, label(&series.name, letters))));
        let widths = |columns: usize| {
            let widest =
                |column| names.iter().skip(column).step_by(columns).map(|own: &(_, String)| width_of(&own.1));
            Vec::from_iter((0..columns).map(|column| LEGEND_KEY + 11.0 + widest(column).fold(0.0, f64::max)))
        };
        let fits = |&columns: &usize| widths(columns).iter().sum::<f64>() <= width - 8.0;
        let most = (1..=names.len().min(40)).rfind(fits).unwrap_or(1);
        // The fewest columns that need no more lines.
        let columns =
            (1..most).filter(fits).find(|&own| names.len().div_ceil(own) == names.len().div_ceil(most));
        let widths = widths(columns.unwrap_or(most));
        let left = (width - widths.iter().sum::<f64>()) / 2.0 + 6.0;
        let place = |entry: usize| {
            let (line, column) = (entry / widths.len(), entry % widths.len());
            (left + widths[..column].iter().sum::<f64>(), LEGEND_LINE * line as f64)
        };
        names.into_iter().enumerate().map(|(entry, (index, name))| (index, name, place(entry))).collect()
    }

    fn draw(&self, canvas: &Canvas<'_, '_>, size: Point) -> Drawn {
        let all = self.series.iter().flat_map(|series| series.points.iter().chain(&series.band));
        let all = all.chain(self.backdrop.iter().flatten());
        let x = Axis::around(all.clone().map(|point| point.0), &self.x);
        let y = Axis::around(all.filter(|point| x.holds(point.0)).map(|point| point.1), &self.y);
        let frame = Frame::new(x, y, size);
        frame.draw_x(canvas, &self.x.label)?;
        frame.draw_y(canvas, &self.y.label)?;
        frame.draw_box(canvas)?;

        let shown = |points: &[Point]| -> Vec<Point> {
            points
                .iter()
                .copied()
                .filter(|point| frame.x.can_show(point.0) && frame.y.can_show(point.1))
                .collect()
        };
        for stretch in self.backdrop.iter().flat_map(|line| frame.clip(&shown(line))) {
            canvas.line(&stretch, BACKDROP, 1.0)?;
        }
        if let Some(x) = self.marked_x.filter(|&x| frame.x.holds(x)) {
            let (x, _) = frame.pixel((x, 1.0));
            canvas.dashes(&[(x, ABOVE), (x, frame.bottom)], BLACK, 1.0)?;
        }
        for (index, series) in self.series.iter().enumerate() {
            let outline = shown(if series.mark == Mark::Area { &series.points } else { &series.band });
            if !outline.is_empty() {
                let pixels = Vec::from_iter(outline.into_iter().map(|point| frame.pixel(point)));
                canvas.fill(&pixels, colour(index), 0.16)?;
            }
        }
        for (index, series) in self.series.iter().enumerate() {
            let points = shown(&series.points);
            if matches!(series.mark, Mark::Dots | Mark::Specks | Mark::Rings) || points.len() == 1 {
                let mut inside = points.into_iter().filter(|&point| frame.holds(point));
                inside.try_for_each(|point| self.spot(canvas, index, frame.pixel(point)))?;
                continue;
            }
            // Each series has its markers at other places, so that lines which coincide can still be seen.
            let spacing = (frame.right - frame.left) / MARKERS_A_LINE;
            let first = frame.left + spacing * (index as f64 + 0.5) / self.series.len() as f64;
            let stretches = frame.clip(&points);
            stretches.iter().try_for_each(|stretch| self.stroke(canvas, index, stretch))?;
            if series.mark == Mark::Joined {
                let mut inside = points.iter().filter(|&&point| frame.holds(point));
                inside.try_for_each(|&point| self.spot(canvas, index, frame.pixel(point)))?;
            } else if self.series.len() > 1 && series.mark != Mark::Area {
                let places = (0..MARKERS_A_LINE as u32).map(|place| first + spacing * f64::from(place));
                let on_line =
                    places.filter_map(|x| stretches.iter().find_map(|stretch| crossing(stretch, x)));
                let end = points.last().filter(|&&end| frame.holds(end)).map(|&end| frame.pixel(end));
                on_line.chain(end).try_for_each(|pixel| self.spot(canvas, index, pixel))?;
            }
        }
        Ok(())
    }

    fn stroke(&self, canvas: &Canvas<'_, '_>, index: usize, pixels: &[Point]) -> Drawn {
        match self.series[index].mark {
            Mark::Line | Mark::Joined | Mark::Area => canvas.line(pixels, colour(index), LINE_WIDTH),
            Mark::Dashes => canvas.dashes(pixels, colour(index), LINE_WIDTH),
            Mark::Dots | Mark::Specks | Mark::Rings => Ok(()),
        }
    }

    fn spot(&self, canvas: &Canvas<'_, '_>, index: usize, pixel: Point) -> Drawn {
        match self.series[index].mark {
            Mark::Line | Mark::Dashes => marker(canvas, index, pixel),
            Mark::Joined => canvas.circle(pixel, 2.2, colour(index), true),
            Mark::Specks => canvas.speck(pixel, colour(index)),
            Mark::Dots => canvas.circle(pixel, 3.0, colour(index), true),
            Mark::Rings => canvas.circle(pixel, 5.0, colour(index), false),
            Mark::Area => Ok(()),
        }
    }
}

/// The point of a line at `x`.
fn crossing(line: &[Point], x: f64) -> Option<Point> {
    let pair = line.windows(2).find(|pair| pair[0].0 <= x && x < pair[1].0)?;
    Some((x, pair[0].1 + (pair[1].1 - pair[0].1) * (x - pair[0].0) / (pair[1].0 - pair[0].0)))
}
