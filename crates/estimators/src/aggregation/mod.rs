//! Methods that differentiate through steps on y which F has a say in, for a lower level with many solutions.

mod bda;
mod iaptt;
mod settings;
