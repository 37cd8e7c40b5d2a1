//! A small directed graph, with its nodes on a diagonal and its edges as elbows.

use std::io;

use plotters::prelude::{BLACK, Color, PathElement, Polygon, RGBColor, Rectangle, Text};

use super::canvas::{FONT, svg};
use crate::label::label;

/// The distance between nodes, and the size of one.
const STEP: (i32, i32) = (125, 70);
const BOX: (i32, i32) = (84, 50);
const MARGIN: i32 = 8;
const LINE: RGBColor = RGBColor(0, 114, 178);

pub(super) fn graph(nodes: &[String], edges: &[(usize, usize, String)]) -> io::Result<String> {
    // The second node is an input like the first, and needs no room for labels.
    let corner = |node: usize| {
        (
            MARGIN + STEP.0 * node as i32 + if node > 1 { 35 } else { 0 },
            MARGIN + STEP.1 * (node.max(1) as i32 - 1),
        )
    };
    let (right, bottom) = corner(nodes.len().saturating_sub(1));
    svg(((right + BOX.0 + MARGIN) as u32, (bottom + BOX.1 + MARGIN) as u32), |area| {
        for (place, (from, to, name)) in edges.iter().enumerate() {
            let later = edges[place + 1..].iter().filter(|other| other.1 == *to).count() as i32;
            let (start, end) = (corner(*from), corner(*to));
            let (x, y) = (start.0 + 10, end.1 + 16 + 24 * later);
            area.draw(&PathElement::new([(x, start.1 + BOX.1), (x, y), (end.0, y)], LINE.stroke_width(2)))?;
            area.draw(&Polygon::new([(end.0, y), (end.0 - 9, y - 4), (end.0 - 9, y + 4)], LINE.filled()))?;
            area.draw(&Text::new(label(name, 14), (end.0 - 100, y - 15), FONT))?;
        }
        for (node, name) in nodes.iter().enumerate() {
            let (left, top) = corner(node);
            let frame = [(left, top), (left + BOX.0, top + BOX.1)];
            area.draw(&Rectangle::new(frame, RGBColor(236, 242, 248).filled()))?;
            area.draw(&Rectangle::new(frame, BLACK))?;
            area.draw(&Text::new(label(name, 11), (left + 12, top + BOX.1 / 2 - 6), FONT))?;
        }
        Ok(())
    })
}
