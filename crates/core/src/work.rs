//! Work that bypasses the counted oracles.

/// What an estimator did on a problem's [`Structure`](crate::structure::Structure), its shards or its own solver, in the oracle calls that it stands for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Work {
    /// Passes over a model's columns for a gradient.
    pub gradients: u64,
    /// Passes over them for a Hessian product or a tangent.
    pub hessian_products: u64,
    /// Products with the mixed second derivative.
    pub cross_products: u64,
    /// Passes of the penalty's proximal map.
    pub proxes: u64,
    /// The rows that all this read. Left at 0, each gradient and product counts as a pass over the training rows of
    /// one model.
    pub samples: u64,
}
