//! Linear models with a ridge penalty to tune: the plugins `ridge`, `logistic` and `svm`.

mod build;
mod closed_form;
mod direct;
mod evidence;
mod inverse;
mod left_out;
mod model;
mod range;
mod report;
mod robust;
mod settings;

pub(crate) use model::Penalized;
pub(crate) use range::check_counts;
pub(crate) use settings::{huber_threshold, logistic};
