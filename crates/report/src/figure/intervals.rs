//! Estimates with their intervals, one under another, beside a line at 0.

use std::io;

use plotters::style::BLACK;
use plotters::style::text_anchor::HPos;

use super::axis::{Axis, AxisStyle};
use super::canvas::{Canvas, TEXT, width_of};
use super::chart::{SIZE, colour, marker};
use super::frame::{ABOVE, BELOW, Frame, RIGHT};
use super::settings::Scale;
use crate::label::label;

const LINE: f64 = 22.0;
const LONGEST_NAME: usize = 22;

pub(crate) struct Interval<'a> {
    pub(crate) name: &'a str,
    /// The place of its series in other figures.
    pub(crate) index: usize,
    pub(crate) mean: f64,
    pub(crate) ends: [f64; 2],
}

pub(crate) fn intervals(quantity: &str, intervals: &[Interval<'_>]) -> io::Result<String> {
    let (lines, style) = (intervals.len() as f64, AxisStyle::new(quantity, Scale::Linear));
    let names = Vec::from_iter(intervals.iter().map(|own| label(own.name, LONGEST_NAME)));
    let frame = Frame {
        x: Axis::around(intervals.iter().flat_map(|own| own.ends).chain([0.0]), &style),
        y: Axis::around([].into_iter(), &AxisStyle { limits: [0.0, lines], ..style.clone() }),
        left: 20.0 + names.iter().map(|name| width_of(name)).fold(0.0, f64::max),
        right: SIZE.0 - RIGHT,
        bottom: ABOVE + LINE * lines,
    };
    Canvas::paint((SIZE.0, frame.bottom + BELOW), |canvas| {
        frame.draw_x(canvas, quantity)?;
        frame.draw_box(canvas)?;
        canvas.dashes(&[0.0, lines].map(|y| frame.pixel((0.0, y))), BLACK, 0.9)?;
        for (line, (own, name)) in intervals.iter().zip(&names).enumerate() {
            let at = |value: f64| frame.pixel((value, lines - line as f64 - 0.5));
            canvas.text(name, (frame.left - 7.0, at(0.0).1), TEXT, HPos::Right)?;
            canvas.line(&own.ends.map(at), colour(own.index), 1.6)?;
            for (x, y) in own.ends.map(at) {
                canvas.line(&[(x, y - 4.0), (x, y + 4.0)], colour(own.index), 1.2)?;
            }
            marker(canvas, own.index, at(own.mean))?;
        }
        Ok(())
    })
}
