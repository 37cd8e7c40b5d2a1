//! The types that a target may have.

use std::fmt::Display;

use crate::table::{Column, Levels};

/// A quantity to predict, or a class label.
///
/// Targets are read as a file's would be: as numbers if all are numbers, and otherwise as the words that they print
/// as. An empty `impl` therefore makes a label of any type that prints each of its values differently.
pub trait Target: Clone + Display {
    /// The number that it is, exactly.
    fn to_number(&self) -> Option<f64> {
        None
    }

    /// The value nearest to a predicted quantity, for a type that can hold any.
    fn from_quantity(_quantity: f64) -> Option<Self> {
        None
    }
}

impl Target for f64 {
    fn to_number(&self) -> Option<f64> {
        Some(*self)
    }

    fn from_quantity(quantity: f64) -> Option<Self> {
        Some(quantity)
    }
}

impl Target for f32 {
    fn to_number(&self) -> Option<f64> {
        Some(f64::from(*self))
    }

    fn from_quantity(quantity: f64) -> Option<Self> {
        Some(quantity as f32)
    }
}

macro_rules! whole_numbers {
    ($($whole:ty),+) => {$(
        impl Target for $whole {
            fn to_number(&self) -> Option<f64> {
                // Rounding would merge two labels.
                Some(*self as f64).filter(|&number| number as i128 == *self as i128)
            }
        }
    )+};
}
whole_numbers!(i8, i16, i32, i64, isize, u8, u16, u32, u64, usize);

impl Target for bool {}
impl Target for char {}
impl Target for &str {}
impl Target for String {}

impl<T: Target> Target for &T {
    fn to_number(&self) -> Option<f64> {
        T::to_number(self)
    }
}

/// The target's column, and its number for each row.
pub(super) fn column(targets: impl IntoIterator<Item: Target>) -> (Column, Vec<f64>) {
    let (targets, column) = (Vec::from_iter(targets), Column::numeric("y"));
    if let Some(numbers) = targets.iter().map(Target::to_number).collect() {
        return (column, numbers);
    }
    let mut levels = Levels::default();
    let codes = targets.iter().map(|target| levels.code(&target.to_string())).collect();
    (Column { levels: Some(levels.words), ..column }, codes)
}
