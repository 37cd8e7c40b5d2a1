//! A compiled formula, and the sweeps that give its value and derivatives.

use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use crate::builder::Builder;
use crate::degree::{Degree, degrees};
use crate::number::{Dual, Number};
use crate::tape::Step;
use crate::value::Value;
use crate::{Group, ParseError, Scope, Shape, parser};

/// A formula that is ready to be evaluated, from any number of threads.
///
/// Where its value is NaN, so are its derivatives. Each method panics if a slice is not of its group's size.
#[derive(Debug)]
pub struct Formula {
    steps: Vec<Step>,
    initial: Vec<f64>,
    sizes: [usize; 2],
    result: Value,
    real: Pool<f64>,
    dual: Pool<Dual>,
}

/// Buffers that are lent to one evaluation at a time, so that none allocates after the first.
type Pool<N> = Mutex<Vec<Buffers<N>>>;

#[derive(Debug)]
struct Buffers<N> {
    values: Vec<N>,
    adjoints: Vec<N>,
}

/// Two formulas joined by `<=`, `>=` or `==`, which compare entry by entry.
#[derive(Debug)]
#[non_exhaustive]
pub struct Constraint {
    /// The difference of the two sides, which must be at most 0.
    pub formula: Formula,
    /// Whether it must be 0.
    pub is_equality: bool,
}

impl Constraint {
    /// Compiles text over the names of a scope.
    pub fn parse(text: &str, scope: &Scope) -> Result<Self, ParseError> {
        let mut builder = Builder::new(scope);
        let (result, is_equality) = parser::parse_constraint(text, &mut builder)?;
        Ok(Self { formula: Formula::new(builder, scope, result), is_equality })
    }
}

impl Formula {
    /// Compiles text over the names of a scope.
    pub fn parse(text: &str, scope: &Scope) -> Result<Self, ParseError> {
        let mut builder = Builder::new(scope);
        let result = parser::parse(text, &mut builder)?;
        Ok(Self::new(builder, scope, result))
    }

    fn new(Builder { steps, values: initial, .. }: Builder<'_>, scope: &Scope, result: Value) -> Self {
        Self { steps, initial, sizes: scope.sizes, result, real: Pool::default(), dual: Pool::default() }
    }

    /// The shape of its result.
    pub fn shape(&self) -> Shape {
        self.result.shape
    }

    /// Whether it names a variable of a group.
    pub fn uses(&self, group: Group) -> bool {
        self.result.uses[group as usize]
    }

    /// Whether it applies `abs`, `norm`, `min` or `max` to y, so that its slope in y may jump.
    pub fn has_kink_in_y(&self) -> bool {
        self.result.has_kink
    }

    /// The greatest degree of its entries. It costs as much as an evaluation.
    pub fn degree(&self) -> Degree {
        let mut values = self.initial.clone();
        self.steps.iter().for_each(|step| step.forward(&mut values));
        let degrees = degrees(&self.steps, &values, self.sizes);
        degrees[self.result.span().range()].iter().copied().fold(Degree::default(), Degree::of_sum)
    }

    /// The value of a formula whose result is a number.
    pub fn value(&self, x: &[f64], y: &[f64]) -> f64 {
        self.evaluate(x, y, |entries| entries[0])
    }

    /// Shows the entries of the result to `read`.
    pub fn evaluate<T>(&self, x: &[f64], y: &[f64], read: impl FnOnce(&[f64]) -> T) -> T {
        self.at(&self.real, x, y, |buffers| {
            self.forward(buffers);
            read(&buffers.values[self.result.span().range()])
        })
    }

    /// Writes the gradient in one group of a formula whose result is a number, and returns that number.
    pub fn gradient(&self, group: Group, x: &[f64], y: &[f64], out: &mut [f64]) -> f64 {
        self.weighted_gradient(group, x, y, |_| 1.0, out)
    }

    /// As [`gradient`](Self::gradient), for the sum of the result's entries, each times the `weight` of its index.
    pub fn weighted_gradient(
        &self,
        group: Group,
        x: &[f64],
        y: &[f64],
        weight: impl Fn(usize) -> f64,
        out: &mut [f64],
    ) -> f64 {
        self.at(&self.real, x, y, |buffers| {
            let value = self.differentiate(buffers, weight);
            out.copy_from_slice(&buffers.adjoints[self.inputs(group)]);
            value
        })
    }

    /// Writes the derivative of the gradient in one group as y moves along `v`.
    pub fn second_product(&self, group: Group, x: &[f64], y: &[f64], v: &[f64], out: &mut [f64]) {
        assert_eq!([v.len(), out.len()], [y.len(), self.sizes[group as usize]], "the sizes fit the scope");
        self.at(&self.dual, x, y, |buffers| {
            buffers.values[self.inputs(Group::Y)].iter_mut().zip(v).for_each(|(y, &v)| y.tangent = v);
            self.differentiate(buffers, |_| 1.0);
            out.iter_mut()
                .zip(&buffers.adjoints[self.inputs(group)])
                .for_each(|(out, dual)| *out = dual.tangent);
        });
    }

    /// Writes the gradient in x and then y of the sum of the result's entries, each times its weight.
    pub fn joint_gradient(&self, x: &[f64], y: &[f64], weights: &[f64], out: &mut [f64]) {
        self.at(&self.real, x, y, |buffers| {
            self.differentiate(buffers, |index| weights[index]);
            out.copy_from_slice(&buffers.adjoints[..x.len() + y.len()]);
        });
    }

    /// Writes the derivative of that gradient as y moves along `v`.
    pub fn joint_second_product(&self, x: &[f64], y: &[f64], weights: &[f64], v: &[f64], out: &mut [f64]) {
        assert_eq!([v.len(), out.len()], [y.len(), x.len() + y.len()], "the sizes fit the scope");
        self.at(&self.dual, x, y, |buffers| {
            buffers.values[self.inputs(Group::Y)].iter_mut().zip(v).for_each(|(y, &v)| y.tangent = v);
            self.differentiate(buffers, |index| weights[index]);
            out.iter_mut().zip(&buffers.adjoints).for_each(|(out, dual)| *out = dual.tangent);
        });
    }

    /// Writes the gradient in x and then y of each entry of the result, one after another.
    pub fn jacobian(&self, x: &[f64], y: &[f64], out: &mut [f64]) {
        let width = x.len() + y.len();
        assert_eq!(out.len(), self.shape().size() * width, "the sizes fit the scope");
        self.at(&self.real, x, y, |buffers| {
            self.forward(buffers);
            for (row, own) in out.chunks_mut(width).enumerate() {
                self.reverse(buffers, |index| f64::from(index == row));
                own.copy_from_slice(&buffers.adjoints[..width]);
            }
        });
    }

    fn inputs(&self, group: Group) -> Range<usize> {
        match group {
            Group::X => 0..self.sizes[0],
            Group::Y => self.sizes[0]..self.sizes[0] + self.sizes[1],
        }
    }

    /// Lends `work` buffers that hold the point.
    fn at<N: Number, T>(
        &self,
        pool: &Pool<N>,
        x: &[f64],
        y: &[f64],
        work: impl FnOnce(&mut Buffers<N>) -> T,
    ) -> T {
        assert_eq!([x.len(), y.len()], self.sizes, "the point fits the scope");
        let lock = || pool.lock().unwrap_or_else(PoisonError::into_inner);
        let spare = lock().pop();
        let mut buffers = spare.unwrap_or_else(|| {
            let values: Vec<N> = self.initial.iter().copied().map(N::constant).collect();
            Buffers { adjoints: values.clone(), values }
        });
        buffers
            .values
            .iter_mut()
            .zip(x.iter().chain(y))
            .for_each(|(slot, &input)| *slot = N::constant(input));
        let result = work(&mut buffers);
        lock().push(buffers);
        result
    }

    fn forward<N: Number>(&self, buffers: &mut Buffers<N>) {
        self.steps.iter().for_each(|step| step.forward(&mut buffers.values));
    }

    fn differentiate<N: Number>(&self, buffers: &mut Buffers<N>, weight: impl Fn(usize) -> f64) -> f64 {
        self.forward(buffers);
        self.reverse(buffers, weight)
    }

    fn reverse<N: Number>(&self, buffers: &mut Buffers<N>, weight: impl Fn(usize) -> f64) -> f64 {
        let Buffers { values, adjoints } = buffers;
        adjoints.fill(N::constant(0.0));
        let mut total = 0.0;
        for (index, place) in self.result.span().range().enumerate() {
            adjoints[place] = N::constant(weight(index));
            total += adjoints[place].real() * values[place].real();
        }
        self.steps.iter().rev().for_each(|step| step.reverse(values, adjoints));
        // The rules alone would give log(y) the slope 1/y below 0, and let a method stray there unawares.
        if total.is_nan() {
            adjoints.fill(N::UNDEFINED);
        }
        total
    }
}
