//! The numerical floor of `bilevel`: data matrices, the kernels that sweep them, conjugate gradients,
//! extreme eigenvalues and small factorisations.
//!
//! Threads, vector instructions and the workspace's only `unsafe` code stay inside this crate.

mod by_column;
mod cg;
mod cholesky;
mod columns;
mod communicator;
mod design;
mod factor;
mod isa;
mod lanes;
mod matrix;
mod memory;
mod random;
mod spectrum;
mod tile;
mod transpose;
mod updated_cholesky;
mod vector;

pub use by_column::ColumnMatrix;
pub use cg::{Breakdown, CgLimits, CgOutcome, ConjugateGradient, SymmetricOperator};
pub use cholesky::Cholesky;
pub use communicator::{Communicator, SingleProcess};
// Their earlier names.
pub use communicator::{Communicator as Pool, SingleProcess as Alone};
pub use design::{Activation, Design, DesignOptions, HiddenLayer, Precision, Rows, Storage, apply_sigmoid};
pub use factor::{Svd, symmetric_eigenvalues};
pub use isa::Isa;
pub use matrix::{Matrix, Row, SharedMatrix, SparseError, SparseMatrix};
pub use random::Random;
pub use spectrum::{Spectrum, extreme_eigenvalues, preconditioned_eigenvalues};
pub use updated_cholesky::UpdatedCholesky;
pub use vector::{Vector, VectorExt};
