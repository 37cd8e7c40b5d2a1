//! Named bars, one under another, on either side of a line at 0.

use std::io;

use plotters::style::BLACK;
use plotters::style::text_anchor::HPos;

use super::axis::{Axis, AxisStyle};
use super::canvas::{Canvas, TEXT, width_of};
use super::chart::colour;
use super::frame::{ABOVE, BELOW, Frame, RIGHT};
use super::settings::Scale;

const LINE: f64 = 25.0;
/// The width beside the names.
const PLOT: f64 = 330.0;

pub(crate) fn bars(quantity: &str, bars: &[(String, f64)]) -> io::Result<String> {
    let (lines, style) = (bars.len().max(1) as f64, AxisStyle::new(quantity, Scale::Linear));
    let left = 20.0 + bars.iter().map(|(name, _)| width_of(name)).fold(0.0, f64::max);
    let frame = Frame {
        x: Axis::around(bars.iter().map(|bar| bar.1).chain([0.0]), &style),
        y: Axis::around([].into_iter(), &AxisStyle { limits: [0.0, lines], ..style.clone() }),
        left,
        right: left + PLOT,
        bottom: ABOVE + LINE * lines,
    };
    Canvas::paint((frame.right + RIGHT, frame.bottom + BELOW), |canvas| {
        frame.draw_x(canvas, quantity)?;
        for (line, (name, value)) in bars.iter().enumerate() {
            let at = |value: f64, offset: f64| frame.pixel((value, lines - line as f64 - offset));
            canvas.text(name, (left - 7.0, at(0.0, 0.5).1), TEXT, HPos::Right)?;
            let corners = [at(0.0, 0.18), at(*value, 0.18), at(*value, 0.82), at(0.0, 0.82)];
            canvas.fill(&corners, colour(usize::from(*value < 0.0)), 0.85)?;
        }
        canvas.line(&[0.0, lines].map(|y| frame.pixel((0.0, y))), BLACK, 0.9)?;
        frame.draw_box(canvas)
    })
}
