//! Methods that replace the lower problem by the constraint `f(x, y) <= min of f(x, .)` (Ma 2024, equation 3.3).

mod barrier;
mod bome;
mod bvfim;
mod f2sa;
mod settings;
mod v_pbgd;
