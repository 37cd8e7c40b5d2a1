//! The derivatives of a softmax's cross-entropy, worked out in the panels that hold the scores.

use std::array::from_fn;

use super::activation::Smooth;
use super::panels::Panels;
use crate::isa::Kernel;
use crate::lanes::{Real, add, fold_lanes, sum_of_lanes};

/// Replaces each row's scores by `share` times the loss's gradient in them. Given the residuals, which are that
/// gradient at some point, it multiplies the scores by `share` times the Hessian there.
pub(super) struct Softmax<'a, T, const W: usize> {
    pub(super) panels: Panels<'a, T, W>,
    /// For each row, its share, which is overwritten, and its position in `classes` and `residuals`.
    pub(super) shares: &'a mut [f64],
    pub(super) positions: &'a [usize],
    pub(super) classes: &'a [f64],
    pub(super) residuals: Option<&'a [f64]>,
}

impl<T: Smooth, const W: usize> Kernel for Softmax<'_, T, W> {
    #[inline(always)]
    fn run<const FUSED: bool>(mut self) {
        // One panel is the usual case, and is twice as fast without the loops over panels.
        match (self.residuals, self.panels.outputs.div_ceil(W)) {
            (None, 1) => self.probabilities::<FUSED>(1),
            (None, count) => self.probabilities::<FUSED>(count),
            (Some(residuals), 1) => self.curve(residuals, 1),
            (Some(residuals), count) => self.curve(residuals, count),
        }
        let Panels { lines, stride, .. } = self.panels;
        for (row, (&position, &share)) in self.positions.iter().zip(&*self.shares).enumerate() {
            let class = self.classes[position] as u32 as usize;
            let own = &mut lines[class / W * stride + row][class % W];
            *own = *own - T::narrow(share);
        }
    }
}

impl<T: Smooth, const W: usize> Softmax<'_, T, W> {
    /// The probabilities P. The gradient is `P - e`, for the unit vector e of the row's class.
    #[inline(always)]
    fn probabilities<const FUSED: bool>(&mut self, count: usize) {
        let Panels { ref mut lines, stride, outputs } = self.panels;
        let rows = self.positions.len();
        let larger = |a: T, b: T| if a > b { a } else { b };
        for row in 0..rows {
            let mut largest = [lines[row][0]; W];
            for panel in 0..count {
                let scores = first_lanes(lines[panel * stride + row], outputs - panel * W, lines[row][0]);
                largest = from_fn(|lane| larger(scores[lane], largest[lane]));
            }
            let largest = fold_lanes(largest, larger);
            for panel in 0..count {
                let line = &mut lines[panel * stride + row];
                *line = from_fn(|lane| line[lane] - largest);
            }
        }
        for panel in 0..count {
            let scores = lines[panel * stride..][..rows].as_flattened_mut();
            // Two loops, as in `Activation::apply`. The range is twice a sigmoid's, since many odds are added up.
            scores
                .iter_mut()
                .for_each(|score| *score = (*score * T::narrow(0.5)).saturated() * T::narrow(2.0));
            scores.iter_mut().for_each(|score| *score = score.short_exp::<FUSED>());
        }
        for (row, &share) in self.shares.iter().enumerate() {
            let mut sums = [T::ZERO; W];
            for panel in 0..count {
                sums = add(sums, first_lanes(lines[panel * stride + row], outputs - panel * W, T::ZERO));
            }
            let scale = T::narrow(share) / sum_of_lanes(sums);
            for panel in 0..count {
                lines[panel * stride + row].iter_mut().for_each(|odds| *odds = scale * *odds);
            }
        }
    }

    /// `P * (s - P . s)`, where `P = residuals + e`. What is missing at the class is left in the shares.
    #[inline(always)]
    fn curve(&mut self, residuals: &[f64], count: usize) {
        let Panels { ref mut lines, stride, outputs } = self.panels;
        for (row, (&position, share)) in self.positions.iter().zip(&mut *self.shares).enumerate() {
            let (class, residuals) =
                (self.classes[position] as u32 as usize, &residuals[position * outputs..]);
            let (factor, own) = (T::narrow(*share), lines[class / W * stride + row][class % W]);
            let mut sums = [T::ZERO; W];
            for panel in 0..count {
                let (residuals, changes) = (line_of::<T, W>(residuals, panel), lines[panel * stride + row]);
                sums = from_fn(|lane| sums[lane] + residuals[lane] * changes[lane]);
            }
            let excess = sum_of_lanes(sums);
            for panel in 0..count {
                let (residuals, line) = (line_of::<T, W>(residuals, panel), &mut lines[panel * stride + row]);
                *line = from_fn(|lane| factor * residuals[lane] * (line[lane] - own - excess));
            }
            *share *= excess.into();
        }
    }
}

/// The first `used` lanes, and `filler` in the others.
#[inline(always)]
fn first_lanes<T: Real, const W: usize>(lanes: [T; W], used: usize, filler: T) -> [T; W] {
    let used = used.min(W) as u32;
    from_fn(|lane| if (lane as u32) < used { lanes[lane] } else { filler })
}

/// One panel of a row's numbers. Reading on into the next row's makes it one load, and does no harm: the scores in
/// those lanes are 0, and what a pass pulls back in them is dropped.
#[inline(always)]
fn line_of<T: Real, const W: usize>(numbers: &[f64], panel: usize) -> [T; W] {
    #[cold]
    fn padded<const W: usize>(rest: &[f64]) -> [f64; W] {
        from_fn(|lane| rest.get(lane).copied().unwrap_or(0.0))
    }
    let rest = &numbers[panel * W..];
    match rest.first_chunk::<W>() {
        Some(whole) => from_fn(|lane| T::narrow(whole[lane])),
        None => padded(rest).map(T::narrow),
    }
}
