//! Methods that differentiate through steps on y.

mod bio_itd;
mod darts;
mod length;
mod settings;
