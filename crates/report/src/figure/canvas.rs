//! A surface to draw on, in pixels and fractions of them.

use std::io;

use plotters::coord::Shift;
use plotters::element::DashedPathElement;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

pub(super) const FONT: (&str, u32) = ("sans-serif", 16);
/// The height of a chart's letters.
pub(super) const TEXT: f64 = 13.0;
/// The mean width of one, since no font is at hand to measure.
pub(super) const LETTER: f64 = 7.2;
/// Plotters rounds to whole units, which makes a line jagged in print unless a pixel has several.
const UNITS: f64 = 10.0;
/// Plotters divides the size of a font by this.
const FONT_SHRINK: f64 = 1.24;

pub(super) type Point = (f64, f64);
type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
pub(super) type Drawn = Result<(), DrawingAreaErrorKind<io::Error>>;

pub(super) fn svg(size: (u32, u32), draw: impl FnOnce(&Area<'_>) -> Drawn) -> io::Result<String> {
    let mut text = String::new();
    let area = SVGBackend::with_string(&mut text, size).into_drawing_area();
    area.fill(&WHITE).and_then(|()| draw(&area)).and_then(|()| area.present()).map_err(io::Error::other)?;
    drop(area);
    Ok(text)
}

pub(super) fn width_of(text: &str) -> f64 {
    let width = |letter: char| match letter {
        'M' | 'W' | 'm' | 'w' => 1.55,
        'f' | 'i' | 'j' | 'l' | 'r' | 't' | 'I' | ' ' | '.' | ',' | '-' | '(' | ')' => 0.6,
        '\u{2e80}'.. => 1.85,
        _ if letter.is_uppercase() => 1.3,
        _ => 1.0,
    };
    LETTER * text.chars().map(width).sum::<f64>()
}

pub(super) struct Canvas<'a, 'b>(&'a Area<'b>);

fn units((x, y): Point) -> (i32, i32) {
    ((x * UNITS).round() as i32, (y * UNITS).round() as i32)
}

fn path(points: &[Point]) -> Vec<(i32, i32)> {
    let mut path = Vec::from_iter(points.iter().copied().map(units));
    path.dedup();
    path
}

fn stroke(colour: RGBColor, width: f64) -> ShapeStyle {
    colour.stroke_width((width * UNITS) as u32)
}

fn font(size: f64, anchor: HPos) -> TextStyle<'static> {
    TextStyle::from(("Helvetica, Arial, sans-serif", size * FONT_SHRINK * UNITS))
        .pos(Pos::new(anchor, VPos::Center))
}

impl Canvas<'_, '_> {
    pub(super) fn paint(size: Point, draw: impl FnOnce(&Canvas<'_, '_>) -> Drawn) -> io::Result<String> {
        let (width, height) = units(size);
        let text = svg((width as u32, height as u32), |area| draw(&Canvas(area)))?;
        let shown = format!("width=\"{}\" height=\"{}\" stroke-linejoin=\"round\"", size.0, size.1);
        Ok(text.replacen(&format!("width=\"{width}\" height=\"{height}\""), &shown, 1))
    }

    pub(super) fn line(&self, points: &[Point], colour: RGBColor, width: f64) -> Drawn {
        self.0.draw(&PathElement::new(path(points), stroke(colour, width)))
    }

    pub(super) fn dashes(&self, points: &[Point], colour: RGBColor, width: f64) -> Drawn {
        let (dash, space) = units((5.0, 3.0));
        self.0.draw(&DashedPathElement::new(path(points), dash, space, stroke(colour, width)))
    }

    pub(super) fn fill(&self, outline: &[Point], colour: RGBColor, opacity: f64) -> Drawn {
        self.0.draw(&Polygon::new(path(outline), colour.mix(opacity)))
    }

    pub(super) fn circle(&self, centre: Point, radius: f64, colour: RGBColor, is_filled: bool) -> Drawn {
        let style = if is_filled { colour.filled() } else { stroke(colour, 1.0) };
        self.0.draw(&Circle::new(units(centre), (radius * UNITS) as i32, style))
    }

    /// A dot through which those under it show.
    pub(super) fn speck(&self, centre: Point, colour: RGBColor) -> Drawn {
        self.0.draw(&Circle::new(units(centre), (2.4 * UNITS) as i32, colour.mix(0.45).filled()))
    }

    pub(super) fn text(&self, text: &str, at: Point, size: f64, anchor: HPos) -> Drawn {
        self.0.draw(&Text::new(text, units(at), font(size, anchor)))
    }

    /// Text that reads upward.
    pub(super) fn upright_text(&self, text: &str, centre: Point) -> Drawn {
        self.0.draw(&Text::new(
            text,
            units(centre),
            font(TEXT, HPos::Center).transform(FontTransform::Rotate270),
        ))
    }
}
