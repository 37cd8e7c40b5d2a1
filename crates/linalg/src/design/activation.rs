//! Smooth activations, written so that a whole panel of units is computed at once.

use std::ops::{Div, Sub};

use crate::isa::{Isa, Kernel};
use crate::lanes::Real;

/// What a hidden unit makes of its input z.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Activation {
    /// `1 / (1 + exp(-z))`.
    Sigmoid,
    /// `tanh(z)`.
    Tanh,
    /// `z sigmoid(z)`.
    Swish,
}

impl Activation {
    /// Replaces inputs by outputs, and writes their slopes.
    #[inline(always)]
    pub(super) fn apply<T: Smooth, const FUSED: bool>(self, values: &mut [T], slopes: &mut [T]) {
        let (one, two) = (T::narrow(1.0), T::narrow(2.0));
        // Each stage has a loop of its own. Fused, the clamp becomes a branch that keeps them all scalar.
        let factor = T::narrow(if self == Self::Tanh { -2.0 } else { -1.0 });
        slopes.iter_mut().zip(&*values).for_each(|(gate, &value)| *gate = (factor * value).saturated());
        for gate in slopes.iter_mut() {
            *gate = one / (one + gate.short_exp::<FUSED>());
        }
        let pairs = values.iter_mut().zip(slopes);
        match self {
            Self::Sigmoid => pairs.for_each(|(value, gate)| (*value, *gate) = (*gate, *gate * (one - *gate))),
            Self::Tanh => pairs.for_each(|(value, gate)| {
                *value = two * *gate - one;
                *gate = one - *value * *value;
            }),
            Self::Swish => pairs.for_each(|(value, gate)| {
                *value = *value * *gate;
                *gate = *gate + *value * (one - *gate);
            }),
        }
    }
}

/// Replaces each number z by `1 / (1 + exp(-z))`, several at a time. Results below 1e-300 may be raised to about that.
pub fn apply_sigmoid(numbers: &mut [f64]) {
    struct Sigmoids<'a>(&'a mut [f64]);

    impl Kernel for Sigmoids<'_> {
        #[inline(always)]
        fn run<const FUSED: bool>(self) {
            self.0.iter_mut().for_each(|number| *number = number.clamp(-690.0, 690.0));
            self.0.iter_mut().for_each(|number| *number = 1.0 / (1.0 + (-*number).short_exp::<FUSED>()));
        }
    }
    Isa::best().run(Sigmoids(numbers));
}

pub(super) trait Smooth: Real + PartialOrd + Sub<Output = Self> + Div<Output = Self> {
    /// Clamped to where a sigmoid has saturated, which also keeps slow subnormal numbers out of later products.
    fn saturated(self) -> Self;

    /// The exponential, where that is a normal number, without the library call that would keep a loop scalar.
    fn short_exp<const FUSED: bool>(self) -> Self;
}

macro_rules! smooth {
    ($float:ident, limit $limit:literal, degree $degree:literal) => {
        impl Smooth for $float {
            #[inline(always)]
            fn saturated(self) -> Self {
                self.clamp(-$limit, $limit)
            }

            #[inline(always)]
            fn short_exp<const FUSED: bool>(self) -> Self {
                use std::$float::consts::{LN_2, LOG2_E};
                // Adding this rounds to a whole number, and leaves that in the low bits.
                const SHIFT: $float = 1.5 / $float::EPSILON;
                let shifted = self * LOG2_E + SHIFT;
                let rest = (SHIFT - shifted).multiply_add::<FUSED>(LN_2, self);
                let mut series: Self = 1.0;
                for k in 0..$degree {
                    series = (rest * (1.0 / ($degree - k) as Self)).multiply_add::<FUSED>(series, 1.0);
                }
                let exponent = shifted.to_bits() << (Self::MANTISSA_DIGITS - 1);
                series * Self::from_bits(exponent.wrapping_add(Self::to_bits(1.0)))
            }
        }
    };
}
smooth!(f32, limit 20.0, degree 6);
smooth!(f64, limit 45.0, degree 12);
