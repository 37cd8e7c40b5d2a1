//! Training a chosen cell from scratch, and testing it.

use std::f64::consts::PI;
use std::ops::Range;

use bilevel_core::setting::{Count, Positive};
use bilevel_core::{Column, Context, Report, Table, Vector};
use candle_core::Result;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::cells::Cells;
use super::network::{Network, Plan, Wanted};
use crate::engine::Engine;
use crate::images::{Images, View};

/// Adam's memories of the mean and of the square, and what it adds to the root.
const MEMORY: (f64, f64) = (0.9, 0.999);
const EPSILON: f64 = 1e-8;
/// A photograph is mirrored, and moved by up to its side over this.
const SHIFT_DIVISOR: usize = 16;

#[derive(Clone, Copy, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Retrain {
    /// The passes over the training and validation images together; 0 skips the training. Without test images, the
    /// validation ones serve for the test instead.
    epochs: usize,
    /// The cells of the network. Left out, they are as many as in the search.
    pub(super) cells: Option<Count>,
    /// Its first channels. Left out, they are as many as in the search.
    pub(super) channels: Option<Count>,
    /// The images of a batch.
    batch_size: Count,
    /// Adam's first step, which falls to 0 along a cosine.
    step: Positive,
    /// The number of random cells to train in the same way, for comparison.
    random_cells: usize,
}

impl Default for Retrain {
    fn default() -> Self {
        Self {
            epochs: 3,
            cells: None,
            channels: None,
            batch_size: Count::new(32),
            step: Positive::new(0.01),
            random_cells: 0,
        }
    }
}

/// What retraining takes over from the search.
pub(super) struct Inherited<'a> {
    pub(super) engine: &'a Engine,
    pub(super) images: &'a Images,
    pub(super) splits: &'a [Range<usize>],
    pub(super) context: &'a Context,
    pub(super) plan: Plan,
    pub(super) nodes: usize,
    pub(super) ridge: f64,
}

impl Retrain {
    pub(super) fn plan(&self, search: Plan) -> Plan {
        Plan {
            cells: self.cells.map_or(search.cells, Count::get),
            channels: self.channels.map_or(search.channels, Count::get),
            ..search
        }
    }

    /// Adds the test accuracy of the chosen cell and of the random ones, and their table.
    pub(super) fn report(&self, search: &Inherited<'_>, chosen: Cells, report: &mut Report) {
        if self.epochs == 0 {
            return;
        }
        let mut random = search.context.random("random cells");
        let others = (1..=self.random_cells)
            .map(|number| (format!("random {number}"), Cells::random(search.nodes, &mut random)));
        let (mut names, mut sizes, mut accuracies) = (Vec::new(), Vec::new(), Vec::new());
        for (name, cells) in [("chosen".to_owned(), chosen)].into_iter().chain(others) {
            let network = Network::new(self.plan(search.plan), &cells);
            names.push(name);
            sizes.push(network.layout.size() as f64);
            accuracies.push(search.engine.or_warn(self.train_and_test(search, &network)).unwrap_or(f64::NAN));
        }
        report.add_metric("test_accuracy", accuracies[0]);
        if self.random_cells > 0 {
            report.add_metric(
                "random_cell_accuracy",
                accuracies[1..].iter().sum::<f64>() / self.random_cells as f64,
            );
        }
        let table =
            Table::new("cells").with("cell", Column::Text(names)).with("weights", Column::Numbers(sizes));
        report.tables.push(table.with("test_accuracy", Column::Numbers(accuracies)));
    }

    fn train_and_test(&self, search: &Inherited<'_>, network: &Network) -> Result<f64> {
        let Inherited { engine, images, splits, context, ridge, .. } = search;
        let (test, no_logits, mut random) =
            (splits[splits.len() - 1].clone(), Vector::zeros(0), context.random("retraining"));
        let mut weights = network.layout.draw(&mut context.random("retrained network"));
        let (mut mean, mut square) = (Vector::zeros(weights.len()), Vector::zeros(weights.len()));
        let (mut order, mut taken) = (Vec::from_iter(0..test.start), 0.0);
        let steps = self.epochs as f64 * order.len().div_ceil(self.batch_size.get()) as f64;
        for _ in 0..self.epochs {
            random.shuffle(&mut order);
            for batch in order.chunks(self.batch_size.get()) {
                let view = |&image: &usize| match images.channels {
                    1 => View::plain(image),
                    _ => View::plain(image)
                        .turned(random.index(2))
                        .shifted(images.side / SHIFT_DIVISOR, &mut random),
                };
                let scores = network.score(
                    engine,
                    images,
                    &Vec::from_iter(batch.iter().map(view)),
                    [&no_logits, &weights],
                    Wanted::Weights,
                )?;
                let gradient = scores.gradient + *ridge * &weights;
                let step = self.step.get() * (1.0 + (PI * taken / steps).cos()) / 2.0;
                taken += 1.0;
                square = MEMORY.1 * square + (1.0 - MEMORY.1) * gradient.pow2();
                mean = MEMORY.0 * mean + (1.0 - MEMORY.0) * gradient;
                let root = (&square / (1.0 - MEMORY.1.powf(taken))).sqrt() + EPSILON;
                weights.scaled_add(-step / (1.0 - MEMORY.0.powf(taken)), &(&mean / root));
            }
        }
        let scores = network.score(
            engine,
            images,
            &Vec::from_iter(test.map(View::plain)),
            [&no_logits, &weights],
            Wanted::Nothing,
        )?;
        if !scores.loss.is_finite() {
            context.warnings().add("retraining a cell diverged; lower `problem.retrain.step`");
        }
        Ok(if scores.loss.is_finite() { scores.accuracy } else { f64::NAN })
    }
}
