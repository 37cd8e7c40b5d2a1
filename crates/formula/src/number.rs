//! The two kinds of number that the tape is swept with.

/// A product in which 0 wins over infinity, so that a term that does not move adds nothing to a derivative:
/// the slope of `sqrt(x) + y` in y is 1, also at x = 0.
pub(crate) fn times(a: f64, b: f64) -> f64 {
    let product = a * b;
    if product.is_nan() && (a == 0.0 || b == 0.0) { 0.0 } else { product }
}

pub(crate) trait Number: Copy {
    const UNDEFINED: Self;

    fn constant(value: f64) -> Self;

    fn real(self) -> f64;

    fn is_zero(self) -> bool;

    /// A function of `operands`, given its value and a way to get its two partial derivatives.
    fn lift(value: f64, slopes: impl FnOnce() -> [f64; 2], operands: [Self; 2]) -> Self;

    fn plus(self, other: Self) -> Self {
        Self::lift(self.real() + other.real(), || [1.0, 1.0], [self, other])
    }

    /// The product of values.
    fn product(self, other: Self) -> Self {
        Self::lift(self.real() * other.real(), || [other.real(), self.real()], [self, other])
    }

    /// Adds a term of the chain rule.
    fn accumulate(&mut self, adjoint: Self, slope: Self) {
        let (a, b) = (adjoint.real(), slope.real());
        *self = self.plus(Self::lift(times(a, b), || [b, a], [adjoint, slope]));
    }
}

impl Number for f64 {
    const UNDEFINED: Self = f64::NAN;

    fn constant(value: f64) -> Self {
        value
    }

    fn real(self) -> f64 {
        self
    }

    fn is_zero(self) -> bool {
        self == 0.0
    }

    fn lift(value: f64, _: impl FnOnce() -> [f64; 2], _: [Self; 2]) -> Self {
        value
    }
}

/// A number with its derivative along one direction.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Dual {
    pub(crate) real: f64,
    pub(crate) tangent: f64,
}

impl Number for Dual {
    const UNDEFINED: Self = Self { real: f64::NAN, tangent: f64::NAN };

    fn constant(real: f64) -> Self {
        Self { real, tangent: 0.0 }
    }

    fn real(self) -> f64 {
        self.real
    }

    fn is_zero(self) -> bool {
        self.real == 0.0 && self.tangent == 0.0
    }

    fn lift(real: f64, slopes: impl FnOnce() -> [f64; 2], [a, b]: [Self; 2]) -> Self {
        let [in_a, in_b] = slopes();
        Self { real, tangent: times(in_a, a.tangent) + times(in_b, b.tangent) }
    }
}
