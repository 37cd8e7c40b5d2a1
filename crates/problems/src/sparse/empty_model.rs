//! The slopes of the loss at the best model whose penalised coefficients are all 0.

use bilevel_core::structure::{Loss, Penalty, WeightedRows};
use bilevel_core::{Vector, VectorExt};
use bilevel_linalg::{CgLimits, ConjugateGradient, SymmetricOperator};

const BISECTIONS: usize = 100;

/// A subgradient of the loss in the scores. With an intercept it adds up to 0. What unpenalised features explain is
/// taken out by least squares, which is exact for the squared loss only.
pub(super) fn slopes(loss: Loss, penalty: &Penalty, rows: &WeightedRows, has_intercept: bool) -> Vec<f64> {
    let runs = rows.targets.chunks(rows.shares.len());
    let mut slopes = Vec::from_iter(runs.flat_map(|targets| of_constant(loss, rows, targets, has_intercept)));
    let free = penalty.blocks.iter().filter(|block| block.owner.is_none()).map(|block| block.columns.start);
    let columns = Vec::from_iter(free.filter(|&column| column < rows.matrix.columns()));
    if columns.len() > usize::from(has_intercept) {
        let squares =
            columns.iter().map(|&column| rows.matrix.weighted_square(column, &rows.shares)).collect();
        let mut free = FreeColumns { rows, columns, squares };
        slopes.chunks_mut(rows.shares.len()).for_each(|slopes| free.take_out_of(slopes));
    }
    slopes
}

/// The slopes of one output, where every row has the same score.
fn of_constant(loss: Loss, rows: &WeightedRows, targets: &[f64], has_intercept: bool) -> Vec<f64> {
    let (shares, total) = (&rows.shares, rows.shares.iter().sum::<f64>());
    let used = || (0..targets.len()).filter(|&row| shares[row] > 0.0);
    let from = |level: f64, rule: &dyn Fn(f64) -> f64| -> Vec<f64> {
        targets.iter().zip(shares).map(|(target, share)| share * rule(level - target)).collect()
    };
    let first = used().next().map_or(0.0, |row| targets[row]);
    let mean = first + used().map(|row| shares[row] * (targets[row] - first)).sum::<f64>() / total;
    let level = |with_intercept: f64, without: f64| if has_intercept { with_intercept } else { without };
    match loss {
        Loss::Logistic => from(level(mean, 0.5), &|residual| residual),
        Loss::Softmax => {
            from(level(mean, targets.len() as f64 / rows.targets.len() as f64), &|residual| residual)
        }
        Loss::Poisson => from(level(mean, 1.0), &|residual| residual),
        Loss::Huber => {
            let clipped = |residual: f64| residual.clamp(-rows.parameter, rows.parameter);
            let (mut low, mut high) = used()
                .fold((first, first), |(low, high), row| (low.min(targets[row]), high.max(targets[row])));
            for _ in 0..BISECTIONS {
                let middle = low.midpoint(high);
                let is_above =
                    used().map(|row| shares[row] * clipped(middle - targets[row])).sum::<f64>() > 0.0;
                *(if is_above { &mut high } else { &mut low }) = middle;
            }
            from(level(low, 0.0), &clipped)
        }
        Loss::L2 => {
            let size = loss.value(rows, &vec![level(mean, 0.0); targets.len()]).max(f64::MIN_POSITIVE);
            from(level(mean, 0.0), &|residual| residual / size)
        }
        Loss::L1 | Loss::Quantile => {
            let (quantile, factor) = if loss == Loss::L1 { (0.5, 2.0) } else { (rows.parameter, 1.0) };
            let sign = |residual: f64| factor * (f64::from(residual > 0.0) - quantile);
            let mut sorted: Vec<usize> = used().collect();
            sorted.sort_by(|&a, &b| targets[a].total_cmp(&targets[b]));
            let mut below = 0.0;
            let cut = sorted.into_iter().find(|&row| {
                below += shares[row];
                below >= quantile * total
            });
            let cut = level(cut.map_or(mean, |row| targets[row]), 0.0);
            // The rows at the cut take up what the others leave unbalanced.
            let sum = |rule: &dyn Fn(f64) -> f64| from(cut, rule).iter().sum::<f64>();
            let unbalanced = sum(&|residual| if residual == 0.0 { 0.0 } else { sign(residual) });
            let tie = level(-unbalanced / sum(&|residual| f64::from(residual == 0.0)), 0.0);
            from(cut, &|residual| if residual == 0.0 { tie } else { sign(residual) })
        }
        Loss::Linf => {
            let by_target = |a: &usize, b: &usize| targets[*a].total_cmp(&targets[*b]);
            let (low, high) = (used().min_by(by_target).unwrap_or(0), used().max_by(by_target).unwrap_or(0));
            let at_low = level(0.5, f64::from(-targets[low] > targets[high]));
            let mut slopes = vec![0.0; targets.len()];
            if targets[low] != level(targets[high], 0.0) || targets[high] != level(targets[low], 0.0) {
                slopes[low] += at_low;
                slopes[high] -= 1.0 - at_low;
            }
            slopes
        }
        _ => from(level(mean, 0.0), &|residual| residual),
    }
}

/// The Gram matrix of the unpenalised columns.
struct FreeColumns<'a> {
    rows: &'a WeightedRows,
    columns: Vec<usize>,
    squares: Vector,
}

impl FreeColumns<'_> {
    fn products(&self, slopes: &[f64]) -> Vector {
        self.columns.iter().map(|&column| self.rows.matrix.dot(column, slopes)).collect()
    }

    fn add(&self, factors: &Vector, slopes: &mut [f64]) {
        for (&column, &factor) in self.columns.iter().zip(factors.flat()) {
            self.rows.matrix.add_weighted(column, factor, &self.rows.shares, slopes);
        }
    }

    fn take_out_of(&mut self, slopes: &mut [f64]) {
        let (size, downhill) = (self.columns.len(), -self.products(slopes));
        let limits = CgLimits { steps: 4 * size + 10, tolerance: 1e-8, preconditioned: true };
        let mut factors = Vector::zeros(size);
        // After a breakdown the factors are the last good ones, which will do for a range.
        _ = ConjugateGradient::new(size).solve(self, &downhill, &mut factors, limits);
        self.add(&factors, slopes);
    }
}

impl SymmetricOperator for FreeColumns<'_> {
    fn apply(&mut self, v: &Vector, out: &mut Vector) {
        let mut slopes = vec![0.0; self.rows.shares.len()];
        self.add(v, &mut slopes);
        out.assign(&self.products(&slopes));
    }

    fn precondition(&mut self, r: &Vector, out: &mut Vector) {
        out.assign(r);
        out.zip_mut_with(&self.squares, |entry, square| *entry /= square.max(f64::MIN_POSITIVE));
    }
}
