//! Penalties that differ by what each model's own training rows say, which no validation row can overfit.
//!
//! A block's factor is `(r + 1 / sqrt(n))^(-1/2)`, where r is the root mean square of its columns' correlations with
//! the target. That is the adaptive lasso from marginal regressions (Huang, Ma and Zhang 2008). The root, and the
//! floor at what chance gives on n rows, are ours: they keep the penalties within a factor of about `n^(1/4)`.

use bilevel_core::Level;
use bilevel_core::structure::{Block, SparseModels};

use super::empty_model;

/// Each model's factor for each block.
pub(super) fn factors(models: &dyn SparseModels, has_intercept: bool) -> Vec<Vec<f64>> {
    let of_model = |model: usize| {
        let (rows, mut pulls) = (models.training(model), vec![0.0; models.model_size()]);
        let slopes = empty_model::slopes(models.loss(), models.penalty(), &rows, has_intercept);
        rows.transposed_product(&slopes, &mut pulls);
        let used = slopes.iter().zip(&rows.shares).filter(|own| *own.1 > 0.0);
        let of_target: f64 = used.map(|(slope, share)| slope * slope / share).sum();
        let squares = rows.matrix.weighted_squares(&rows.shares);
        let chance = (models.rows(Level::Lower, model) as f64).sqrt().recip();
        let of_block = |block: &Block| {
            let most = (of_target * squares[block.columns.clone()].iter().sum::<f64>()).sqrt();
            let correlation = if most > 0.0 { block.norm(&pulls) / most } else { 0.0 };
            (correlation + chance).sqrt().recip()
        };
        models.penalty().blocks.iter().map(of_block).collect()
    };
    (0..models.count()).map(of_model).collect()
}
