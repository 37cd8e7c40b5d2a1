//! The vector type of every oracle, and the few operations that `ndarray` leaves out.

use ndarray::Array1;

/// A smaller sum of squares may have lost terms to underflow.
const LEAST_SQUARE: f64 = 1e-290;

/// A point or a direction.
pub type Vector = Array1<f64>;

/// Norms and slices of a [`Vector`].
pub trait VectorExt: sealed::Sealed {
    /// The Euclidean norm.
    fn norm(&self) -> f64;
    /// The largest absolute entry, which is 0 for an empty vector and NaN if any is.
    fn max_norm(&self) -> f64;
    /// The Euclidean distance to `other`.
    fn distance(&self, other: &Self) -> f64;
    /// Whether no entry is infinite or NaN.
    fn is_finite(&self) -> bool;
    /// The entries, which must be contiguous, as they are in any vector that was not sliced in place.
    fn flat(&self) -> &[f64];
    /// The entries, writable.
    fn flat_mut(&mut self) -> &mut [f64];
}

impl VectorExt for Vector {
    fn norm(&self) -> f64 {
        let square = self.dot(self);
        if square < LEAST_SQUARE
            && let largest @ f64::MIN_POSITIVE.. = self.max_norm()
        {
            return largest * self.fold(0.0, |sum, entry| sum + (entry / largest).powi(2)).sqrt();
        }
        square.sqrt()
    }

    fn max_norm(&self) -> f64 {
        self.fold(
            0.0,
            |largest, entry| if entry.is_nan() || entry.abs() > largest { entry.abs() } else { largest },
        )
    }

    fn distance(&self, other: &Self) -> f64 {
        self.flat().iter().zip(other.flat()).map(|(a, b)| (a - b) * (a - b)).sum::<f64>().sqrt()
    }

    fn is_finite(&self) -> bool {
        self.fold(true, |finite, entry| finite & entry.is_finite())
    }

    fn flat(&self) -> &[f64] {
        self.as_slice().expect("vectors are contiguous")
    }

    fn flat_mut(&mut self) -> &mut [f64] {
        self.as_slice_mut().expect("vectors are contiguous")
    }
}

mod sealed {
    pub trait Sealed {}
    impl Sealed for super::Vector {}
}
