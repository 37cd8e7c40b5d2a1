//! The training labels: corrupting them on request, and measuring how well those rows were found.

use std::sync::Arc;

use bilevel_core::{Picture, Random, Report};
use bilevel_data::{Data, Samples};

use crate::linear::Encoding;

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

    /// The training rows with the labels that the model sees, if any were changed.
    pub(super) fn corrupted(&self) -> Option<Samples> {
        self.original.as_ref().map(|_| {
            let (mut train, classes) = (self.data.train.clone(), self.encoding.classes().listed());
            train.targets = self.given.iter().map(|&class| classes[class as usize].target).collect();
            train
        })
    }

    /// A row's label as the model sees it.
    pub(super) fn name(&self, row: usize) -> &str {
        self.encoding.classes().name(self.given[row])
    }

    /// Counts the suspects and, where the wrong labels are known, says how well they match.
    pub(super) fn add_metrics(&self, is_suspect: impl Fn(usize) -> bool, report: &mut Report) {
        let rows = || 0..self.given.len();
        let suspects = rows().filter(|&row| is_suspect(row)).count() as f64;
        if let Some(original) = &self.original {
            let wrong = Vec::from_iter(rows().filter(|&row| self.given[row] != original[row]));
            let found = wrong.iter().filter(|&&row| is_suspect(row)).count() as f64;
            report.add_metric("f1", 2.0 * found / (suspects + wrong.len() as f64));
            report.add_metric("precision", found / suspects.max(1.0));
            report.add_metric("recall", found / wrong.len() as f64);
        }
        report.add_metric("suspects", suspects);
    }

    /// The spread of a `quantity` that each row has, with the changed labels apart.
    pub(super) fn histogram(&self, quantity: &str, values: &[f64], caption: &str) -> Picture {
        let group = |name: &str, is_wrong: bool| {
            let is_member = |&row: &usize| {
                self.original.as_ref().is_some_and(|own| own[row] != self.given[row]) == is_wrong
            };
            (name.to_owned(), (0..values.len()).filter(is_member).map(|row| values[row]).collect())
        };
        Picture::Histogram {
            name: format!("{quantity}s"),
            caption: caption.to_owned(),
            quantity: quantity.to_owned(),
            groups: match self.original {
                Some(_) => vec![group("label left as it was", false), group("label changed", true)],
                None => vec![group("", false)],
            },
        }
    }
}
