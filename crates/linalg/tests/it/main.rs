//! The kernels and solvers against plain versions.

mod by_column;
mod design;
mod factors;
mod solvers;
mod stacking;
