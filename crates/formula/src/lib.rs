//! Formulas in two groups of variables, x and y, with exact derivatives.
//!
//! Text is compiled to a tape of operations on whole arrays. A sweep forwards gives the value and a sweep back
//! the gradient; the same two sweeps over dual numbers give a product with the Hessian. So each costs a fixed
//! multiple of the formula itself, however many variables it has.
//!
//! ```
//! use bilevel_formula::{Formula, Group, Scope, Shape};
//!
//! let mut scope = Scope::default();
//! scope.add_variable("price", Group::X, Shape::Scalar)?;
//! scope.add_variable("q", Group::Y, Shape::Vector(2))?;
//! let formula = Formula::parse("dot(q, q) / 2 - price * sum(q)", &scope)?;
//!
//! let mut gradient = [0.0; 2];
//! let value = formula.gradient(Group::Y, &[1.0], &[3.0, 5.0], &mut gradient);
//! assert_eq!((value, gradient), (9.0, [2.0, 4.0]));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod builder;
mod calls;
mod degree;
mod error;
mod formula;
mod function;
mod lexer;
mod limits;
mod number;
mod parser;
mod scope;
mod tape;
mod value;

pub use degree::Degree;
pub use error::{NameError, ParseError};
pub use formula::{Constraint, Formula};
pub use limits::{MOST_CHARACTERS, MOST_DEPTH, MOST_OPERATIONS};
pub use scope::{Group, Scope, Shape};
