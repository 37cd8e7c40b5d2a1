//! The table of suspects, and the pictures that go with it.

use bilevel_core::{Column, Picture, Report, Table};

use super::labels::Labels;
use super::noise::Verdict;

/// The most suspect rows that are drawn, and the sides of a square that a row may be an image of.
const MOST_DRAWN: usize = 15;
const IMAGE_SIDES: std::ops::RangeInclusive<usize> = 8..=32;

/// What is known of each training row.
pub(super) struct Suspects<'a> {
    pub(super) labels: &'a Labels,
    pub(super) verdict: &'a Verdict,
    /// Its weight in the cleaned model, and the class that this predicts.
    pub(super) weights: &'a [f64],
    pub(super) predictions: &'a [&'a str],
}

impl Suspects<'_> {
    pub(super) fn add_to(&self, report: &mut Report) {
        let scores = &self.verdict.scores;
        let mut order = Vec::from_iter(0..scores.len());
        order.sort_by(|&a, &b| scores[b].total_cmp(&scores[a]));
        let likely = order.iter().filter(|&&row| self.verdict.is_likely_wrong(row)).count();
        report.add_metric("likely_wrong", likely as f64);
        report.add_metric("expected_wrong", scores.iter().sum());
        report.tables.insert(0, self.table(&order));
        report.pictures.extend(self.images(&order));
        let caption = "The estimated probability that each row's label is wrong.";
        report.pictures.push(self.labels.histogram("score", scores, caption));
    }

    fn table(&self, order: &[usize]) -> Table {
        let data = &self.labels.data;
        let numbers = |of: &dyn Fn(usize) -> f64| Column::Numbers(order.iter().map(|&row| of(row)).collect());
        let texts = |of: &dyn Fn(usize) -> String| Column::Text(order.iter().map(|&row| of(row)).collect());
        let mut table = Table::new("suspects")
            .with("row", numbers(&|row| data.train.source_rows[row] as f64))
            .with("given_label", texts(&|row| self.labels.name(row).to_owned()))
            .with("weight", numbers(&|row| self.weights[row]))
            .with("likelier_label", texts(&|row| self.predictions[row].to_owned()))
            .with("score", numbers(&|row| self.verdict.scores[row]))
            .with("suggested_label", texts(&|row| self.verdict.suggestions[row].clone()));
        if let Some(ids) = &data.ids {
            let is_taken = table.columns.iter().any(|(heading, _)| *heading == ids.name);
            let heading = if is_taken { "id" } else { &ids.name };
            table.columns.insert(1, (heading.to_owned(), texts(&|row| ids.train[row].clone())));
        }
        table
    }

    /// The first rows of `order`, if they look like square grey images.
    fn images(&self, order: &[usize]) -> Option<Picture> {
        let (features, scaling) = (&self.labels.data.train.features, &self.labels.data.scaling);
        let side = IMAGE_SIDES
            .into_iter()
            .find(|side| side * side == features.columns() && features.pool().size() == 1)?;
        let image = |&row: &usize| {
            let mut pixels = scaling.offsets.clone();
            features
                .row(row)
                .for_each_nonzero(|column, value| pixels[column] += value * scaling.scales[column]);
            let label = format!("{} → {}", self.labels.name(row), self.verdict.suggestions[row]);
            pixels.iter().all(|&pixel| pixel > -1e-9).then_some((label, pixels))
        };
        Some(Picture::Images {
            name: "suspects".to_owned(),
            caption: "The most suspect rows as images, with the given and the suggested label.".to_owned(),
            side,
            images: order.iter().take(MOST_DRAWN).map(image).collect::<Option<_>>()?,
        })
    }
}
