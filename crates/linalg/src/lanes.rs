//! The two float types of the kernels, and arithmetic on a register's worth of them.

use std::ops::{Add, Mul};

/// Running sums of a long dot product, and of its end.
const MANY_SUMS: usize = 32;
const FEW_SUMS: usize = 4;

pub(crate) trait Real:
    Copy + Send + Sync + Add<Output = Self> + Mul<Output = Self> + Into<f64> + 'static
{
    const ZERO: Self;
    fn narrow(value: f64) -> Self;
    fn fused(self, factor: Self, addend: Self) -> Self;

    /// `self * factor + addend`. Without the instruction, a fused form would be a slow library call.
    #[inline(always)]
    fn multiply_add<const FUSED: bool>(self, factor: Self, addend: Self) -> Self {
        if FUSED { self.fused(factor, addend) } else { self * factor + addend }
    }
}

macro_rules! real {
    ($float:ty) => {
        impl Real for $float {
            const ZERO: Self = 0.0;

            #[inline(always)]
            fn narrow(value: f64) -> Self {
                value as Self
            }

            #[inline(always)]
            fn fused(self, factor: Self, addend: Self) -> Self {
                self.mul_add(factor, addend)
            }
        }
    };
}
real!(f32);
real!(f64);

/// `factor * lanes + sum`.
#[inline(always)]
pub(crate) fn scaled_add<T: Real, const W: usize, const FUSED: bool>(
    mut sum: [T; W],
    factor: T,
    lanes: [T; W],
) -> [T; W] {
    for lane in 0..W {
        sum[lane] = factor.multiply_add::<FUSED>(lanes[lane], sum[lane]);
    }
    sum
}

#[inline(always)]
pub(crate) fn add<T: Real, const W: usize>(mut sum: [T; W], lanes: [T; W]) -> [T; W] {
    for lane in 0..W {
        sum[lane] = sum[lane] + lanes[lane];
    }
    sum
}

/// Combines one lane, or a multiple of four.
#[inline(always)]
pub(crate) fn fold_lanes<T: Real, const W: usize>(lanes: [T; W], combine: impl Fn(T, T) -> T) -> T {
    const { assert!(W == 1 || W.is_multiple_of(4)) };
    let [first, others @ ..] = lanes.as_chunks::<4>().0 else { return lanes[0] };
    let four = others.iter().fold(*first, |four, other| std::array::from_fn(|i| combine(four[i], other[i])));
    // Left alone, the compiler works back from the last pair, and does all of it two lanes at a time.
    let [a, b, c, d] = std::hint::black_box(four);
    combine(combine(a, c), combine(b, d))
}

#[inline(always)]
pub(crate) fn sum_of_lanes<T: Real, const W: usize>(lanes: [T; W]) -> T {
    fold_lanes(lanes, T::add)
}

#[inline(always)]
pub(crate) fn dot<T: Real, const FUSED: bool>(mut left: &[T], mut right: &[T]) -> T {
    let mut sums = [T::ZERO; FEW_SUMS];
    if left.len() >= MANY_SUMS {
        let many = take_products::<T, MANY_SUMS, FUSED>([T::ZERO; MANY_SUMS], &mut left, &mut right);
        sums = many.as_chunks().0.iter().fold(sums, |sums, &lanes| add(sums, lanes));
    }
    let [a, b, c, d] = take_products::<T, FEW_SUMS, FUSED>(sums, &mut left, &mut right);
    take_products::<T, 1, FUSED>([(a + c) + (b + d)], &mut left, &mut right)[0]
}

/// Adds the products of whole groups of `W` entries, and leaves the rest in the slices.
#[inline(always)]
fn take_products<T: Real, const W: usize, const FUSED: bool>(
    mut sums: [T; W],
    left: &mut &[T],
    right: &mut &[T],
) -> [T; W] {
    let (left_groups, right_groups);
    ((left_groups, *left), (right_groups, *right)) = (left.as_chunks::<W>(), right.as_chunks::<W>());
    for (left, right) in left_groups.iter().zip(right_groups) {
        for lane in 0..W {
            sums[lane] = left[lane].multiply_add::<FUSED>(right[lane], sums[lane]);
        }
    }
    sums
}
