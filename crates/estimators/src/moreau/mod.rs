//! The Moreau-envelope method.

mod certified;
mod meha;
mod settings;
