//! The loops over a dense column, each of which takes an offset from its values.

use crate::isa::Kernel;
use crate::lanes::Real;

/// Independent partial sums of a dot product, which hide the latency of an addition.
const LANES: usize = 16;

/// A dense column's values and its offset.
pub(super) type Shifted<'a> = (&'a [f64], f64);

/// `sum of map(left) right`.
#[inline(always)]
fn reduce<const FUSED: bool>(left: &[f64], right: &[f64], map: impl Fn(f64) -> f64) -> f64 {
    assert_eq!(left.len(), right.len(), "one entry for each row");
    let ((left, left_rest), (right, right_rest)) = (left.as_chunks::<LANES>(), right.as_chunks::<LANES>());
    let mut sums = [0.0; LANES];
    for (left, right) in left.iter().zip(right) {
        for lane in 0..LANES {
            sums[lane] = Real::multiply_add::<FUSED>(map(left[lane]), right[lane], sums[lane]);
        }
    }
    // Seen through, this last sum leads the compiler to keep the lanes in narrow registers, or in none.
    let (sums, mut total) = (std::hint::black_box(sums), 0.0);
    for k in 0..4 {
        total += (sums[k] + sums[k + 4]) + (sums[k + 8] + sums[k + 12]);
    }
    let rest: f64 = left_rest.iter().zip(right_rest).map(|(&a, b)| map(a) * b).sum();
    total + rest
}

pub(super) struct Dot<'a>(pub(super) Shifted<'a>, pub(super) &'a [f64], pub(super) &'a mut f64);

impl Kernel for Dot<'_> {
    #[inline(always)]
    fn run<const FUSED: bool>(self) {
        let Self((values, offset), v, out) = self;
        *out = reduce::<FUSED>(values, v, |value| value - offset);
    }
}

pub(super) struct Square<'a>(pub(super) Shifted<'a>, pub(super) &'a [f64], pub(super) &'a mut f64);

impl Kernel for Square<'_> {
    #[inline(always)]
    fn run<const FUSED: bool>(self) {
        let Self((values, offset), weights, out) = self;
        *out = reduce::<FUSED>(values, weights, |value| (value - offset) * (value - offset));
    }
}

pub(super) struct Add<'a>(
    pub(super) f64,
    pub(super) Shifted<'a>,
    pub(super) Option<&'a [f64]>,
    pub(super) &'a mut [f64],
);

impl Kernel for Add<'_> {
    #[inline(always)]
    fn run<const FUSED: bool>(self) {
        let Self(factor, (values, offset), weights, out) = self;
        assert_eq!(values.len(), out.len(), "one entry for each row");
        match weights {
            None => {
                for (entry, &value) in out.iter_mut().zip(values) {
                    *entry = Real::multiply_add::<FUSED>(factor, value - offset, *entry);
                }
            }
            Some(weights) => {
                for ((entry, &value), &weight) in out.iter_mut().zip(values).zip(weights) {
                    *entry = Real::multiply_add::<FUSED>(factor * weight, value - offset, *entry);
                }
            }
        }
    }
}
