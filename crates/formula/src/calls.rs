//! What each function name stands for.

use crate::Shape;
use crate::builder::{Builder, Built};
use crate::error::unknown;
use crate::function::{ABS, EXP, Function, LOG, NAMED, NEGATE, SQRT, SQUARE};
use crate::tape::Operation;
use crate::value::Value;

const WITH_AXIS: &str = "one argument, or a matrix and an axis";

/// The functions that are not applied entry by entry to one argument, with the arguments that each takes.
const OTHERS: [(&str, &str); 10] = [
    ("sum", WITH_AXIS),
    ("mean", WITH_AXIS),
    ("norm", "one argument, and is Euclidean; write the 1-norm as sum(abs(v))"),
    ("logsumexp", WITH_AXIS),
    ("column", "one argument"),
    ("transpose", "one argument"),
    ("dot", "two arguments"),
    ("pow", "two arguments"),
    ("min", "one argument or more"),
    ("max", "one argument or more"),
];

pub(crate) fn function_names() -> impl Iterator<Item = &'static str> {
    NAMED.iter().map(|function| function.name).chain(OTHERS.map(|(name, _)| name))
}

impl Builder<'_> {
    pub(crate) fn call(&mut self, name: &str, arguments: &[Value]) -> Built {
        let entrywise = NAMED.iter().find(|function| function.name == name);
        match (name, arguments, entrywise) {
            ("abs", &[a], _) => {
                let square = if a.is_constant() { None } else { Some(self.unary(&SQUARE, a)?.offset) };
                Ok(Value { square, ..self.unary(&ABS, a)?.kinked() })
            }
            ("sqrt", &[a], _) => Ok(Value { square: Some(a.offset), ..self.unary(&SQRT, a)? }),
            (_, &[a], Some(function)) => self.unary(function, a),
            ("sum" | "mean" | "logsumexp", &[a], _) => self.total(name, a, Shape::Scalar),
            ("sum" | "mean" | "logsumexp", &[a, axis], _) => match (a.shape, self.known(axis)) {
                (Shape::Matrix(rows, _), Some(2.0)) => self.total(name, a, Shape::Vector(rows)),
                (Shape::Matrix(_, columns), Some(1.0)) => {
                    let turned = self.transpose(a)?;
                    self.total(name, turned, Shape::Vector(columns))
                }
                (Shape::Matrix(..), _) => {
                    Err("the axis must be 1, for a number from each column, or 2, for one from each row"
                        .to_owned())
                }
                (shape, _) => Err(format!("`{name}` takes {WITH_AXIS}, but this is {shape}")),
            },
            ("column", &[a], _) => Self::column(a),
            ("norm", &[a], _) => {
                let flat = Value { shape: Shape::Vector(a.shape.size()), ..a };
                let square = self.product(flat, flat)?;
                Ok(Value { square: Some(square.offset), ..self.unary(&SQRT, square)?.kinked() })
            }
            ("transpose", &[a], _) => self.transpose(a),
            ("dot", &[a, b], _) => self.product(a, b),
            ("pow", &[a, b], _) => self.power(a, b),
            ("max", [first, rest @ ..], _) => self.greatest(*first, rest),
            ("min", [_, ..], _) => {
                let negated: Vec<_> =
                    arguments.iter().map(|&a| self.unary(&NEGATE, a)).collect::<Result<_, _>>()?;
                let greatest = self.greatest(negated[0], &negated[1..])?;
                self.unary(&NEGATE, greatest)
            }
            _ => Err(match OTHERS.iter().find(|(known, _)| *known == name) {
                Some((_, takes)) => format!("`{name}` takes {takes}"),
                None if entrywise.is_some() => format!("`{name}` takes one argument"),
                None if self.is_declared(name) => {
                    format!(
                        "`{name}` is not a function; write {name} * (...) for a product, or {name}[1] for an entry"
                    )
                }
                None => unknown("function", name, function_names()),
            }),
        }
    }

    /// The greatest entry of one argument, or the greatest of several, entry by entry.
    fn greatest(&mut self, first: Value, rest: &[Value]) -> Built {
        let greatest = match rest {
            [] => self.reduce(Operation::Greatest, first, Shape::Scalar),
            _ => rest.iter().try_fold(first, |a, &b| self.entrywise(Function::Max, a, b)),
        };
        greatest.map(Value::kinked)
    }

    /// The named reduction of all entries to a number, or of each row to an entry of a vector.
    fn total(&mut self, name: &str, a: Value, shape: Shape) -> Built {
        match name {
            "sum" => self.reduce(Operation::Sum, a, shape),
            "mean" => {
                let sum = self.reduce(Operation::Sum, a, shape)?;
                let count = self.number((a.shape.size() / shape.size()) as f64)?;
                self.entrywise(Function::Divide, sum, count)
            }
            _ => self.log_sum_exp(a, shape),
        }
    }

    /// The greatest entry is taken out first, so that nothing overflows.
    fn log_sum_exp(&mut self, a: Value, shape: Shape) -> Built {
        let greatest = self.reduce(Operation::Greatest, a, shape)?;
        let of_rows = if shape == Shape::Scalar { greatest } else { Self::column(greatest)? };
        let shifted = self.entrywise(Function::Subtract, a, of_rows)?;
        let powers = self.unary(&EXP, shifted)?;
        let sum = self.reduce(Operation::Sum, powers, shape)?;
        let log = self.unary(&LOG, sum)?;
        self.entrywise(Function::Add, greatest, log)
    }
}
