//! Methods that move y, and an adjoint if they have one, only a little for each move of x. Most work on minibatches.

mod bamm;
mod depths;
mod saba;
mod settings;
mod soba;
mod stocbio;
mod table;
mod ttsa;
