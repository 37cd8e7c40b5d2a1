//! The metrics of a linear model's held-out rows, and the table of its predictions for them.

use std::ops::Range;

use bilevel_core::structure::logistic;
use bilevel_core::{Column, Link, Report, Scores, Table};
use bilevel_data::{Data, Samples, Validation};

use super::encoding::Encoding;
use super::loss::Loss;
use super::metrics::{accuracy, area_under_curve, predicted_class, quantile};

/// The probability that the baseline gives a class which its rows lack.
const LEAST_SHARE: f64 = 1e-15;

/// Judges scores, as the model gives them before its [`Encoding`] is undone.
///
/// [`Loss::Logistic`] with several outputs stands for one class against the rest, with the probabilities rescaled to
/// add up to 1.
pub(crate) struct Scoring<'a> {
    data: &'a Data,
    encoding: &'a Encoding,
    loss: Loss,
    /// Whether each row counts by its weight among those of all folds, and not each fold alike.
    pub(crate) are_folds_pooled: bool,
}

/// The held-out rows of a split, fold after fold.
struct HeldOut<'a> {
    name: &'static str,
    samples: &'a Samples,
    ids: Option<&'a [String]>,
    rows: Vec<usize>,
    folds: Vec<Range<usize>>,
    /// Whether these are folds of the training rows.
    is_crossed: bool,
    targets: Vec<f64>,
    scores: &'a [f64],
    /// Each row's part in a mean over the folds, without and with the weight of its class.
    shares: Vec<f64>,
    loss_shares: Vec<f64>,
}

impl<'a> Scoring<'a> {
    pub(crate) fn new(data: &'a Data, encoding: &'a Encoding, loss: Loss) -> Self {
        let loss =
            if let Loss::Quantile { level, .. } = loss { Loss::Quantile { level, width: 0.0 } } else { loss };
        Self { data, encoding, loss, are_folds_pooled: false }
    }

    /// Adds every `validation_` and `test_` metric, and the table `held_out`.
    ///
    /// Scores come row after row, with the outputs of a row together. Those of `validation` go through the folds in
    /// turn, and through each fold's rows as the data lists them.
    pub(crate) fn add_to(&self, report: &mut Report, validation: &[f64], test: Option<&[f64]>) {
        let validation = self.validation(validation);
        let test = self.data.test.as_ref().zip(test);
        let test = test.map(|(samples, scores)| self.held_out("test", samples, None, scores));
        for split in [Some(&validation), test.as_ref()].into_iter().flatten() {
            let loss =
                split.mean(&split.loss_shares, |i| self.loss_of(self.scores(split, i), split.targets[i]));
            let others = if self.encoding.classes.is_some() {
                self.of_classes(split)
            } else {
                self.of_quantity(split)
            };
            for (name, value) in [("loss", Some(loss))].into_iter().chain(others) {
                value
                    .into_iter()
                    .for_each(|value| report.add_metric(format!("{}_{name}", split.name), value));
            }
        }
        report.tables.push(self.table(test.as_ref().unwrap_or(&validation)));
    }

    /// A classifier's AUC on each fold, given the scores of the validation rows.
    pub(crate) fn validation_auc(&self, scores: &[f64]) -> Option<Scores> {
        self.encoding.classes.as_ref().and_then(|_| self.auc(&self.validation(scores)))
    }

    fn validation(&self, scores: &'a [f64]) -> HeldOut<'a> {
        match &self.data.validation {
            Validation::HoldOut(samples) => self.held_out("validation", samples, None, scores),
            Validation::Folds(folds) => self.held_out("validation", &self.data.train, Some(folds), scores),
        }
    }

    fn held_out(
        &self,
        name: &'static str,
        samples: &'a Samples,
        crossed: Option<&[Vec<usize>]>,
        scores: &'a [f64],
    ) -> HeldOut<'a> {
        let all = [Vec::from_iter(0..samples.targets.len())];
        let (mut rows, mut folds) = (Vec::new(), Vec::new());
        for fold in crossed.unwrap_or(&all) {
            folds.push(rows.len()..rows.len() + fold.len());
            rows.extend(fold);
        }
        assert_eq!(scores.len(), rows.len() * self.encoding.outputs(), "scores for each held-out row");
        let shares_by = |weights: Option<&Vec<f64>>| {
            let mut shares = Vec::from_iter(rows.iter().map(|&row| weight(weights, row)));
            let whole = 0..rows.len();
            let folds = if self.are_folds_pooled { std::slice::from_ref(&whole) } else { &folds[..] };
            for fold in folds {
                let total = shares[fold.clone()].iter().sum::<f64>() * folds.len() as f64;
                shares[fold.clone()].iter_mut().for_each(|share| *share /= total);
            }
            shares
        };
        let [shares, loss_shares] =
            [samples.weights.as_ref(), self.encoding.weights(samples).as_ref()].map(shares_by);
        let targets = self.encoding.targets(samples);
        let (targets, is_crossed) = (rows.iter().map(|&row| targets[row]).collect(), crossed.is_some());
        let ids = self.data.ids.as_ref().and_then(|ids| match name {
            "test" => ids.test.as_deref(),
            _ => is_crossed.then_some(&ids.train[..]),
        });
        HeldOut { name, samples, ids, rows, folds, is_crossed, targets, scores, shares, loss_shares }
    }

    fn scores(&self, split: &HeldOut<'a>, i: usize) -> &'a [f64] {
        &split.scores[i * self.encoding.outputs()..][..self.encoding.outputs()]
    }

    pub(crate) fn loss_of(&self, scores: &[f64], target: f64) -> f64 {
        match (self.loss, scores) {
            (_, &[score]) => self.loss.value(&mut [score], target),
            (Loss::Logistic, _) => Loss::Softmax.value(&mut self.log_odds(scores), target),
            _ => self.loss.value(&mut scores.to_vec(), target),
        }
    }

    /// The logarithm of each class's probability, but for a constant.
    fn log_odds(&self, scores: &[f64]) -> Vec<f64> {
        match (self.loss, scores) {
            (_, &[score]) => vec![0.0, score],
            (Loss::Logistic, _) => scores.iter().map(|&score| -logistic::value(score, 1.0)).collect(),
            _ => scores.to_vec(),
        }
    }

    fn probabilities(&self, scores: &[f64]) -> Vec<f64> {
        let mut odds = self.log_odds(scores);
        let largest = odds.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        odds.iter_mut().for_each(|own| *own = (*own - largest).exp());
        let sum: f64 = odds.iter().sum();
        odds.iter_mut().for_each(|own| *own /= sum);
        odds
    }

    /// For each fold, `bins` sums over the rows that its model was fitted to. `term(row)` gives a bin and an amount.
    fn training_sums(
        &self,
        split: &HeldOut<'_>,
        bins: usize,
        term: impl Fn(usize) -> (usize, f64),
    ) -> Vec<Vec<f64>> {
        let add = |mut sums: Vec<f64>, sign: f64, rows: &[usize]| {
            rows.iter().map(|&row| term(row)).for_each(|(bin, amount)| sums[bin] += sign * amount);
            sums
        };
        let all = add(vec![0.0; bins], 1.0, &Vec::from_iter(0..self.data.train.targets.len()));
        if !split.is_crossed {
            return vec![all];
        }
        let of_fold = |(fold, own): (usize, &Range<usize>)| match self.data.fold_training(fold) {
            Some(rows) => add(vec![0.0; bins], 1.0, rows),
            None => add(all.clone(), -1.0, &split.rows[own.clone()]),
        };
        split.folds.iter().enumerate().map(of_fold).collect()
    }

    fn of_quantity(&self, split: &HeldOut<'_>) -> Vec<(&'static str, Option<f64>)> {
        let (targets, weights) = (self.encoding.targets(&self.data.train), self.data.train.weights.as_ref());
        let totals = self.training_sums(split, 1, |row| (0, weight(weights, row)));
        let sums = self.training_sums(split, 1, |row| (0, weight(weights, row) * targets[row]));
        let means = split.by_row(|fold| sums[fold][0] / totals[fold][0]);
        let error = |guess: &dyn Fn(usize) -> f64| {
            split.mean(&split.shares, |i| (guess(i) - split.targets[i]).powi(2))
        };
        // About the first target, a constant one has a variance of exactly 0.
        let middle = split.targets[0] + split.mean(&split.shares, |i| split.targets[i] - split.targets[0]);
        let (mse, variance) = (error(&|i| self.quantity(split.scores[i])), error(&|_| middle));
        vec![
            ("mse", Some(mse)),
            ("r2", (variance > 0.0).then(|| 1.0 - mse / variance)),
            ("baseline_mse", Some(error(&|i| means[i]))),
            (
                "baseline_loss",
                self.constant_scores(split, &targets, &means).map(|scores| {
                    split.mean(&split.loss_shares, |i| self.loss_of(&[scores[i]], split.targets[i]))
                }),
            ),
        ]
    }

    fn quantity(&self, score: f64) -> f64 {
        self.loss.link().quantity(score).unwrap_or(score)
    }

    /// For a loss that is not squared, each row's score by a model without features: the training mean of counts, and
    /// else the training quantile or median.
    fn constant_scores(&self, split: &HeldOut<'_>, targets: &[f64], means: &[f64]) -> Option<Vec<f64>> {
        let level = match self.loss {
            Loss::Poisson => return Some(means.iter().map(|mean| mean.max(LEAST_SHARE).ln()).collect()),
            Loss::Huber { .. } => 0.5,
            Loss::Quantile { level, .. } => level,
            _ => return None,
        };
        let all = Vec::from_iter((0..targets.len()).map(|row| weight(self.data.train.weights.as_ref(), row)));
        Some(split.by_row(|fold| {
            let mut weights = all.clone();
            if split.is_crossed {
                if let Some(rows) = self.data.fold_training(fold) {
                    weights.fill(0.0);
                    rows.iter().for_each(|&row| weights[row] = all[row]);
                } else {
                    split.rows[split.folds[fold].clone()].iter().for_each(|&row| weights[row] = 0.0);
                }
            }
            quantile(targets, &weights, level)
        }))
    }

    fn of_classes(&self, split: &HeldOut<'_>) -> Vec<(&'static str, Option<f64>)> {
        let (train, count) = (&self.data.train, self.encoding.classes().count());
        let classes = self.encoding.targets(train);
        let [plain, weighted] =
            [train.weights.as_ref(), self.encoding.weights(train).as_ref()].map(|weights| {
                self.training_sums(split, count, |row| (classes[row] as usize, weight(weights, row)))
            });
        let commonest = split.by_row(|fold| predicted_class(&plain[fold]));
        let totals = split.by_row(|fold| (&weighted[fold], weighted[fold].iter().sum::<f64>()));
        let surprise =
            |i: usize| -(totals[i].0[split.targets[i] as usize] / totals[i].1).max(LEAST_SHARE).ln();
        let is_right = |i: usize| predicted_class(self.scores(split, i)) == split.targets[i];
        vec![
            ("accuracy", Some(accuracy(&split.shares, is_right))),
            ("auc", self.auc(split).map(|auc| auc.mean)),
            (
                "baseline_loss",
                (self.loss.link() != Link::Margin).then(|| split.mean(&split.loss_shares, surprise)),
            ),
            ("baseline_accuracy", Some(accuracy(&split.shares, |i| commonest[i] == split.targets[i]))),
        ]
    }

    /// That of each fold with several classes, as a mean over the classes against the rest. Scores of different folds
    /// are never ranked together: holding out a class lowers its scores, which would bias the result.
    fn auc(&self, split: &HeldOut<'_>) -> Option<Scores> {
        let (outputs, all) = (self.encoding.outputs(), 0..split.rows.len());
        let ranked = match outputs {
            1 => split.scores.to_vec(),
            _ => all.flat_map(|i| self.probabilities(self.scores(split, i))).collect(),
        };
        let of_rows = |rows: &Range<usize>| {
            let of_output = |output: usize| {
                let class = if outputs == 1 { 1.0 } else { output as f64 };
                let row =
                    |i: usize| (ranked[i * outputs + output], split.targets[i] == class, split.shares[i]);
                area_under_curve(rows.clone().map(row).collect())
            };
            mean(&Vec::from_iter((0..outputs).filter_map(of_output)))
        };
        let each = Vec::from_iter(split.folds.iter().filter_map(of_rows));
        (!each.is_empty()).then(|| Scores::of_folds(each))
    }

    /// In the order of the user's file.
    fn table(&self, split: &HeldOut<'_>) -> Table {
        let source = |i: usize| split.samples.source_rows[split.rows[i]];
        let mut order = Vec::from_iter(0..split.rows.len());
        order.sort_by_key(|&i| source(i));
        let numbers = |of: &dyn Fn(usize) -> f64| Column::Numbers(order.iter().map(|&i| of(i)).collect());
        let mut table = Table::new("held_out").with("row", numbers(&|i| source(i) as f64));
        if let (Some(ids), Some(own)) = (&self.data.ids, split.ids) {
            let is_taken = ["row", "actual", "predicted", "probability"].contains(&ids.name.as_str());
            let cells = order.iter().map(|&i| own[split.rows[i]].clone()).collect();
            table = table.with(if is_taken { "id" } else { &ids.name }, Column::Text(cells));
        }
        let Some(classes) = &self.encoding.classes else {
            return table.with("actual", numbers(&|i| split.samples.targets[split.rows[i]])).with(
                "predicted",
                numbers(&|i| self.quantity(split.scores[i]) + self.encoding.target_offset),
            );
        };
        let labels = |of: &dyn Fn(usize) -> f64| {
            Column::Text(order.iter().map(|&i| classes.name(of(i)).to_owned()).collect())
        };
        let predicted = |i: usize| predicted_class(self.scores(split, i));
        let table = table.with("actual", labels(&|i| split.targets[i])).with("predicted", labels(&predicted));
        if self.loss.link() == Link::Margin {
            return table;
        }
        table.with(
            "probability",
            numbers(&|i| self.probabilities(self.scores(split, i))[predicted(i) as usize]),
        )
    }
}

impl HeldOut<'_> {
    fn mean(&self, shares: &[f64], term: impl Fn(usize) -> f64) -> f64 {
        (0..self.rows.len()).filter(|&i| shares[i] > 0.0).map(|i| shares[i] * term(i)).sum()
    }

    /// What each row's fold has.
    fn by_row<T: Clone>(&self, of_fold: impl Fn(usize) -> T) -> Vec<T> {
        let folds = self.folds.iter().enumerate();
        folds.flat_map(|(fold, rows)| std::iter::repeat_n(of_fold(fold), rows.len())).collect()
    }
}

fn weight(weights: Option<&Vec<f64>>, row: usize) -> f64 {
    weights.map_or(1.0, |weights| weights[row])
}

fn mean(numbers: &[f64]) -> Option<f64> {
    (!numbers.is_empty()).then(|| numbers.iter().sum::<f64>() / numbers.len() as f64)
}
