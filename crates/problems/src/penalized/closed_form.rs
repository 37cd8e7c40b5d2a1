//! Ridge regression in closed form, from products of the data that are made once for all penalties.

use std::sync::OnceLock;

use bilevel_core::Vector;
use bilevel_linalg::Cholesky;
use ndarray::Array2;

use super::inverse::{Kernel, Wide, factor_tall, is_wide, rounding, solved, weighted};
use crate::linear::{EmpiricalRisk, PenalizedRisk, Penalties};

/// What each model's normal equations are made of.
pub(super) enum Products {
    /// A fold's moments are those of all rows less those of the rows that it holds out, or else its own.
    Tall {
        are_differences: bool,
        crosses: Vec<Vector>,
    },
    Wide(Vec<WideRows>),
}

pub(super) struct WideRows {
    /// Times the roots of their shares.
    pub(super) rows: Array2<f64>,
    pub(super) targets: Vector,
}

/// One model's penalties.
pub(super) struct Ridge<'a> {
    pub(super) penalties: &'a [f64],
    free: &'a [usize],
    /// Where the kernel of `shape` is kept. The penalties are `level` times those.
    kernel: &'a OnceLock<Kernel>,
    shape: &'a [f64],
    level: f64,
}

pub(super) struct Fit<'a> {
    pub(super) weights: Vector,
    /// About their relative error.
    pub(super) error: f64,
    inverse: Inverse<'a>,
}

enum Inverse<'a> {
    Tall(Cholesky),
    Wide(Box<Wide<'a>>),
}

impl Products {
    /// `are_differences` says that there are folds, and that each fits on all the rows that it does not hold out.
    pub(super) fn new(risk: &PenalizedRisk, are_differences: bool) -> Self {
        let (whole, folds) = (risk.whole(), &risk.folds);
        if is_wide(whole.len(), whole.columns()) {
            return Self::Wide(folds.train.iter().map(WideRows::new).collect());
        }
        let of_folds =
            if are_differences { &folds.validation[..] } else { &folds.train[..folds.train.len() - 1] };
        let crosses = of_folds.iter().chain([whole]).map(EmpiricalRisk::cross_moments).collect();
        Self::Tall { are_differences, crosses }
    }

    /// Fits a model, unless rounding leaves no factor.
    pub(super) fn fit<'a>(
        &'a self,
        risk: &PenalizedRisk,
        model: usize,
        ridge: &Ridge<'a>,
    ) -> Option<Fit<'a>> {
        let (are_differences, crosses) = match self {
            Self::Tall { are_differences, crosses } => (*are_differences, crosses),
            Self::Wide(all) => {
                let mut wide = ridge.wide(&all[model].rows)?;
                let (weights, error) = (wide.fit(&all[model].targets).0, wide.error);
                return Some(Fit { weights, error, inverse: Inverse::Wide(Box::new(wide)) });
            }
        };
        let (own, whole) = (&risk.folds.train[model], risk.whole());
        let (more, less, [plus, minus], cross) =
            match risk.folds.validation.get(model).filter(|_| are_differences) {
                Some(held_out) => {
                    let parts = [whole, held_out].map(|part| part.total_weight() / own.total_weight());
                    (
                        whole.gram(),
                        held_out.gram(),
                        parts,
                        parts[0] * &crosses[crosses.len() - 1] - parts[1] * &crosses[model],
                    )
                }
                None => (own.gram(), own.gram(), [1.0, 0.0], crosses[model].clone()),
            };
        let gram = |i: usize, j: usize| plus * more[[i, j]] - minus * less[[i, j]];
        let mut factor = factor_tall(own.columns(), gram, ridge.penalties)?;
        let error = rounding(&factor, |i| plus * more[[i, i]]);
        Some(Fit { weights: solved(&mut factor, cross), error, inverse: Inverse::Tall(factor) })
    }
}

impl WideRows {
    pub(super) fn new(risk: &EmpiricalRisk) -> Self {
        let [shares, targets] = risk.shares_and_targets();
        let roots = shares.sqrt();
        Self { rows: weighted(risk.dense_rows(), roots.view()), targets: targets * &roots }
    }
}

impl<'a> Ridge<'a> {
    pub(super) fn wide(&self, rows: &'a Array2<f64>) -> Option<Wide<'a>> {
        Wide::new(rows, self.kernel.get_or_init(|| Kernel::new(rows, self.shape, self.free)), self.level)
    }
}

impl Fit<'_> {
    /// `H^-1 b`, for the penalised weights at least.
    pub(super) fn adjoint(&mut self, b: Vector) -> Vector {
        match &mut self.inverse {
            Inverse::Tall(factor) => solved(factor, b),
            Inverse::Wide(wide) => wide.solve(&b),
        }
    }
}

/// The kernels of all models. Those of one shared penalty are made once, at the first x.
pub(super) struct Kernels {
    /// That x, if it has one entry, and its penalties.
    start: Option<(f64, Vec<f64>)>,
    kept: Vec<OnceLock<Kernel>>,
}

impl Kernels {
    pub(super) fn new(tuned: &Penalties, start: &Vector, count: usize) -> Self {
        let start = (start.len() == 1).then(|| (start[0], tuned.at(start)));
        Self { start, kept: (0..count).map(|_| OnceLock::new()).collect() }
    }

    /// The penalties of a model at x, whose kernel is at `place`, or else is made in `spare`.
    pub(super) fn ridge<'a>(
        &'a self,
        tuned: &'a Penalties,
        (x, all): (&Vector, &'a [f64]),
        [model, place]: [usize; 2],
        spare: &'a OnceLock<Kernel>,
    ) -> Ridge<'a> {
        let penalties = tuned.of_model(all, model);
        let (kernel, shape, level) = match &self.start {
            Some((start, first)) => (&self.kept[place], tuned.of_model(first, model), (x[0] - start).exp()),
            None => (spare, penalties, 1.0),
        };
        Ridge { penalties, free: &tuned.free, kernel, shape, level }
    }
}
