//! The box of a plot, with its ticks and the way from values to pixels.

use plotters::style::text_anchor::HPos;
use plotters::style::{BLACK, RGBColor};

use super::axis::{Axis, Tick};
use super::canvas::{Canvas, Drawn, LETTER, Point, TEXT, width_of};
use crate::label::label;

/// The room under the box, for its ticks and their label.
pub(super) const BELOW: f64 = 44.0;
pub(super) const ABOVE: f64 = 12.0;
pub(super) const RIGHT: f64 = 20.0;
const GRID: RGBColor = RGBColor(228, 228, 228);
/// The size of a power, as a share of that of other text.
const RAISED: f64 = 0.75;

pub(super) struct Frame {
    pub(super) x: Axis,
    pub(super) y: Axis,
    pub(super) left: f64,
    pub(super) right: f64,
    pub(super) bottom: f64,
}

fn tick_width(tick: &Tick) -> f64 {
    width_of(&tick.text) + RAISED * width_of(&tick.power)
}

fn y_ticks(y: &Axis, bottom: f64) -> Vec<Tick> {
    y.ticks(((bottom - ABOVE) / 34.0).clamp(3.0, 9.0))
}

/// Writes a tick's number from `left` on.
fn write_tick(canvas: &Canvas<'_, '_>, tick: &Tick, (left, y): Point) -> Drawn {
    let joint = left + width_of(&tick.text);
    canvas.text(&tick.text, (joint, y), TEXT, HPos::Right)?;
    if tick.power.is_empty() {
        return Ok(());
    }
    canvas.text(&tick.power, (joint + 0.5, y - 5.0), RAISED * TEXT, HPos::Left)
}

impl Frame {
    /// The box in a plot of this size, with room for the ticks and the label of y.
    pub(super) fn new(x: Axis, y: Axis, (width, height): Point) -> Self {
        let bottom = height - BELOW;
        let left = 32.0 + y_ticks(&y, bottom).iter().map(tick_width).fold(0.0, f64::max);
        Self { x, y, left, right: width - RIGHT, bottom }
    }

    fn place(&self, (x, y): Point) -> Point {
        (self.left + x * (self.right - self.left), self.bottom + y * (ABOVE - self.bottom))
    }

    /// The pixel of a point, or the nearest one in the box.
    pub(super) fn pixel(&self, (x, y): Point) -> Point {
        self.place((self.x.share(x).clamp(0.0, 1.0), self.y.share(y).clamp(0.0, 1.0)))
    }

    pub(super) fn holds(&self, (x, y): Point) -> bool {
        self.x.holds(x) && self.y.holds(y)
    }

    /// The stretches of a line that lie in the box, in pixels.
    pub(super) fn clip(&self, points: &[Point]) -> Vec<Vec<Point>> {
        let shares = Vec::from_iter(points.iter().map(|&(x, y)| (self.x.share(x), self.y.share(y))));
        let mut stretches: Vec<Vec<Point>> = Vec::new();
        for [from, to] in shares.windows(2).filter_map(|pair| within_square(pair[0], pair[1])) {
            let (from, to) = (self.place(from), self.place(to));
            match stretches.last_mut() {
                Some(stretch) if stretch.last() == Some(&from) => stretch.push(to),
                _ => stretches.push(vec![from, to]),
            }
        }
        stretches
    }

    pub(super) fn draw_x(&self, canvas: &Canvas<'_, '_>, name: &str) -> Drawn {
        let (width, bottom) = (self.right - self.left, self.bottom);
        let widest = self.x.ticks(8.0).iter().map(tick_width).fold(25.0, f64::max);
        let at = |value: f64| self.place((self.x.share(value), 0.0)).0;
        for tick in self.x.ticks((width / (widest + 20.0)).clamp(2.5, 9.0)) {
            let x = at(tick.value);
            canvas.line(&[(x, ABOVE), (x, bottom)], GRID, 0.7)?;
            canvas.line(&[(x, bottom), (x, bottom + 4.5)], BLACK, 0.9)?;
            if tick.power.is_empty() {
                canvas.text(&tick.text, (x, bottom + 15.0), TEXT, HPos::Center)?;
            } else {
                write_tick(canvas, &tick, (x - tick_width(&tick) / 2.0, bottom + 15.0))?;
            }
        }
        for x in self.x.minor_ticks().into_iter().map(at) {
            canvas.line(&[(x, bottom), (x, bottom + 2.5)], BLACK, 0.6)?;
        }
        let name = label(name, ((width + 2.0 * RIGHT) / (0.85 * LETTER)) as usize);
        canvas.text(&name, (self.left + width / 2.0, bottom + 33.0), TEXT, HPos::Center)
    }

    pub(super) fn draw_y(&self, canvas: &Canvas<'_, '_>, name: &str) -> Drawn {
        let at = |value: f64| self.place((0.0, self.y.share(value))).1;
        for tick in y_ticks(&self.y, self.bottom) {
            let y = at(tick.value);
            canvas.line(&[(self.left, y), (self.right, y)], GRID, 0.7)?;
            canvas.line(&[(self.left - 4.5, y), (self.left, y)], BLACK, 0.9)?;
            write_tick(canvas, &tick, (self.left - 7.0 - tick_width(&tick), y))?;
        }
        for y in self.y.minor_ticks().into_iter().map(at) {
            canvas.line(&[(self.left - 2.5, y), (self.left, y)], BLACK, 0.6)?;
        }
        canvas.upright_text(&label(name, 60), (11.0, (ABOVE + self.bottom) / 2.0))
    }

    pub(super) fn draw_box(&self, canvas: &Canvas<'_, '_>) -> Drawn {
        let corners = [(0.0, 0.0), (1.0, 0.0), (1.0, 1.0), (0.0, 1.0), (0.0, 0.0)];
        canvas.line(&corners.map(|corner| self.place(corner)), BLACK, 0.9)
    }
}

/// The part of a segment that lies in the unit square, by the method of Liang and Barsky.
fn within_square(from: Point, to: Point) -> Option<[Point; 2]> {
    let (mut enters, mut leaves) = (0.0_f64, 1.0_f64);
    for (start, end) in [(from.0, to.0), (from.1, to.1)] {
        if start != end {
            let (low, high) = (start / (start - end), (start - 1.0) / (start - end));
            (enters, leaves) = (enters.max(low.min(high)), leaves.min(low.max(high)));
        } else if !(0.0..=1.0).contains(&start) {
            return None;
        }
    }
    let at = |t: f64| (from.0 * (1.0 - t) + to.0 * t, from.1 * (1.0 - t) + to.1 * t);
    (enters <= leaves).then(|| [at(enters), at(leaves)])
}

#[cfg(test)]
mod tests {
    use super::within_square;

    #[test]
    fn a_segment_is_cut_where_it_crosses_the_box() {
        assert_eq!(within_square((0.0, 2.0), (1.0, -2.0)), Some([(0.25, 1.0), (0.5, 0.0)]));
        assert_eq!(within_square((0.0, 2.0), (1.0, 2.0)), None);
        assert_eq!(within_square((-1.0, 0.5), (0.5, 3.0)), None);
    }
}
