//! Writes the tape as the parser reads: checks shapes, keeps the budget, and works out constant parts at once.

use std::collections::HashMap;
use std::f64::consts::{E, PI};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::mem::discriminant;

use crate::error::unknown;
use crate::function::{COPY, Function, NEGATE, NONNEGATIVE, SQUARE, Unary};
use crate::limits::MOST_OPERATIONS;
use crate::scope::Meaning;
use crate::tape::{Operation, Span, Step};
use crate::value::{ScaledRoot, Value};
use crate::{Group, Scope, Shape};

/// Constants that need no declaration. A declared name hides them.
const BUILT_IN: [(&str, f64); 2] = [("pi", PI), ("e", E)];

/// Longer products of a root are differentiated as they are written.
const MOST_FACTORS: usize = 16;

/// The value of a part of the formula, or what is wrong with that part.
pub(crate) type Built = Result<Value, String>;

fn hash(parts: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    parts.hash(&mut hasher);
    hasher.finish()
}

pub(crate) struct Builder<'s> {
    scope: &'s Scope,
    /// The buffer before any sweep: x, y, and then constants and room for the steps' results.
    pub(crate) values: Vec<f64>,
    pub(crate) steps: Vec<Step>,
    placed: HashMap<&'s str, Value>,
    /// The multiples of roots, by their forms.
    scaled_roots: HashMap<u64, ScaledRoot>,
    operations: usize,
}

impl<'s> Builder<'s> {
    pub(crate) fn new(scope: &'s Scope) -> Self {
        let inputs = scope.sizes.iter().sum();
        Self {
            scope,
            values: vec![0.0; inputs],
            steps: Vec::new(),
            placed: HashMap::new(),
            scaled_roots: HashMap::new(),
            operations: inputs,
        }
    }

    pub(crate) fn number(&mut self, number: f64) -> Built {
        self.constant(Shape::Scalar, &[number])
    }

    pub(crate) fn name(&mut self, name: &str) -> Built {
        let scope = self.scope;
        match scope.names.get_key_value(name) {
            Some((_, &(shape, Meaning::Variable(group, offset)))) => {
                let offset = offset + if group == Group::Y { scope.sizes[0] } else { 0 };
                let uses = [group == Group::X, group == Group::Y];
                Ok(Value { offset, shape, uses, has_kink: false, form: hash(name), square: None })
            }
            Some((name, (shape, Meaning::Constant(entries)))) => {
                if !self.placed.contains_key(name.as_str()) {
                    let value = self.constant(*shape, entries)?;
                    self.placed.insert(name, value);
                }
                Ok(self.placed[name.as_str()])
            }
            None => match BUILT_IN.iter().find(|(known, _)| *known == name) {
                Some(&(_, number)) => self.number(number),
                None => Err(unknown("name", name, scope.names.keys().map(String::as_str))),
            },
        }
    }

    pub(crate) fn is_declared(&self, name: &str) -> bool {
        self.scope.names.contains_key(name)
    }

    /// The number that a value is, if it is one and depends on no variable.
    pub(crate) fn known(&self, value: Value) -> Option<f64> {
        (value.is_constant() && value.shape == Shape::Scalar).then(|| self.values[value.offset])
    }

    pub(crate) fn unary(&mut self, function: &'static Unary, a: Value) -> Built {
        self.entrywise(Function::Unary(function), a, a)
    }

    pub(crate) fn entrywise(&mut self, function: Function, a: Value, b: Value) -> Built {
        let shape = match (a.shape, b.shape) {
            (Shape::Scalar, shape) | (shape, Shape::Scalar) => shape,
            (left, right) if left == right => left,
            _ => {
                let [a, b] = self.broadcast([a, b])?;
                return self.entrywise(function, a, b);
            }
        };
        if let Function::Multiply = function
            && let Some(product) = self.product_of_roots(a, b)
        {
            return product;
        }
        let result = self.apply(Operation::Entrywise(function), a, b, shape)?;
        match function {
            Function::Multiply if self.scaled_root(b).is_some() => {
                self.note_scaling(result, b, (function, a))
            }
            Function::Multiply | Function::Divide => self.note_scaling(result, a, (function, b)),
            Function::Unary(unary) if unary.name == NEGATE.name && self.scaled_root(a).is_some() => {
                let minus_one = self.number(-1.0)?;
                self.note_scaling(result, a, (Function::Multiply, minus_one));
            }
            _ => {}
        }
        Ok(result)
    }

    /// Two values as matrices of one shape. A vector is a row, and a single row or column is repeated, as in NumPy.
    fn broadcast(&mut self, values: [Value; 2]) -> Result<[Value; 2], String> {
        let [left, right] = values.map(|value| value.shape);
        let has_matrix = matches!((left, right), (Shape::Matrix(..), _) | (_, Shape::Matrix(..)));
        let sides = [left, right].map(|shape| match shape {
            Shape::Matrix(rows, columns) => [rows, columns],
            _ => [1, shape.size()],
        });
        let [rows, columns] = [0, 1].map(|axis| sides[0][axis].max(sides[1][axis]));
        if !has_matrix
            || !sides.iter().all(|side| [1, rows].contains(&side[0]) && [1, columns].contains(&side[1]))
        {
            let advice = "; the matrix product is written `@`, and column(v) has an entry for each row";
            return Err(format!(
                "this acts entry by entry, but has {left} and {right}{}",
                if has_matrix { advice } else { "" }
            ));
        }
        let shape = Shape::Matrix(rows, columns);
        let mut spread = |value: Value, [height, width]: [usize; 2]| {
            let strides = [if height > 1 { width } else { 0 }, usize::from(width > 1)];
            if value.shape == shape {
                Ok(value)
            } else {
                self.apply(Operation::Gather { columns, strides }, value, value, shape)
            }
        };
        Ok([spread(values[0], sides[0])?, spread(values[1], sides[1])?])
    }

    pub(crate) fn power(&mut self, base: Value, exponent: Value) -> Built {
        let known = self.known(exponent);
        let power = match (self.scaled_root(base), known) {
            (Some(root), Some(known)) if known >= 2.0 => self.power_of_root(&root, known)?,
            (_, Some(0.5)) => {
                Value { square: Some(base.offset), ..self.entrywise(Function::Power, base, exponent)? }
            }
            (_, Some(2.0)) => self.unary(&SQUARE, base)?,
            _ => self.entrywise(Function::Power, base, exponent)?,
        };
        // Such a power smooths the usual kinks, which are at 0: max(u, 0)^2 has a continuous slope.
        Ok(Value { has_kink: power.has_kink && !known.is_some_and(|known| known > 1.0), ..power })
    }

    /// A vector counts as a row on the left and as a column on the right.
    pub(crate) fn product(&mut self, a: Value, b: Value) -> Built {
        use Shape::{Matrix, Scalar, Vector};
        let (inner, shape) = match (a.shape, b.shape) {
            (Scalar, Scalar) => (1, Scalar),
            (Vector(n), Vector(m)) if n == m => (n, Scalar),
            (Matrix(rows, n), Vector(m)) if n == m => (n, Vector(rows)),
            (Vector(n), Matrix(m, columns)) if n == m => (n, Vector(columns)),
            (Matrix(rows, n), Matrix(m, columns)) if n == m => (n, Matrix(rows, columns)),
            (Scalar, _) | (_, Scalar) => return Err("to multiply by a number, write `*`".to_owned()),
            (left, right) => {
                return Err(format!("the sizes of this product do not fit: {left} times {right}"));
            }
        };
        self.spend(shape.size().saturating_mul(inner))?;
        self.apply(Operation::Product { inner }, a, b, shape)
    }

    pub(crate) fn transpose(&mut self, a: Value) -> Built {
        match a.shape {
            Shape::Matrix(rows, columns) => self.apply(
                Operation::Gather { columns: rows, strides: [1, columns] },
                a,
                a,
                Shape::Matrix(columns, rows),
            ),
            _ => Ok(a),
        }
    }

    /// Over all entries for a number, or over each row for a vector.
    pub(crate) fn reduce(&mut self, operation: Operation, a: Value, shape: Shape) -> Built {
        self.spend(a.shape.size())?;
        self.apply(operation, a, a, shape)
    }

    /// A vector as a matrix of one column. Nothing is copied.
    pub(crate) fn column(a: Value) -> Built {
        match a.shape {
            Shape::Matrix(..) => Err(format!("`column` takes a vector, but this is {}", a.shape)),
            shape => Ok(Value { shape: Shape::Matrix(shape.size(), 1), form: hash((a.form, "column")), ..a }),
        }
    }

    /// Numbers make a vector, and vectors make the rows of a matrix.
    pub(crate) fn stack(&mut self, parts: &[Value]) -> Built {
        let shape = match parts.first().map(|first| first.shape) {
            Some(own) if parts.iter().any(|part| part.shape != own) => None,
            Some(Shape::Scalar) => Some(Shape::Vector(parts.len())),
            Some(Shape::Vector(columns)) => Some(Shape::Matrix(parts.len(), columns)),
            _ => None,
        };
        let whole = self.allocate(shape.ok_or("a list must hold numbers, or vectors of one size")?, parts)?;
        for (index, part) in parts.iter().enumerate() {
            let a = part.span();
            let out = Span { offset: whole.offset + index * a.size, ..a };
            self.record(
                Step { operation: Operation::Entrywise(Function::Unary(&COPY)), a, b: a, out },
                whole,
            )?;
        }
        Ok(whole)
    }

    /// One entry or row, or those from `first` to `last`, counted from 1. Nothing is copied.
    pub(crate) fn select(&self, whole: Value, first: Value, last: Option<Value>) -> Built {
        let (count, part) = match whole.shape {
            Shape::Scalar => return Err("this is a number, so it has no entries to choose from".to_owned()),
            Shape::Vector(size) => (size, Shape::Scalar),
            Shape::Matrix(rows, columns) => (rows, Shape::Vector(columns)),
        };
        let index = |value: Value, least: usize| match self.known(value) {
            Some(index) if index.fract() == 0.0 && (least as f64..=count as f64).contains(&index) => {
                Ok(index as usize)
            }
            Some(index) => {
                Err(format!("this index must be a whole number from {least} to {count}, but is {index:?}"))
            }
            None => Err("an index must be one number that depends on no variable".to_owned()),
        };
        let first = index(first, 1)?;
        let shape = match (last.map(|last| index(last, first)).transpose()?, part) {
            (None, _) => part,
            (Some(last), Shape::Vector(columns)) => Shape::Matrix(last - first + 1, columns),
            (Some(last), _) => Shape::Vector(last - first + 1),
        };
        let skipped = (first - 1) * part.size();
        Ok(Value {
            offset: whole.offset + skipped,
            shape,
            form: hash((whole.form, skipped, shape.size())),
            square: whole.square.map(|at| at + skipped),
            ..whole
        })
    }

    fn constant(&mut self, shape: Shape, entries: &[f64]) -> Built {
        let value = self.allocate(shape, &[])?;
        self.values[value.span().range()].copy_from_slice(entries);
        let form = entries.iter().fold(value.form, |form, entry| hash((form, entry.to_bits())));
        Ok(Value { form, ..value })
    }

    fn apply(&mut self, operation: Operation, a: Value, b: Value, shape: Shape) -> Built {
        let result = self.allocate(shape, &[a, b])?;
        self.record(Step { operation, a: a.span(), b: b.span(), out: result.span() }, result)?;
        let function = match operation {
            Operation::Entrywise(Function::Unary(unary)) => hash(unary.name),
            Operation::Entrywise(function) => hash(discriminant(&function)),
            Operation::Gather { strides, .. } => hash(strides),
            _ => 0,
        };
        Ok(Value { form: hash((result.form, discriminant(&operation), function)), ..result })
    }

    fn record(&mut self, step: Step, result: Value) -> Result<(), String> {
        if !result.is_constant() {
            self.steps.push(step);
            return Ok(());
        }
        step.forward(&mut self.values);
        match self.values[step.out.range()].iter().find(|entry| !entry.is_finite()) {
            Some(entry) => Err(format!("this gives {entry}, whatever the variables are; check its operands")),
            None => Ok(()),
        }
    }

    fn allocate(&mut self, shape: Shape, operands: &[Value]) -> Built {
        self.spend(shape.size())?;
        let offset = self.values.len();
        self.values.resize(offset + shape.size(), 0.0);
        let uses = [0, 1].map(|group| operands.iter().any(|operand| operand.uses[group]));
        Ok(Value {
            offset,
            shape,
            uses,
            has_kink: operands.iter().any(|operand| operand.has_kink),
            form: operands.iter().fold(hash(shape.to_string()), |form, operand| hash((form, operand.form))),
            square: None,
        })
    }

    fn spend(&mut self, operations: usize) -> Result<(), String> {
        self.operations = self.operations.saturating_add(operations);
        if self.operations > MOST_OPERATIONS {
            return Err(format!(
                "a formula may take {MOST_OPERATIONS} operations, and this part goes beyond that; write \
                 A @ (B @ v) for A @ B @ v, or write the problem in Rust"
            ));
        }
        Ok(())
    }
}

/// Squares of roots. A norm has no slope at 0 but its square has a curvature, which the chain rule would lose there.
impl Builder<'_> {
    fn scaled_root(&self, value: Value) -> Option<ScaledRoot> {
        match value.square {
            Some(square) => Some(ScaledRoot { root: value, square, factors: Vec::new() }),
            None => self.scaled_roots.get(&value.form).cloned(),
        }
    }

    /// Notes that `result` is `value` times or over `factor`.
    fn note_scaling(&mut self, result: Value, value: Value, factor: (Function, Value)) {
        if let Some(mut scaled) = self.scaled_root(value).filter(|scaled| scaled.factors.len() < MOST_FACTORS)
        {
            scaled.factors.push(factor);
            self.scaled_roots.insert(result.form, scaled);
        }
    }

    /// `a * b` without their root, if both have the same one.
    fn product_of_roots(&mut self, a: Value, b: Value) -> Option<Built> {
        let (a, b) =
            self.scaled_root(a).zip(self.scaled_root(b)).filter(|(a, b)| a.root.form == b.root.form)?;
        let mut factors = a.factors.iter().chain(&b.factors);
        Some(self.square(&a).and_then(|square| {
            factors.try_fold(square, |product, &(function, factor)| self.entrywise(function, product, factor))
        }))
    }

    /// A power of 2 or more, without the root.
    fn power_of_root(&mut self, base: &ScaledRoot, exponent: f64) -> Built {
        let (square, half) = (self.square(base)?, self.number(exponent / 2.0)?);
        let power = self.entrywise(Function::Power, square, half)?;
        if base.factors.is_empty() {
            return Ok(power);
        }
        let (mut scale, exponent) = (self.number(1.0)?, self.number(exponent)?);
        for &(function, factor) in &base.factors {
            scale = self.entrywise(function, scale, factor)?;
        }
        let scale = self.power(scale, exponent)?;
        self.entrywise(Function::Multiply, scale, power)
    }

    /// The root's square, which is undefined where the root is.
    fn square(&mut self, &ScaledRoot { root, square, .. }: &ScaledRoot) -> Built {
        self.unary(&NONNEGATIVE, Value { offset: square, square: None, has_kink: false, ..root })
    }
}
