//! Hypergradient estimators, a folder for each family. Reach them by kind, through the registry of `bilevel-core`.
//!
//! A method's file holds its state and its step, under its paper's name. Its keys are in the family's settings.rs,
//! and every step that they leave out comes from `bilevel-solvers`.
//!
//! | Kind | Source |
//! |---|---|
//! | `active-set` | our own combination of projected Newton steps and implicit differentiation |
//! | `aid` | Chen, Kailkhura and Zhou (2023), equation 1 |
//! | `itd` | the same paper's iterative differentiation; the reverse recursion is our reconstruction |
//! | `moreau` (MEHA) | Liu, Liu, Yao, Zeng and Zhang (2024), equations 9 to 13; the constants of its certified steps are our own |
//! | `f2sa` | Kwon et al. (2023), as in section 3.4 of Ma (2024) |
//! | `bome` | B. Liu et al. (2022), as in equations 3.14 to 3.16 of Ma (2024) |
//! | `bvfim` | R. Liu et al. (2021), as in equations 3.11 to 3.13 of Ma (2024); the inner steps are our reconstruction |
//! | `v-pbgd` | Shen and Chen (2023), in our reconstruction |
//! | `darts` | Liu, Simonyan and Yang (2019), in our reconstruction |
//! | `bda` | Liu, Mu, Yuan, Zeng and Zhang (2020), in our reconstruction |
//! | `iaptt` | Liu, Liu, Zeng and Zhang (2021), in our reconstruction |
//! | `soba`, `saba` | Dagréou, Ablin, Vaiter and Moreau (2022); Ma (2024), equation 3.10 |
//! | `ttsa` | Hong, Wai, Wang and Yang (2023); Ma (2024), equation 3.8 |
//! | `stocbio` | Ji, Yang and Liang (2021), in our reconstruction |
//! | `bamm` | Liu, Liu, Yao, Zeng and Zhang (2023), in our reconstruction |
//! | `gaussian-smoothing` | Aghasi and Ghadimi (2024), algorithms 1 and 2; the orthonormal frame is our own |
//! | `support-implicit` | Feng and Simon (2018); Bertrand and others (2022) |
//! | `admm-bda`, `pgm-bda` | Xiao and others (2026), equations 4 to 10 and 12, in our reconstruction |
//! | `vf-idca` | Gao, Ye, Yin, Zeng and Zhang (2022), in our reconstruction |

mod active_set;
mod aggregate;
mod aggregation;
mod aid;
mod itd;
mod moreau;
mod plugin;
mod released;
mod single_loop;
mod smoothing;
mod sparse;
mod unroll;
mod value_function;

pub use active_set::{LowerVerdict, examine_lower};
#[doc(hidden)]
pub use bilevel_solvers::Decay;
pub use released::descend_lower;
#[doc(hidden)]
#[allow(deprecated)]
pub use released::{Pacing, Work, rough_spectrum};
