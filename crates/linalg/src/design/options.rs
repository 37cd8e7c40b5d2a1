//! How a design is to be laid out.

use super::activation::Activation;
use crate::Isa;

/// Above this share of non-zero entries the dense kernels are the faster (see the `kernels` benchmark).
const DENSE_ABOVE: f64 = 0.4;

/// The float type in which products are computed. Arguments and results are `f64` either way.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Precision {
    /// Single precision.
    F32,
    /// Double precision.
    #[default]
    F64,
}

/// How a [`Design`](super::Design) holds its rows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Storage {
    /// Every entry.
    Dense,
    /// The non-zero entries of each row.
    Compressed,
}

impl Storage {
    /// The faster storage for a matrix with `nonzeros` among `all` of its entries.
    pub fn by_density(nonzeros: usize, all: usize) -> Self {
        if nonzeros as f64 > DENSE_ABOVE * all as f64 { Self::Dense } else { Self::Compressed }
    }
}

/// A layer of units between a [`Design`](super::Design)'s columns and its scores.
///
/// The weights are then a table of columns by units, followed by one of units by outputs, to which an intercept adds
/// a last row. Pulling back gives the gradient in all of them.
#[derive(Clone, Copy, Debug)]
pub struct HiddenLayer {
    pub(super) units: usize,
    pub(super) activation: Activation,
}

impl HiddenLayer {
    /// A layer of one unit or more.
    pub fn new(units: usize, activation: Activation) -> Self {
        assert!(units > 0, "a layer needs a unit");
        Self { units, activation }
    }
}

/// How to build a [`Design`](super::Design).
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct DesignOptions {
    /// The number of scores that the model gives each row.
    pub outputs: usize,
    /// Whether to append a column of ones.
    pub intercept: bool,
    /// The float type of the products.
    pub precision: Precision,
    /// The storage; `None` picks it by density.
    pub storage: Option<Storage>,
    /// The instruction set.
    pub isa: Isa,
    /// The hidden layer, for a model that is not linear.
    pub hidden: Option<HiddenLayer>,
}

impl DesignOptions {
    /// Double precision with no intercept, on the fastest storage and instruction set.
    pub fn new(outputs: usize) -> Self {
        Self {
            outputs,
            intercept: false,
            precision: Precision::F64,
            storage: None,
            isa: Isa::best(),
            hidden: None,
        }
    }
}
