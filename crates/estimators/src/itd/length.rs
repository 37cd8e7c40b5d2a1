//! The number of steps to unroll, where that is left out: it doubles until their start no longer matters.

use bilevel_core::Failure;

use crate::unroll::Unrolled;

pub(super) const FEWEST_STEPS: usize = 8;
const MOST_STEPS: usize = 1 << 17;
/// If twice the steps change what is left of the adjoint by less than this share, it lies where f is flat.
const STUCK: f64 = 1e-12;

/// Unrolls from `steps` up, and sets that to where the next call should begin. Returns the steps that were enough.
pub(super) fn unroll_until(
    accuracy: f64,
    steps: &mut usize,
    mut unroll: impl FnMut(usize) -> Result<Unrolled, Failure>,
) -> Result<(usize, Unrolled), Failure> {
    let (mut tried, mut previous) = (*steps, f64::INFINITY);
    loop {
        let unrolled = unroll(tried)?;
        // The bias is J applied to what is left of the adjoint, so that is what must be small.
        if unrolled.leftover <= accuracy {
            *steps = if unrolled.leftover < accuracy.powi(3) { (tried / 2).max(FEWEST_STEPS) } else { tried };
            return Ok((tried, unrolled));
        } else if (previous / unrolled.leftover - 1.0).abs() < STUCK {
            return Err(Failure::Singular);
        } else if tried >= MOST_STEPS {
            return Err(Failure::Unsolved { what: "the reverse pass", steps: tried });
        }
        (tried, previous) = (2 * tried, unrolled.leftover);
    }
}
