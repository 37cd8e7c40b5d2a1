//! The Gram matrices of a squared loss, with which a trial costs the same whatever the number of rows.

use std::borrow::Cow;
use std::sync::{Arc, OnceLock};

use bilevel_core::Level;
use bilevel_core::structure::{Gram, Loss};
use bilevel_data::{Data, Samples, Validation};
use ndarray::linalg::general_mat_mul;
use ndarray::{Array2, s};

use super::layout::Layout;
use crate::linear::training_rows;

/// So few columns are solved for more quickly and surely this way, even if the rows are fewer.
const FEW_COLUMNS: usize = 300;
/// Making them may take this many multiply-adds for each entry of the data. A search reads an entry some hundreds of
/// times, and far more slowly.
const MOST_WORK: f64 = 2000.0;
/// They may take half the room of the data, or else so many numbers: 32 MB.
const FREE_NUMBERS: usize = 1 << 22;
/// The most rows that a fold may hold out, if there is no room to keep its matrix from one trial to the next.
const FEW_ROWS: usize = 8;
/// A fold's sums are those of all rows less those of its own, if that leaves each square this share.
const LEAST_LEFT: f64 = 1e-5;
/// The rows of one matrix product, and the columns.
const BLOCK: usize = 256;
const BAND: usize = 96;

pub(super) struct Grams {
    data: Arc<Data>,
    /// Each feature's place in a model, unless the model sees it as 0.
    places: Vec<Option<usize>>,
    /// What the model sees of a row of zeros.
    blank: Vec<f64>,
    train_targets: Vec<f64>,
    hold_out_targets: Vec<f64>,
    all: OnceLock<Sums>,
    /// Those of each model's training and validation rows, made on the thread that first fits it. It is empty where
    /// there is no room.
    kept: Vec<OnceLock<(Gram, Option<Gram>)>>,
}

/// `[A b]' W [A b]` for the weights W of some rows, and the sum of those weights.
#[derive(Clone)]
struct Sums(Array2<f64>, f64);

impl Sums {
    /// The Gram matrix for shares that add up to `total`.
    fn gram(self, total: f64) -> Gram {
        let Self(products, weight) = self;
        Gram {
            size: products.nrows() - 1,
            products: products.iter().map(|own| total * (own / weight)).collect(),
        }
    }
}

impl Grams {
    pub(super) fn if_quicker(layout: &Layout) -> Option<Self> {
        let Layout { data, encoding, shape, train, .. } = layout;
        let (rows, width, entries) = (train.targets.len(), shape.width(), train.matrix.entries());
        let suits = width <= rows.max(FEW_COLUMNS)
            && rows as f64 * (width as f64).powi(2) <= MOST_WORK * entries as f64;
        if layout.loss != Loss::Squared || shape.is_grouped || !suits {
            return None;
        }
        let (folds, hold_out_targets) = match &data.validation {
            Validation::Folds(folds) => (&folds[..], Vec::new()),
            Validation::HoldOut(samples) => (&[][..], encoding.targets(samples)),
        };
        let has_room = 2 * (folds.len() + 1) * width * width <= FREE_NUMBERS.max(entries / 2);
        let is_small = |fold: usize| folds[fold].len() <= FEW_ROWS && data.fold_training(fold).is_none();
        if !has_room && (folds.is_empty() || !(0..folds.len()).all(is_small)) {
            return None;
        }
        let (mut places, mut blank) = (vec![None; shape.order.len()], vec![1.0; width]);
        for (place, &feature) in shape.order.iter().enumerate() {
            (places[feature], blank[place]) = (Some(place), -encoding.offsets[feature]);
        }
        encoding.silenced.iter().for_each(|&feature| places[feature] = None);
        Some(Self {
            data: Arc::clone(data),
            places,
            blank,
            train_targets: train.targets.clone(),
            hold_out_targets,
            all: OnceLock::new(),
            kept: vec![OnceLock::new(); if has_room { folds.len() + 1 } else { 0 }],
        })
    }

    pub(super) fn get(&self, level: Level, model: usize) -> Option<Cow<'_, Gram>> {
        match (self.kept.get(model).map(|kept| kept.get_or_init(|| self.make(model))), level) {
            (Some((train, _)), Level::Lower) => Some(Cow::Borrowed(train)),
            (Some((_, validation)), Level::Upper) => validation.as_ref().map(Cow::Borrowed),
            (None, Level::Lower) => Some(Cow::Owned(self.make(model).0)),
            (None, Level::Upper) => None,
        }
    }

    fn make(&self, model: usize) -> (Gram, Option<Gram>) {
        let of_train = |rows: &[usize]| self.sums(&self.data.train, &self.train_targets, rows);
        let all = || self.all.get_or_init(|| of_train(&Vec::from_iter(0..self.train_targets.len())));
        let folds = match &self.data.validation {
            Validation::HoldOut(samples) => {
                let rows = Vec::from_iter(0..samples.targets.len());
                return (
                    all().clone().gram(1.0),
                    Some(self.sums(samples, &self.hold_out_targets, &rows).gram(1.0)),
                );
            }
            Validation::Folds(folds) if model == folds.len() => return (all().clone().gram(1.0), None),
            Validation::Folds(folds) => folds,
        };
        let held_out = of_train(&folds[model]);
        let rest = self.data.fold_training(model).is_none().then(all).and_then(|all| {
            let rest = Sums(&all.0 - &held_out.0, all.1 - held_out.1);
            let keeps_digits =
                rest.0.diag().iter().zip(all.0.diag()).all(|(own, all)| *own >= LEAST_LEFT * all);
            (keeps_digits && rest.1 >= LEAST_LEFT * all.1).then_some(rest)
        });
        let train = rest.unwrap_or_else(|| of_train(&training_rows(&self.data, model).unwrap_or_default()));
        (train.gram(1.0), Some(held_out.gram(1.0 / folds.len() as f64)))
    }

    fn sums(&self, samples: &Samples, targets: &[f64], rows: &[usize]) -> Sums {
        let size = self.blank.len() + 1;
        let (mut sums, mut total) = (Array2::zeros((size, size)), 0.0);
        let mut lines = vec![0.0; BLOCK.min(rows.len()) * size];
        for rows in rows.chunks(BLOCK) {
            for (line, &row) in lines.chunks_mut(size).zip(rows) {
                let weight = samples.weights.as_ref().map_or(1.0, |weights| weights[row]);
                line[..size - 1].copy_from_slice(&self.blank);
                samples.features.row(row).for_each_nonzero(|feature, value| {
                    if let Some(place) = self.places[feature] {
                        line[place] += value;
                    }
                });
                line[size - 1] = targets[row];
                let root = weight.sqrt();
                line.iter_mut().for_each(|entry| *entry *= root);
                total += weight;
            }
            let block = ndarray::aview1(&lines[..rows.len() * size]);
            let block = block.into_shape_with_order((rows.len(), size)).expect("a line for each row");
            // Only the bands up to the diagonal.
            for (from, to) in (0..size).step_by(BAND).map(|from| (from, size.min(from + BAND))) {
                let (band, before) = (block.slice(s![.., from..to]), block.slice(s![.., ..to]));
                general_mat_mul(1.0, &band.t(), &before, 1.0, &mut sums.slice_mut(s![from..to, ..to]));
            }
        }
        (0..size).for_each(|i| (0..i).for_each(|j| sums[[j, i]] = sums[[i, j]]));
        Sums(sums, total)
    }
}
