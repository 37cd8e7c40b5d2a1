//! A problem's own pictures.

use std::io;

use bilevel_core::{Column, Picture, Report, Table};
use plotters::prelude::{Color, RGBColor, Rectangle, Text};

use super::Figure;
use super::axis::AxisStyle;
use super::canvas::{FONT, svg};
use super::chart::{Chart, Mark, Series};
use super::graph::graph;
use super::settings::Scale;
use crate::cells::{numbers, table};
use crate::label::label;

const BINS: usize = 40;
/// The most dots of one series; beyond that the smallest are left out.
const MOST_DOTS: usize = 1500;
const IMAGES_A_LINE: usize = 5;
const IMAGE_CELL: (usize, usize) = (96, 112);
const IMAGE_SIZE: usize = 84;

pub(crate) fn picture_figures(report: &Report) -> io::Result<Vec<Figure>> {
    let mut figures = Vec::new();
    for picture in &report.pictures {
        let (name, caption, svg) = match picture {
            Picture::Histogram { name, caption, quantity, groups } => {
                (name, caption, histogram(quantity, groups)?)
            }
            Picture::Images { name, caption, side, images } => (name, caption, gallery(*side, images)?),
            Picture::Graph { name, caption, nodes, edges } => (name, caption, graph(nodes, edges)?),
            _ => continue,
        };
        figures.push(Figure { name: name.clone(), caption: caption.clone(), svg });
    }
    if let Some(table) =
        table(report, "coefficients").filter(|own| numbers(own, "true_coefficient").is_some())
    {
        let caption = "The coefficients that are not 0, by their line in coefficients.csv.".to_owned();
        figures.push(Figure { name: "recovery".to_owned(), caption, svg: coefficients(table)? });
    }
    Ok(figures)
}

fn histogram(quantity: &str, groups: &[(String, Vec<f64>)]) -> io::Result<String> {
    let all = || groups.iter().flat_map(|(_, values)| values).copied();
    let (low, high) = (all().fold(f64::NAN, f64::min), all().fold(f64::NAN, f64::max));
    let width = if high > low { high - low } else { 1.0 } / BINS as f64;
    let outline = |(name, values): &(String, Vec<f64>)| {
        let mut counts = [0.0; BINS];
        values.iter().for_each(|value| counts[(((value - low) / width) as usize).min(BINS - 1)] += 1.0);
        let edge = |bin: usize| low + bin as f64 * width;
        let tops = (0..BINS).flat_map(|bin| [(edge(bin), counts[bin]), (edge(bin + 1), counts[bin])]);
        Series::new(
            name,
            Mark::Area,
            [(low, 0.0)].into_iter().chain(tops).chain([(edge(BINS), 0.0)]).collect(),
        )
    };
    linear_chart(quantity, "rows", groups.iter().map(outline).collect())
}

/// The columns of coefficients, and the true ones that the data was made from.
fn coefficients(table: &Table) -> io::Result<String> {
    let is_intercept = |row: usize| matches!(table.columns.first(), Some((_, Column::Text(names))) if names[row] == "(intercept)");
    let dots = |(heading, column): &(String, Column)| {
        let mark = if heading.starts_with("coefficient") { Mark::Dots } else { Mark::Rings };
        let Column::Numbers(values) = column else { return None };
        let rows = (0..values.len()).filter(|&row| values[row] != 0.0 && !is_intercept(row));
        let mut points: Vec<(f64, f64)> = rows.map(|row| (row as f64 + 1.0, values[row])).collect();
        points.sort_by(|a, b| b.1.abs().total_cmp(&a.1.abs()));
        points.truncate(MOST_DOTS * 3 / table.columns.len().max(3));
        heading.contains("coefficient").then(|| Series::new(&heading.replace('_', " "), mark, points))
    };
    let series = table.columns.iter().filter_map(dots).collect();
    linear_chart("feature", "coefficient", series)
}

fn linear_chart(x: &str, y: &str, series: Vec<Series>) -> io::Result<String> {
    Chart::new(AxisStyle::new(x, Scale::Linear), AxisStyle::new(y, Scale::Linear), series).to_svg()
}

fn gallery(side: usize, images: &[(String, Vec<f64>)]) -> io::Result<String> {
    let size = (IMAGES_A_LINE * IMAGE_CELL.0, images.len().div_ceil(IMAGES_A_LINE) * IMAGE_CELL.1);
    svg((size.0 as u32, size.1 as u32), |area| {
        for (place, (caption, pixels)) in images.iter().enumerate() {
            let (left, top) =
                (place % IMAGES_A_LINE * IMAGE_CELL.0 + 6, place / IMAGES_A_LINE * IMAGE_CELL.1 + 4);
            let corner = |column: usize, row: usize| {
                ((left + column * IMAGE_SIZE / side) as i32, (top + row * IMAGE_SIZE / side) as i32)
            };
            let darkest = pixels.iter().copied().fold(0.0, f64::max);
            for (index, pixel) in pixels.iter().enumerate().filter(|(_, pixel)| **pixel > 0.0) {
                let (row, column, grey) =
                    (index / side, index % side, (255.0 * (1.0 - pixel / darkest)) as u8);
                area.draw(&Rectangle::new(
                    [corner(column, row), corner(column + 1, row + 1)],
                    RGBColor(grey, grey, grey).filled(),
                ))?;
            }
            area.draw(&Rectangle::new([corner(0, 0), corner(side, side)], RGBColor(200, 200, 200)))?;
            area.draw(&Text::new(label(caption, 13), (left as i32, (top + IMAGE_SIZE + 5) as i32), FONT))?;
        }
        Ok(())
    })
    // Smoothed edges would show as seams between the pixels.
    .map(|text| text.replacen("<svg ", "<svg shape-rendering=\"crispEdges\" ", 1))
}
