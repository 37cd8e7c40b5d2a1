//! The degree of a formula as a polynomial, read from its tape.

use crate::function::{COPY, Function, NEGATE, NONNEGATIVE, SQUARE};
use crate::tape::{Operation, Step};

/// Upper bounds on a formula's degrees. Each is [`Degree::NONE`] where it is no polynomial as it is written.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Degree {
    /// In x and y together.
    pub total: u8,
    /// In x and y together, of the terms that involve y.
    pub with_y: u8,
    /// In y, with x held fixed.
    pub in_y: u8,
}

impl Degree {
    /// Stands for no polynomial.
    pub const NONE: u8 = u8::MAX;

    pub(crate) fn of_sum(self, other: Self) -> Self {
        Self {
            total: self.total.max(other.total),
            with_y: self.with_y.max(other.with_y),
            in_y: self.in_y.max(other.in_y),
        }
    }

    fn of_product(self, other: Self) -> Self {
        let with_y = |a: Self, b: Self| if a.in_y > 0 { a.with_y.saturating_add(b.total) } else { 0 };
        Self {
            total: self.total.saturating_add(other.total),
            with_y: with_y(self, other).max(with_y(other, self)),
            in_y: self.in_y.saturating_add(other.in_y),
        }
    }

    /// Of any function of it.
    fn of_function(self) -> Self {
        let lost = |degree: u8| if degree > 0 { Self::NONE } else { 0 };
        Self { total: lost(self.total), with_y: lost(self.with_y), in_y: lost(self.in_y) }
    }
}

/// The degree of every entry of a buffer. `values` are those at any point, and give the constants.
pub(crate) fn degrees(steps: &[Step], values: &[f64], [x, y]: [usize; 2]) -> Vec<Degree> {
    let mut degrees = vec![Degree::default(); values.len()];
    degrees[..x].fill(Degree { total: 1, with_y: 0, in_y: 0 });
    degrees[x..x + y].fill(Degree { total: 1, with_y: 1, in_y: 1 });
    // The square of a root is a polynomial only where it cannot be negative.
    let mut is_square = vec![false; values.len()];
    for step in steps {
        for (index, place) in step.out.range().enumerate() {
            let sum_over = |degrees: &[Degree]| {
                degrees[step.group(index)].iter().copied().fold(Degree::default(), Degree::of_sum)
            };
            degrees[place] = match step.operation {
                Operation::Entrywise(function) => {
                    let (a, b) = (step.a.at(index), step.b.at(index));
                    is_square[place] =
                        matches!(function, Function::Unary(unary) if unary.name == SQUARE.name);
                    entrywise(function, [degrees[a], degrees[b]], is_square[a], values[b])
                }
                Operation::Product { inner } => {
                    is_square[place] = step.terms(inner, index).all(|(i, j)| i == j);
                    let terms = step.terms(inner, index).map(|(i, j)| degrees[i].of_product(degrees[j]));
                    terms.fold(Degree::default(), Degree::of_sum)
                }
                Operation::Gather { .. } => degrees[step.source(index)],
                Operation::Sum => sum_over(&degrees),
                Operation::Greatest => sum_over(&degrees).of_function(),
            };
        }
    }
    degrees
}

fn entrywise(function: Function, [a, b]: [Degree; 2], is_square: bool, b_value: f64) -> Degree {
    match function {
        Function::Add | Function::Subtract => a.of_sum(b),
        Function::Multiply => a.of_product(b),
        Function::Divide => a.of_product(b.of_function()),
        Function::Power if b.total == 0 && b_value.fract() == 0.0 && (1.0..=64.0).contains(&b_value) => {
            (1..b_value as usize).fold(a, |power, _| power.of_product(a))
        }
        Function::Unary(unary) if unary.name == SQUARE.name => a.of_product(a),
        Function::Unary(unary) if [COPY.name, NEGATE.name].contains(&unary.name) => a,
        Function::Unary(unary) if unary.name == NONNEGATIVE.name && is_square => a,
        _ => a.of_sum(b).of_function(),
    }
}
