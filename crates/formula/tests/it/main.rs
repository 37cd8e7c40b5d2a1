//! The language as a caller sees it.

mod arrays;
mod derivatives;
mod roots;
mod syntax;

use bilevel_formula::{Formula, Group, ParseError, Scope, Shape};

/// Reads a formula in the numbers `x` and `z` of x, the vector `y` of 3, and the constants `c` and `A`.
fn parse(text: &str) -> Result<Formula, ParseError> {
    let mut scope = Scope::default();
    scope.add_variable("x", Group::X, Shape::Scalar).unwrap();
    scope.add_variable("y", Group::Y, Shape::Vector(3)).unwrap();
    scope.add_variable("z", Group::X, Shape::Scalar).unwrap();
    scope.add_constant("c", Shape::Vector(2), vec![2.0, -1.0]).unwrap();
    scope.add_constant("A", Shape::Matrix(2, 3), vec![1.0, 2.0, 3.0, -1.0, 0.0, 0.5]).unwrap();
    Formula::parse(text, &scope)
}
