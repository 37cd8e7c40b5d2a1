//! A factor of a penalised risk's Hessian for each output. For one output that is the whole Hessian.

use bilevel_linalg::Cholesky;
use ndarray::{ArrayViewMut2, Axis, s};

use super::hessian::Hessian;

/// Added to the diagonal, relative to it, so that collinear columns under a tiny penalty still factor.
const JITTER: f64 = 1e-13;
/// With several outputs, a row that curves one by less than this share of the mean is left out of its block.
const NEGLIGIBLE: f64 = 1e-2;
/// What all classes have in common is curved by the penalty alone. A smaller one would blow up rounding errors.
const LEAST_COMMON: f64 = 1e-6;

pub(super) struct Blocks {
    factors: Vec<Cholesky>,
    /// For each column, the curvature of what all classes have in common, where there are several.
    common: Vec<f64>,
}

impl Blocks {
    /// Those of a Hessian whose `held` weights take no part, unless rounding leaves one that is not positive definite.
    pub(super) fn new(hessian: &Hessian<'_>, held: &[bool]) -> Option<Self> {
        let (risk, outputs) = (hessian.risk, hessian.risk.outputs());
        let grams = risk.curved_grams(&hessian.residuals, if outputs > 1 { NEGLIGIBLE } else { 0.0 });
        let [gauge, anchor] = risk.anchor_curvatures();
        let extra =
            |column: usize, output: usize| hessian.penalty(column * outputs + output).unwrap_or(anchor);
        let factor = |(output, gram): (usize, &ndarray::Array2<f64>)| {
            let is_held = |column: usize| held.get(column * outputs + output) == Some(&true);
            let mut factor = Cholesky::new(risk.columns());
            let entry = |i: usize, j: usize| match i == j {
                true => gram[[i, i]] * (1.0 + JITTER) + extra(i, output),
                false if is_held(i) || is_held(j) => 0.0,
                false => gram[[j, i]],
            };
            factor.factor(entry).then_some(factor)
        };
        let common = |column: usize| {
            let each = (0..outputs).map(|output| hessian.penalty(column * outputs + output).unwrap_or(gauge));
            (each.sum::<f64>() / outputs as f64).max(LEAST_COMMON)
        };
        Some(Self {
            factors: grams.iter().enumerate().map(factor).collect::<Option<_>>()?,
            common: (0..risk.columns()).filter(|_| outputs > 1).map(common).collect(),
        })
    }

    /// Multiplies a table of columns by outputs by the inverse.
    pub(super) fn solve(&mut self, table: &mut [f64]) {
        let outputs = self.factors.len();
        let mut table =
            ArrayViewMut2::from_shape((table.len() / outputs, outputs), table).expect("rows are whole");
        if outputs == 1 {
            return self.factors[0].solve(table);
        }
        // The loss ignores what the classes have in common, so that part is taken out and solved alone.
        let means = |table: &ArrayViewMut2<'_, f64>| table.sum_axis(Axis(1)) / outputs as f64;
        let common = means(&table);
        table -= &common.view().insert_axis(Axis(1));
        for (output, factor) in self.factors.iter_mut().enumerate() {
            factor.solve(table.slice_mut(s![.., output..=output]));
        }
        let change = common / ndarray::aview1(&self.common) - means(&table);
        table += &change.insert_axis(Axis(1));
    }
}
