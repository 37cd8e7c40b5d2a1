//! The Cholesky factorisation.

use ndarray::{ArrayViewMut2, Axis, s};

use crate::isa::{Isa, Kernel};
use crate::lanes::{Real, add, dot, scaled_add};
use crate::tile::{BAND, add_band, padded};

/// Right-hand sides that share each pass over the factor.
const SIDES: usize = 16;

/// The factor `L` of a positive definite `L L'`, in storage that is reused from one matrix to the next.
#[derive(Clone, Debug)]
pub struct Cholesky {
    size: usize,
    /// `L` on and below the diagonal and `L'` above it, so that both substitutions read rows. It is padded.
    entries: Vec<f64>,
    /// Contiguous copies of what is being solved.
    single: Vec<[f64; 1]>,
    several: Vec<[f64; SIDES]>,
    isa: Isa,
}

impl Cholesky {
    /// The factor of the identity.
    pub fn new(size: usize) -> Self {
        let mut entries = vec![0.0; size.next_multiple_of(BAND) * padded(size)];
        (0..size).for_each(|i| entries[i * padded(size) + i] = 1.0);
        Self { size, entries, single: Vec::new(), several: Vec::new(), isa: Isa::best() }
    }

    /// Factors the symmetric matrix with entries `entry(row, column)`, which is asked for `column <= row` only.
    /// Returns `false`, and leaves the identity's factor, if that matrix is not positive definite.
    #[must_use]
    pub fn factor(&mut self, entry: impl Fn(usize, usize) -> f64) -> bool {
        let (size, stride) = (self.size, padded(self.size));
        for first in (0..size).step_by(BAND) {
            let (above, rest) = self.entries.split_at_mut(first * stride);
            let (band, rows) = (&mut rest[..BAND * stride], first..size.min(first + BAND));
            band.fill(0.0);
            for (i, line) in rows.clone().zip(band.chunks_mut(stride)) {
                line[i..size].iter_mut().zip(i..).for_each(|(own, j)| *own = entry(j, i));
            }
            add_band(self.isa, above, first, -1.0, band);
            self.isa.run(Pivots { band, first, count: rows.len() });
            if !rows.map(|i| self.entries[i * stride + i]).all(|root| root > 0.0 && root.is_finite()) {
                *self = Self::new(size);
                return false;
            }
        }
        for i in 1..size {
            let (above, row) = self.entries.split_at_mut(i * stride);
            row.iter_mut().zip(above.chunks_exact(stride)).for_each(|(own, earlier)| *own = earlier[i]);
        }
        true
    }

    /// The squares of the diagonal of `L`: what the earlier rows left of each diagonal entry.
    pub fn pivots(&self) -> impl Iterator<Item = f64> {
        (0..self.size).map(|i| self.entries[i * padded(self.size) + i].powi(2))
    }

    /// Replaces each column `b` of `columns` by the solution of `L L' v = b`.
    pub fn solve(&mut self, mut columns: ArrayViewMut2<'_, f64>) {
        assert_eq!(columns.nrows(), self.size);
        for columns in columns.axis_chunks_iter_mut(Axis(1), SIDES) {
            match columns.ncols() {
                1 => solve_in_lines(&self.entries, self.isa, &mut self.single, columns),
                _ => solve_in_lines(&self.entries, self.isa, &mut self.several, columns),
            }
        }
    }
}

fn solve_in_lines<const W: usize>(
    entries: &[f64],
    isa: Isa,
    lines: &mut Vec<[f64; W]>,
    mut columns: ArrayViewMut2<'_, f64>,
) {
    lines.clear();
    lines.resize(columns.nrows(), [0.0; W]);
    let sides = s![.., ..columns.ncols()];
    ndarray::aview_mut2(lines).slice_mut(sides).assign(&columns);
    isa.run(Substitutions { entries, lines });
    columns.assign(&ndarray::aview2(lines).slice(sides));
}

/// Turns `count` rows, from which those above them have been eliminated, into rows of `L'`.
struct Pivots<'a> {
    band: &'a mut [f64],
    first: usize,
    count: usize,
}

impl Kernel for Pivots<'_> {
    #[inline(always)]
    fn run<const FUSED: bool>(self) {
        let stride = self.band.len() / BAND;
        for (place, i) in (self.first..).take(self.count).enumerate() {
            let (earlier, rest) = self.band.split_at_mut(place * stride);
            let row = &mut rest[i..stride];
            for other in earlier.chunks_exact(stride) {
                let factor = -other[i];
                for (own, &entry) in row.iter_mut().zip(&other[i..]) {
                    *own = factor.multiply_add::<FUSED>(entry, *own);
                }
            }
            let root = row[0].sqrt();
            row.iter_mut().for_each(|own| *own *= 1.0 / root);
            row[0] = root;
        }
    }
}

struct Substitutions<'a, const W: usize> {
    entries: &'a [f64],
    lines: &'a mut [[f64; W]],
}

impl<const W: usize> Kernel for Substitutions<'_, W> {
    #[inline(always)]
    fn run<const FUSED: bool>(self) {
        let size = self.lines.len();
        let (down, up) = ((0..size).map(|i| (i, 0..i)), (0..size).rev().map(|i| (i, i + 1..size)));
        for (i, known) in down.chain(up) {
            let row = &self.entries[i * padded(size)..][..size];
            let sum = weighted_sum::<W, FUSED>(&row[known.clone()], &self.lines[known]);
            let inverse = 1.0 / row[i];
            for (entry, sum) in self.lines[i].iter_mut().zip(sum) {
                *entry = (*entry - sum) * inverse;
            }
        }
    }
}

#[inline(always)]
fn weighted_sum<const W: usize, const FUSED: bool>(factors: &[f64], lines: &[[f64; W]]) -> [f64; W] {
    if W == 1 {
        return [dot::<f64, FUSED>(factors, lines.as_flattened()); W];
    }
    let (mut even, mut odd) = ([0.0; W], [0.0; W]);
    for (&factor, &line) in factors.iter().zip(lines) {
        // Two sums take turns, so that neither waits for its last multiply-add.
        (even, odd) = (odd, scaled_add::<f64, W, FUSED>(even, factor, line));
    }
    add(even, odd)
}
