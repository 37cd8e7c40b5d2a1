//! Penalties on blocks of coefficients: the lasso, the elastic net and the group lasso.

use std::ops::Range;

use bilevel_linalg::Vector;

/// Neighbouring coefficients that are penalised by their Euclidean norm.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Block {
    /// Their places in a model.
    pub columns: Range<usize>,
    /// The entry of x that sets their penalty. An intercept has none, and no ridge term either.
    pub owner: Option<usize>,
    /// A fixed factor on that penalty.
    pub weight: f64,
    /// Whether it is a single coefficient that may not fall below 0.
    #[doc(hidden)]
    pub is_nonnegative: bool,
}

impl Block {
    /// A block with the weight 1.
    pub fn new(columns: Range<usize>, owner: Option<usize>) -> Self {
        Self { columns, owner, weight: 1.0, is_nonnegative: false }
    }

    /// The dot product of this block's parts of two models.
    pub fn dot(&self, left: &[f64], right: &[f64]) -> f64 {
        self.columns.clone().map(|column| left[column] * right[column]).sum()
    }

    /// The norm of this block's part of a model.
    pub fn norm(&self, y: &[f64]) -> f64 {
        if self.columns.len() == 1 { y[self.columns.start].abs() } else { self.dot(y, y).sqrt() }
    }

    /// The norm of the part of a gradient that could move this block away from 0.
    #[doc(hidden)]
    pub fn pull(&self, gradient: &[f64]) -> f64 {
        if self.is_nonnegative && gradient[self.columns.start] > 0.0 { 0.0 } else { self.norm(gradient) }
    }

    /// The allowed value that is nearest to one of its coefficients.
    #[doc(hidden)]
    pub fn allowed(&self, coefficient: f64) -> f64 {
        if self.is_nonnegative && coefficient < 0.0 { 0.0 } else { coefficient }
    }
}

/// The penalty of one block at one x: `l1 |y| + l2 |y|^2 / 2`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Strength {
    /// The factor on the norm.
    pub l1: f64,
    /// The factor on half its square.
    pub l2: f64,
}

impl Strength {
    /// The penalty of a block with this norm.
    pub fn value(self, norm: f64) -> f64 {
        (self.l1 + self.l2 * norm / 2.0) * norm
    }

    /// The k for which `k p` minimises `penalty(u) + curvature |u|^2 / 2 - p . u`, where `pull` is `|p|`.
    pub fn shrinkage(self, curvature: f64, pull: f64) -> f64 {
        if pull <= self.l1 { 0.0 } else { (pull - self.l1) / pull / (curvature + self.l2) }
    }
}

/// `sum over blocks of weight exp(x[owner]) |y_block| + exp(x[ridge]) |y_block|^2 / 2`.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Penalty {
    /// Blocks that cover a model, in order.
    pub blocks: Vec<Block>,
    /// The entry of x that sets the ridge term, if there is one.
    pub ridge: Option<usize>,
    /// A fixed factor on the ridge term, which is 1 unless that shares its entry of x with the blocks.
    #[doc(hidden)]
    pub ridge_weight: f64,
}

impl Penalty {
    /// Gathers the parts.
    pub fn new(blocks: Vec<Block>, ridge: Option<usize>) -> Self {
        Self { blocks, ridge, ridge_weight: 1.0 }
    }

    /// Each block's penalty at x.
    pub fn strengths(&self, x: &Vector) -> impl Iterator<Item = Strength> {
        let l2 = self.ridge.map_or(0.0, |ridge| self.ridge_weight * x[ridge].exp());
        let strength = move |weight: f64, owner: usize| Strength { l1: weight * x[owner].exp(), l2 };
        self.blocks.iter().map(move |block| {
            block.owner.map_or_else(Strength::default, |owner| strength(block.weight, owner))
        })
    }

    /// Adds the gradient in x of `v . (the penalty's gradient in y)`, over the blocks where y is not 0.
    pub fn add_cross_product(&self, strengths: &[Strength], y: &[f64], v: &[f64], out: &mut Vector) {
        for (block, strength) in self.blocks.iter().zip(strengths) {
            let norm = block.norm(y);
            if let Some(owner) = block.owner.filter(|_| norm > 0.0) {
                let along = block.dot(y, v);
                out[owner] += strength.l1 * (along / norm);
                if let Some(ridge) = self.ridge {
                    out[ridge] += strength.l2 * along;
                }
            }
        }
    }
}
