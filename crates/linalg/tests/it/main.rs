//! The kernels and solvers against plain versions.

mod by_column;
mod design;
mod solvers;
mod stacking;
