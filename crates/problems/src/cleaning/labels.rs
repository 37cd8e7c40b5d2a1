//! The training labels: corrupting them on request, and saying which are suspect.

use std::sync::Arc;

use bilevel_core::structure::logistic::sigmoid;
use bilevel_core::{Column, Picture, Random, Report, Table, Vector};
use bilevel_data::Data;

use crate::linear::Encoding;

/// The most suspect rows that are drawn, and the sides of a square that a row may be an image of.
const MOST_DRAWN: usize = 15;
const IMAGE_SIDES: std::ops::RangeInclusive<usize> = 8..=32;

pub(super) struct Labels {
    pub(super) encoding: Encoding,
    /// The class of each training row as the model sees it.
    pub(super) given: Vec<f64>,
    /// The classes in the file, if any were changed.
    original: Option<Vec<f64>>,
    pub(super) data: Arc<Data>,
}

impl Labels {
    /// Gives the `corrupt` share of the rows another class, each equally likely.
    pub(super) fn new(encoding: Encoding, data: &Arc<Data>, corrupt: f64, mut random: Random) -> Self {
        let (original, count) = (encoding.targets(&data.train), encoding.classes().count());
        let mut given = original.clone();
        let mut rows: Vec<usize> = (0..given.len()).collect();
        random.shuffle(&mut rows);
        rows.truncate((corrupt * given.len() as f64).round() as usize);
        for &row in &rows {
            given[row] = ((given[row] as usize + 1 + random.index(count - 1)) % count) as f64;
        }
        Self { encoding, given, original: (!rows.is_empty()).then_some(original), data: Arc::clone(data) }
    }

    /// Adds the table of suspects and, where the wrong labels are known, how well `x < 0` finds them.
    pub(super) fn report(&self, x: &Vector, predictions: &[f64], report: &mut Report) {
        let suspects = x.iter().filter(|&&entry| entry < 0.0).count() as f64;
        if let Some(original) = &self.original {
            let wrong: Vec<usize> = (0..x.len()).filter(|&row| self.given[row] != original[row]).collect();
            let found = wrong.iter().filter(|&&row| x[row] < 0.0).count() as f64;
            report.add_metric("f1", 2.0 * found / (suspects + wrong.len() as f64));
            report.add_metric("precision", found / suspects.max(1.0));
            report.add_metric("recall", found / wrong.len() as f64);
        }
        report.add_metric("suspects", suspects);

        let mut order: Vec<usize> = (0..x.len()).collect();
        order.sort_by(|&a, &b| x[a].total_cmp(&x[b]));
        let numbers = |of: &dyn Fn(usize) -> f64| Column::Numbers(order.iter().map(|&row| of(row)).collect());
        let names = |of: &[f64]| {
            Column::Text(order.iter().map(|&row| self.encoding.classes().name(of[row]).to_owned()).collect())
        };
        let table = Table::new("suspects")
            .with("row", numbers(&|row| self.data.train.source_rows[row] as f64))
            .with("given_label", names(&self.given))
            .with("weight", numbers(&|row| sigmoid(x[row])))
            .with("likelier_label", names(predictions));
        report.tables.push(table);
        report.pictures.push(self.weights(x));
        report.pictures.extend(self.images(&order, predictions));
    }

    fn weights(&self, x: &Vector) -> Picture {
        let group = |name: &str, is_wrong: bool| {
            let is_member = |&row: &usize| {
                self.original.as_ref().is_some_and(|own| own[row] != self.given[row]) == is_wrong
            };
            (name.to_owned(), (0..x.len()).filter(is_member).map(|row| sigmoid(x[row])).collect())
        };
        Picture::Histogram {
            name: "weights".to_owned(),
            caption: "The weights of the training rows. Below 0.5 a row is suspect.".to_owned(),
            quantity: "weight".to_owned(),
            groups: match self.original {
                Some(_) => vec![group("label left as it was", false), group("label changed", true)],
                None => vec![group("", false)],
            },
        }
    }

    /// The first rows of `order`, if they look like square grey images.
    fn images(&self, order: &[usize], predictions: &[f64]) -> Option<Picture> {
        let (features, scaling) = (&self.data.train.features, &self.data.scaling);
        let side = IMAGE_SIDES
            .into_iter()
            .find(|side| side * side == features.columns() && features.pool().size() == 1)?;
        let image = |&row: &usize| {
            let mut pixels = scaling.offsets.clone();
            features
                .row(row)
                .for_each_nonzero(|column, value| pixels[column] += value * scaling.scales[column]);
            let label = format!(
                "{} → {}",
                self.encoding.classes().name(self.given[row]),
                self.encoding.classes().name(predictions[row])
            );
            pixels.iter().all(|&pixel| pixel > -1e-9).then_some((label, pixels))
        };
        Some(Picture::Images {
            name: "suspects".to_owned(),
            caption: "The most suspect rows as images, with the given and the likelier label.".to_owned(),
            side,
            images: order.iter().take(MOST_DRAWN).map(image).collect::<Option<_>>()?,
        })
    }
}
