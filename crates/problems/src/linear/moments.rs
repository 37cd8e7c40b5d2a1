//! A risk's data as dense matrices, for solvers that factor.

use std::borrow::Cow;

use bilevel_core::{Vector, VectorExt};
use ndarray::{Array2, Axis};

use super::loss::Loss;
use super::risk::EmpiricalRisk;

impl EmpiricalRisk {
    /// `A' diag(shares) b`, for one output.
    pub(crate) fn cross_moments(&self) -> Vector {
        let (own, mut sums) = (self.selection.listed(), Vector::zeros(self.columns()));
        self.design.pull_back(own.rows(), &vec![0.0; self.columns()], sums.flat_mut(), |i, scores| {
            scores[0] = own.shares[i] * own.targets[i];
            0.0
        });
        sums
    }

    /// The chosen rows, with the intercept's column.
    pub(crate) fn dense_rows(&self) -> Array2<f64> {
        self.design.dense_rows(self.selection.listed().rows())
    }

    /// Each row's share and its target.
    pub(crate) fn shares_and_targets(&self) -> [Vector; 2] {
        let own = self.selection.listed();
        [own.shares.clone().into(), own.targets.clone().into()]
    }

    /// For each row and output, the share times the loss's second derivative in that score.
    pub(crate) fn curvatures(&self, residuals: &[f64]) -> Array2<f64> {
        let own = self.selection.listed();
        Array2::from_shape_fn((self.len(), self.outputs()), |(i, output)| {
            own.shares[i] * self.loss.curvature(self.of_row(residuals, i), own.targets[i], output)
        })
    }

    /// The diagonal blocks of the Hessian, one for each output. Rows that curve one by less than a `negligible` share
    /// of the mean are left out of it.
    pub(crate) fn curved_grams(&self, residuals: &[f64], negligible: f64) -> Cow<'_, [Array2<f64>]> {
        if self.loss == Loss::Squared {
            return Cow::Borrowed(std::slice::from_ref(self.gram()));
        }
        let (own, mut curvatures) = (self.selection.listed(), self.curvatures(residuals));
        for mut of_output in curvatures.axis_iter_mut(Axis(1)).filter(|_| negligible > 0.0) {
            let least = negligible * self.design.sum_over(own.rows(), |i| of_output[i]) / self.len() as f64;
            of_output.mapv_inplace(|curvature| if curvature < least { 0.0 } else { curvature });
        }
        self.design.grams(own.rows(), self.outputs(), |i, output| curvatures[[i, output]]).into()
    }
}
