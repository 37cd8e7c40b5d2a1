//! Methods for problems with constraints. Reach them by kind, through the registry of `bilevel-core`.
//!
//! ```text
//! minimise over x, y   F(x, y)   with   G(x, y) <= 0   and   y minimising f(x, .) subject to g(x, .) <= 0
//! ```
//!
//! Either level may have equalities. Among lower minimisers the leader picks. A point is feasible if G and g hold
//! and y is a global lower minimiser; the follower does not see G.
//!
//! | Kind | For |
//! |---|---|
//! | `branch-and-bound` | Linear and linear-quadratic problems, with a proof |
//! | `relaxed-kkt` | Small problems of any shape |
//! | `implicit-kkt`, `implicit-sqp` | Large convex lower levels, without and with upper constraints |
//! | `bic-gaffa` | The same without upper constraints, by gradients alone |
//!
//! The driver `joint` runs those that move x themselves.

mod account;
mod exact;
mod gaffa;
mod implicit;
mod joint;
mod lower;
mod model;
mod response;
mod search;
mod solve;

pub use account::{Examination, constraint_table, examine, largest_violation};
