//! Ridge regression under leave-one-out, from one fit (Allen 1974). With weighted rows B and targets b:
//!
//! ```text
//! V = H^-1 B',    R = I - B V,    e_i = (R b)_i / R_ii,    de_i/dx_j = penalty_j V_ji (y_j - e_i V_ji) / R_ii
//! ```
//!
//! y holds the model of all rows and then each row's error e, and F is half their weighted mean square.

use std::sync::OnceLock;

use bilevel_core::{
    Bounds, Convexity, Direct, Estimate, Failure, Hints, Level, Metric, Problem, Quality, Report,
};
use bilevel_core::{Scores, Validated, Values, Vector, VectorExt, Work};
use ndarray::{Array2, ArrayView2, Axis, s};

use super::closed_form::{Kernels, Ridge, WideRows};
use super::inverse::{factor_tall, is_wide, rounding, solved};
use super::model::Penalized;
use crate::linear::ridge_value;

/// The rows that are solved for together.
const BLOCK: usize = 128;

pub(super) struct LeftOut {
    /// Its one model is that of all rows.
    problem: Penalized,
    /// The row that each fold holds out.
    order: Vec<usize>,
    shares: Vector,
    /// What the penalties of a fold are multiplied by, to be added to the objective of all rows.
    ratio: f64,
    /// The rows of each set of the penalties' factors, and a fold that has that set.
    batches: Vec<(Vec<usize>, usize)>,
    kernels: Kernels,
    products: OnceLock<Products>,
}

enum Products {
    /// `B' b`, and `B'` in blocks for each batch.
    Tall {
        cross: Vector,
        blocks: Vec<Vec<Array2<f64>>>,
        targets: Vector,
    },
    Wide(WideRows),
}

/// Gathers the errors of one batch, and the slope of F.
struct Errors<'a> {
    shares: &'a Vector,
    /// Without the roots of the shares.
    errors: &'a mut [f64],
    /// For each weight, `dF/dx_j` over its penalty.
    slopes: Option<Vector>,
    /// The largest inverse of an `R_ii`.
    leverage: f64,
}

impl Errors<'_> {
    /// Takes in some rows' `R b` and `R_ii`, and their columns of V if the slope is wanted.
    fn add(
        &mut self,
        rows: &[usize],
        [residuals, rest]: [Vector; 2],
        v: ArrayView2<'_, f64>,
        weights: &Vector,
    ) {
        let errors = residuals / &rest;
        for (&row, error) in rows.iter().zip(&errors) {
            self.errors[row] = if self.shares[row] > 0.0 { error / self.shares[row].sqrt() } else { 0.0 };
        }
        self.leverage = rest.fold(self.leverage, |most, &rest| most.max(1.0 / rest.max(0.0)));
        let Some(slopes) = &mut self.slopes else { return };
        let first = &errors / &rest;
        let second = &first * &errors;
        let v = v.as_standard_layout();
        let lines = v.as_slice().expect("it has the standard layout").chunks(rows.len());
        for ((slope, line), weight) in slopes.iter_mut().zip(lines).zip(weights) {
            let terms = line.iter().zip(first.flat()).zip(second.flat());
            *slope += terms.map(|((v, first), second)| v * (weight * first - v * second)).sum::<f64>();
        }
    }
}

impl LeftOut {
    pub(super) fn new(problem: Penalized, order: Vec<usize>, is_summed: bool) -> Self {
        let ([shares, _], tuned) = (problem.risk.whole().shares_and_targets(), problem.penalties());
        let mut batches = vec![(Vec::new(), 0); tuned.factors.len().saturating_sub(1).max(1)];
        for (fold, &row) in order.iter().enumerate() {
            let batch = &mut batches[tuned.sets.get(fold).copied().unwrap_or(0)];
            batch.0.push(row);
            batch.1 = fold;
        }
        let ratio = if is_summed { 1.0 } else { 1.0 - 1.0 / order.len() as f64 };
        let kernels = Kernels::new(tuned, &problem.start, batches.len() + 1);
        Self { problem, order, shares, ratio, batches, kernels, products: OnceLock::new() }
    }

    fn products(&self) -> &Products {
        self.products.get_or_init(|| {
            let whole = self.problem.risk.whole();
            let all = WideRows::new(whole);
            if is_wide(whole.len(), whole.columns()) {
                return Products::Wide(all);
            }
            let block = |rows: &[usize]| {
                Array2::from_shape_fn((whole.columns(), rows.len()), |(j, i)| all.rows[[rows[i], j]])
            };
            let blocks =
                self.batches.iter().map(|batch| batch.0.chunks(BLOCK).map(block).collect()).collect();
            Products::Tall { cross: whole.cross_moments(), blocks, targets: all.targets }
        })
    }

    /// The weights of all rows and their relative error. Given `errors`, it adds those of a batch.
    fn fit(&self, ridge: &Ridge<'_>, errors: Option<(usize, &mut Errors<'_>)>) -> Option<(Vector, f64)> {
        let (cross, blocks, targets) = match self.products() {
            Products::Tall { cross, blocks, targets } => (cross, blocks, targets),
            Products::Wide(all) => {
                let mut wide = ridge.wide(&all.rows)?;
                let (weights, residuals) = wide.fit(&all.targets);
                if let Some((batch, errors)) = errors {
                    let (rows, maker) = (&self.batches[batch].0, wide.residual_maker());
                    let wanted = if errors.slopes.is_some() { &rows[..] } else { &[] };
                    let v = wide.influences(maker.select(Axis(1), wanted).view());
                    let parts = [residuals.view(), maker.diag()].map(|all| all.select(Axis(0), rows));
                    errors.add(rows, parts, v.view(), &weights);
                    // R was found by no subtraction from 1.
                    errors.leverage = 1.0;
                }
                return Some((weights, wide.error));
            }
        };
        let gram = self.problem.risk.whole().gram();
        let mut factor = factor_tall(gram.nrows(), |i, j| gram[[i, j]], ridge.penalties)?;
        let weights = solved(&mut factor, cross.clone());
        if let Some((batch, errors)) = errors {
            for (rows, block) in self.batches[batch].0.chunks(BLOCK).zip(&blocks[batch]) {
                let mut v = block.clone();
                factor.solve(v.view_mut());
                let (mut residuals, mut rest) = (targets.select(Axis(0), rows), Vector::ones(rows.len()));
                let [columns, lines] =
                    [block, &v].map(|own| own.as_slice().expect("it is whole").chunks(rows.len()));
                for ((column, line), weight) in columns.zip(lines).zip(&weights) {
                    residuals
                        .flat_mut()
                        .iter_mut()
                        .zip(column)
                        .for_each(|(own, entry)| *own -= weight * entry);
                    rest.flat_mut()
                        .iter_mut()
                        .zip(column)
                        .zip(line)
                        .for_each(|((own, entry), v)| *own -= entry * v);
                }
                errors.add(rows, [residuals, rest], v.view(), &weights);
            }
        }
        Some((weights, rounding(&factor, |i| gram[[i, i]])))
    }

    fn parts<'a>(&self, y: &'a Vector) -> (&'a [f64], &'a [f64]) {
        y.flat().split_at(self.problem.risk.whole().columns())
    }

    fn upper_value(&self, errors: &[f64]) -> f64 {
        self.shares.iter().zip(errors).map(|(share, error)| share * error * error).sum::<f64>() / 2.0
    }
}

impl Direct for LeftOut {
    fn solve(
        &self,
        x: &Vector,
        y: &mut Vector,
        _: f64,
        mut gradient: Option<&mut Vector>,
        work: &mut Work,
    ) -> Result<Estimate, Failure> {
        let (tuned, columns) = (self.problem.penalties(), self.problem.risk.whole().columns());
        let (of_folds, mut rounding) = (x + self.ratio.ln(), 0.0_f64);
        let (all, (model, errors)) = (tuned.at(&of_folds), y.flat_mut().split_at_mut(columns));
        gradient.iter_mut().for_each(|gradient| gradient.fill(0.0));
        for (batch, &(_, fold)) in self.batches.iter().enumerate() {
            let (slopes, spare) = (gradient.is_some().then(|| Vector::zeros(columns)), OnceLock::new());
            let mut found = Errors { shares: &self.shares, errors, slopes, leverage: 1.0 };
            let ridge = self.kernels.ridge(tuned, (&of_folds, &all), [fold, batch], &spare);
            let (_, error) = self.fit(&ridge, Some((batch, &mut found))).ok_or(Failure::Singular)?;
            rounding = rounding.max(error).max(10.0 * f64::EPSILON * found.leverage);
            if let Some((gradient, slopes)) = gradient.as_mut().zip(found.slopes) {
                tuned.add_gradient(ridge.penalties, 1.0, [slopes.flat(), &vec![1.0; columns]], gradient);
                work.cross_products += 1;
            }
        }
        let (all, spare) = (tuned.at(x), OnceLock::new());
        let ridge = self.kernels.ridge(tuned, (x, &all), [self.order.len(), self.batches.len()], &spare);
        let (weights, _) = self.fit(&ridge, None).filter(|_| rounding < 0.01).ok_or(Failure::Singular)?;
        model.copy_from_slice(weights.flat());
        work.gradients += 1;
        work.samples += self.order.len() as u64;

        let (value, mut estimate) = (self.upper_value(errors), Estimate::new(Quality::Solved));
        (estimate.value, estimate.value_error) = (Some(value), rounding * value);
        estimate.noise = gradient.map_or(0.0, |gradient| rounding * gradient.norm());
        Ok(estimate)
    }
}

impl Values for LeftOut {
    /// f is the objective of all rows, plus half the mean square by which y misses the errors.
    fn value(&self, level: Level, x: &Vector, y: &Vector) -> f64 {
        let (model, errors) = self.parts(y);
        if level == Level::Upper {
            return self.upper_value(errors);
        }
        let (mut solution, tuned) = (y.clone(), self.problem.penalties());
        if self.solve(x, &mut solution, 0.0, None, &mut Work::default()).is_err() {
            return f64::NAN;
        }
        let ridge = ridge_value(tuned.of_model(&tuned.at(x), self.order.len()), 1, model);
        self.problem.risk.whole().value(model, |_| 1.0)
            + ridge
            + self.upper_value(self.parts(&(solution - y)).1)
    }

    fn may_overlap(&self) -> bool {
        self.problem.risk.may_overlap()
    }
}

impl Validated for LeftOut {
    fn loss_name(&self) -> &'static str {
        "mse"
    }

    fn scores(&self, metric: Metric, y: &Vector) -> Option<Scores> {
        (metric == Metric::Loss).then(|| {
            let squares = y.slice(s![-(self.order.len() as isize)..]).pow2();
            let mut scores = Scores::of_rows(self.shares.flat(), squares.flat());
            scores.folds = self.order.iter().map(|&row| squares[row]).collect();
            scores
        })
    }

    fn coefficients(&self, y: &Vector) -> Vec<f64> {
        self.problem.in_file_units(self.parts(y).0.to_vec())
    }
}

impl Problem for LeftOut {
    fn start_x(&self) -> Vector {
        self.problem.start_x()
    }

    fn start_y(&self) -> Vector {
        let [_, targets] = self.problem.risk.whole().shares_and_targets();
        self.problem.start_y().into_iter().chain(targets).collect()
    }

    fn values(&self) -> Option<&dyn Values> {
        Some(self)
    }

    fn direct(&self) -> Option<&dyn Direct> {
        Some(self)
    }

    fn validated(&self) -> Option<&dyn Validated> {
        Some(self)
    }

    fn rows(&self, _: Level) -> Option<usize> {
        Some(self.order.len())
    }

    fn x_bounds(&self) -> Option<&Bounds> {
        self.problem.x_bounds()
    }

    fn convexity(&self) -> Convexity {
        Convexity::Strong
    }

    fn hints(&self) -> Hints {
        self.problem.hints()
    }

    fn report(&self, x: &Vector, y: &Vector) -> Report {
        let ((model, errors), whole) = (self.parts(y), self.problem.risk.whole());
        let ([_, targets], fitted) = (whole.shares_and_targets(), whole.scores(model));
        // A row of no weight leaves no mark on the model.
        let score =
            |&row: &usize| if self.shares[row] > 0.0 { targets[row] - errors[row] } else { fitted[row] };
        self.problem.describe(x, model, &Vec::from_iter(self.order.iter().map(score)))
    }
}
