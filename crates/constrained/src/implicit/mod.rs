//! Large convex lower levels, differentiated through their active rows.

mod estimator;
mod reduced;
mod sensitivity;
