//! The linear model of a finished run, and its predictions for new rows in a file or in memory.

mod fitted;
mod predictor;
mod scores;

pub use fitted::Model;
pub use predictor::{Predictions, Predictor};
