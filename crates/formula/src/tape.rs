//! One operation of a compiled formula, forwards and in reverse. All values lie in one flat buffer.

use std::ops::Range;

use crate::function::Function;
use crate::number::Number;

/// A run of entries in the buffer.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Span {
    pub(crate) offset: usize,
    pub(crate) size: usize,
}

impl Span {
    pub(crate) fn range(self) -> Range<usize> {
        self.offset..self.offset + self.size
    }

    /// The place of entry `index`. A single number stands for every entry.
    pub(crate) fn at(self, index: usize) -> usize {
        self.offset + if self.size == 1 { 0 } else { index }
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Operation {
    Entrywise(Function),
    /// The matrix product, where `inner` is the length of a's rows and of b's columns.
    Product {
        inner: usize,
    },
    /// A matrix of this many columns, whose rows and columns step through a by these strides: a transpose, or copies
    /// of a row or of a column.
    Gather {
        columns: usize,
        strides: [usize; 2],
    },
    /// These two cut a into as many equal runs as the result has entries.
    Sum,
    Greatest,
}

/// `out = operation(a, b)`. An operation on one operand has it as both.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Step {
    pub(crate) operation: Operation,
    pub(crate) a: Span,
    pub(crate) b: Span,
    pub(crate) out: Span,
}

impl Step {
    pub(crate) fn forward<N: Number>(&self, values: &mut [N]) {
        let Self { operation, a, b, out } = *self;
        for (index, place) in out.range().enumerate() {
            values[place] = match operation {
                Operation::Entrywise(function) => {
                    let operands = [values[a.at(index)], values[b.at(index)]];
                    let [a, b] = operands.map(N::real);
                    let value = function.value(a, b);
                    N::lift(value, || function.slopes(a, b, value), operands)
                }
                Operation::Product { inner } => self
                    .terms(inner, index)
                    .fold(N::constant(0.0), |sum, (i, j)| sum.plus(values[i].product(values[j]))),
                Operation::Gather { .. } => values[self.source(index)],
                Operation::Sum => {
                    values[self.group(index)].iter().fold(N::constant(0.0), |sum, &entry| sum.plus(entry))
                }
                Operation::Greatest => values[self.greatest(values, index)],
            };
        }
    }

    /// Passes the derivatives of the result in `out` on to the operands.
    pub(crate) fn reverse<N: Number>(&self, values: &[N], adjoints: &mut [N]) {
        let Self { operation, a, b, out } = *self;
        for (index, place) in out.range().enumerate() {
            let adjoint = adjoints[place];
            if adjoint.is_zero() {
                continue;
            }
            let mut pass_to = |place: usize| adjoints[place] = adjoints[place].plus(adjoint);
            match operation {
                Operation::Entrywise(function) => {
                    let places = [a.at(index), b.at(index)];
                    let operands = places.map(|place| values[place]);
                    let ([a, b], value) = (operands.map(N::real), values[place].real());
                    for (side, slope) in function.slopes(a, b, value).into_iter().enumerate() {
                        let slope = N::lift(slope, || function.bends(a, b, value)[side], operands);
                        adjoints[places[side]].accumulate(adjoint, slope);
                    }
                }
                Operation::Product { inner } => {
                    for (i, j) in self.terms(inner, index) {
                        adjoints[i].accumulate(adjoint, values[j]);
                        adjoints[j].accumulate(adjoint, values[i]);
                    }
                }
                Operation::Gather { .. } => pass_to(self.source(index)),
                Operation::Sum => self.group(index).for_each(pass_to),
                Operation::Greatest => pass_to(self.greatest(values, index)),
            }
        }
    }

    /// The places of the pairs whose products add up to one entry of a matrix product.
    pub(crate) fn terms(&self, inner: usize, index: usize) -> impl Iterator<Item = (usize, usize)> {
        let columns = self.b.size / inner;
        let (row, column) = (self.a.offset + index / columns * inner, self.b.offset + index % columns);
        (0..inner).map(move |k| (row + k, column + k * columns))
    }

    /// The place that one entry is gathered from.
    pub(crate) fn source(&self, index: usize) -> usize {
        let Operation::Gather { columns, strides } = self.operation else { return self.a.at(index) };
        self.a.offset + index / columns * strides[0] + index % columns * strides[1]
    }

    /// The places that one entry of a reduction is taken over.
    pub(crate) fn group(&self, index: usize) -> Range<usize> {
        let size = self.a.size / self.out.size;
        Span { offset: self.a.offset + index * size, size }.range()
    }

    /// The place of the first greatest entry, or of a NaN.
    fn greatest<N: Number>(&self, values: &[N], index: usize) -> usize {
        self.group(index).fold(self.group(index).start, |best, place| {
            let entry = values[place].real();
            if entry > values[best].real() || entry.is_nan() { place } else { best }
        })
    }
}
