//! The crate as a config sees it: settings and files in, samples or a message out.

mod arrays;
mod arrow;
#[cfg(feature = "fetch")]
mod fetch;
mod frames;
#[cfg(feature = "hdf5")]
mod hdf5;
mod held_out;
mod images;
mod libsvm;
mod memory;
mod named;
mod properties;
mod screening;
mod sheets;
mod spelling;
mod splits;
mod support;
mod transforms;
mod weights;
