//! Problem plugins. Reach them by kind, through the registry of `bilevel-core`.
//!
//! | Kind | Source |
//! |---|---|
//! | `hyper-cleaning` | Chen, Kailkhura and Zhou (2023), equation 9; with a network, equation 24 of Liu et al. (2024) |
//! | `ridge`, `logistic` | Pedregosa (2016) |
//! | `merely-convex`, `sine`, `toy-lasso`, `strongly-convex` | Liu, Liu, Yao, Zeng and Zhang (2024), equations 16, 17, 18 and 22 |
//! | `pricing` | our own instance of section 2.1 of Ma (2024) |
//! | `formula`, `command`, and [`Closures`] | the user's own |
//! | `svm` | Ma (2024), equation 2.2, with the hinge rounded off |
//! | `lasso`, `weighted-lasso`, `sparse-logistic` | Bertrand and others (2022) |
//! | `elastic-net` | Xiao and others (2026), equations 26 and 27 |
//! | `group-lasso` | Liu and others (2024), equation 19 |
//! | `quadratic`, `log-cosh` | our own test families, with known constants |
//! | `noisy` | our own test family, which offers only noisy values |
//! | `hyper-representation` | Ma (2024), section 2.3; the linear instance is our own |

mod cleaning;
mod family;
mod linear;
mod own;
mod penalized;
mod representation;
mod sparse;
mod toys;

#[doc(hidden)]
pub use linear::Centring;
pub use own::{Closures, Constrained, Constraint, Function};
#[doc(hidden)]
pub use own::{PRECONDITIONED_ENTRIES, Scaled, hints, sampled_convexity};
