//! Squares of roots. A norm has no slope at 0 but its square has a curvature, which the chain rule would lose there.

use super::{Builder, Built, Value};
use crate::function::{Function, NONNEGATIVE};

/// Longer products are differentiated as they are written.
const MOST_FACTORS: usize = 16;

/// A value whose square is known, multiplied and divided by others.
#[derive(Clone)]
pub(super) struct ScaledRoot {
    root: Value,
    square: usize,
    factors: Vec<(Function, Value)>,
}

impl Builder<'_> {
    pub(super) fn scaled_root(&self, value: Value) -> Option<ScaledRoot> {
        match value.square {
            Some(square) => Some(ScaledRoot { root: value, square, factors: Vec::new() }),
            None => self.scaled_roots.get(&value.form).cloned(),
        }
    }

    /// Notes that `result` is `value` times or over `factor`.
    pub(super) fn note_scaling(&mut self, result: Value, value: Value, factor: (Function, Value)) {
        if let Some(mut scaled) = self.scaled_root(value).filter(|scaled| scaled.factors.len() < MOST_FACTORS)
        {
            scaled.factors.push(factor);
            self.scaled_roots.insert(result.form, scaled);
        }
    }

    /// `a * b` without their root, if both have the same one.
    pub(super) fn product_of_roots(&mut self, a: Value, b: Value) -> Option<Built> {
        let (a, b) =
            self.scaled_root(a).zip(self.scaled_root(b)).filter(|(a, b)| a.root.form == b.root.form)?;
        let mut factors = a.factors.iter().chain(&b.factors);
        Some(self.square(&a).and_then(|square| {
            factors.try_fold(square, |product, &(function, factor)| self.entrywise(function, product, factor))
        }))
    }

    /// A power of 2 or more, without the root.
    pub(super) fn power_of_root(&mut self, base: &ScaledRoot, exponent: f64) -> Built {
        let (square, half) = (self.square(base)?, self.number(exponent / 2.0)?);
        let power = self.entrywise(Function::Power, square, half)?;
        if base.factors.is_empty() {
            return Ok(power);
        }
        let (mut scale, exponent) = (self.number(1.0)?, self.number(exponent)?);
        for &(function, factor) in &base.factors {
            scale = self.entrywise(function, scale, factor)?;
        }
        let scale = self.power(scale, exponent)?;
        self.entrywise(Function::Multiply, scale, power)
    }

    /// The root's square, which is undefined where the root is.
    fn square(&mut self, &ScaledRoot { root, square, .. }: &ScaledRoot) -> Built {
        self.unary(&NONNEGATIVE, Value { offset: square, square: None, has_kink: false, ..root })
    }
}
