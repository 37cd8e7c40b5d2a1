//! Linear models with a ridge penalty to tune: the plugins `ridge`, `logistic` and `svm`.

mod build;
mod model;
mod range;
mod settings;

pub(crate) use model::Penalized;
pub(crate) use settings::logistic;
