//! Seeded random streams whose whole state is one number.

use ndarray::{Array, ShapeBuilder};
use ndarray_rand::RandomExt;
use rand::{Rng, RngCore};
use rand_distr::{Distribution, StandardNormal};

/// SplitMix64 (Steele, Lea and Flood 2014).
///
/// It is written out here because a stored seed must mean the same draws in every release,
/// which `rand`'s own generators do not promise. Normal draws are `rand_distr`'s, and a test pins them.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Random(u64);

impl Random {
    /// The stream that `seed` gives to one `purpose`, so that no user of randomness shifts another's draws.
    pub fn new(seed: u64, purpose: &str) -> Self {
        let start = Self(seed).next_u64();
        Self(purpose.bytes().fold(start, |state, byte| Self(state ^ u64::from(byte)).next_u64()))
    }

    /// The whole state, for a checkpoint to save or set.
    pub fn state_mut(&mut self) -> &mut u64 {
        &mut self.0
    }

    #[inline]
    fn next_u64(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        mixed ^ (mixed >> 31)
    }

    /// A uniform draw from `[low, high)`.
    pub fn uniform(&mut self, low: f64, high: f64) -> f64 {
        Bits(self).sample(Uniform { low, high })
    }

    /// A uniform draw from `0..count`.
    #[inline]
    pub fn index(&mut self, count: usize) -> usize {
        ((u128::from(self.next_u64()) * count as u128) >> 64) as usize
    }

    /// A standard normal draw.
    pub fn normal(&mut self) -> f64 {
        Bits(self).sample(StandardNormal)
    }

    /// An array of [`uniform`](Self::uniform) draws, in the order of its memory.
    pub fn uniform_array<S: ShapeBuilder>(&mut self, shape: S, low: f64, high: f64) -> Array<f64, S::Dim> {
        Array::random_using(shape, Uniform { low, high }, &mut Bits(self))
    }

    /// An array of [`normal`](Self::normal) draws, in the order of its memory.
    pub fn normal_array<S: ShapeBuilder>(&mut self, shape: S) -> Array<f64, S::Dim> {
        Array::random_using(shape, StandardNormal, &mut Bits(self))
    }

    /// Puts `items` in a uniformly random order.
    pub fn shuffle<T>(&mut self, items: &mut [T]) {
        for last in (1..items.len()).rev() {
            items.swap(last, self.index(last + 1));
        }
    }
}

/// The uniform law from 53 bits. `rand`'s own takes 52, and would give a stored seed other draws.
struct Uniform {
    low: f64,
    high: f64,
}

impl Distribution<f64> for Uniform {
    fn sample<R: Rng + ?Sized>(&self, bits: &mut R) -> f64 {
        self.low + (self.high - self.low) * ((bits.next_u64() >> 11) as f64 / (1u64 << 53) as f64)
    }
}

/// The stream as `rand` takes it, which keeps that crate's version out of the API.
struct Bits<'a>(&'a mut Random);

impl RngCore for Bits<'_> {
    fn next_u64(&mut self) -> u64 {
        self.0.next_u64()
    }

    fn next_u32(&mut self) -> u32 {
        (self.next_u64() >> 32) as u32
    }

    fn fill_bytes(&mut self, bytes: &mut [u8]) {
        for chunk in bytes.chunks_mut(8) {
            chunk.copy_from_slice(&self.next_u64().to_le_bytes()[..chunk.len()]);
        }
    }

    fn try_fill_bytes(&mut self, bytes: &mut [u8]) -> Result<(), rand::Error> {
        self.fill_bytes(bytes);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn matches_the_published_sequence() {
        let mut random = Random(1234567);
        assert_eq!([random.next_u64(), random.next_u64()], [6457827717110365317, 3203168211198807973]);
    }

    #[test]
    fn normal_draws_stay_what_they_are() {
        let mut random = Random(1234567);
        assert_eq!(
            [random.normal(), random.normal()].map(|draw| draw as f32),
            [-0.450_230_24, -0.839_908_66]
        );
    }

    #[test]
    fn an_array_holds_the_single_draws_row_by_row() {
        let (mut whole, mut single) = (Random(1234567), Random(1234567));
        let uniform = whole.uniform_array((2, 3), -1.0, 3.0);
        assert_eq!(uniform[[0, 0]], -1.0 + 4.0 * (6457827717110365317_u64 >> 11) as f64 / 2.0_f64.powi(53));
        assert!(uniform.iter().all(|&entry| entry == single.uniform(-1.0, 3.0)));
        assert!(whole.normal_array((3, 2)).iter().all(|&entry| entry == single.normal()));
        assert_eq!(whole, single);
    }

    #[test]
    fn a_shuffle_reaches_every_order_equally() {
        let mut random = Random::new(0, "test");
        let mut counts = std::collections::HashMap::new();
        for _ in 0..6000 {
            let mut items = [0, 1, 2];
            random.shuffle(&mut items);
            *counts.entry(items).or_insert(0) += 1;
        }
        assert_eq!(counts.len(), 6);
        assert!(counts.values().all(|count| (880..1120).contains(count)), "{counts:?}");
    }
}
