//! A lower level that is a loss of `A y` plus a penalty, laid open for estimators that work on its columns.

pub mod logistic;
mod loss;
mod models;
mod penalty;
mod rows;
mod whole;

pub use loss::Loss;
pub use models::{Gram, SparseModels};
pub use penalty::{Block, Penalty, Strength};
pub use rows::WeightedRows;
pub use whole::{Fold, Structure};
