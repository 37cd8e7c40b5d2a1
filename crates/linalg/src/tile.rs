//! Tiles of `A' A` that stay in registers, of which Gram matrices and Cholesky factors are made.

use crate::isa::{Isa, Kernel};
use crate::lanes::scaled_add;

/// The rows of a tile.
pub(crate) const BAND: usize = 4;
/// The columns of the narrowest tile. The rows of `A` are padded to a multiple of it.
const NARROW: usize = 8;
const WIDE: usize = 16;

/// The room that a row of so many entries takes.
pub(crate) fn padded(columns: usize) -> usize {
    columns.next_multiple_of(NARROW)
}

/// Adds `sign A' A` to the [`BAND`] rows of `band`, which are those of the product from `first` on. Entries left of the
/// diagonal may be left out.
pub(crate) fn add_band(isa: Isa, rows: &[f64], first: usize, sign: f64, band: &mut [f64]) {
    isa.run(Band { rows, first, sign, band, is_wide: isa.has_many_registers() });
}

struct Band<'a> {
    rows: &'a [f64],
    first: usize,
    sign: f64,
    band: &'a mut [f64],
    is_wide: bool,
}

impl Kernel for Band<'_> {
    #[inline(always)]
    fn run<const FUSED: bool>(mut self) {
        let (stride, mut column) = (self.band.len() / BAND, self.first / NARROW * NARROW);
        while self.is_wide && column + WIDE <= stride {
            self.add_tile::<WIDE, FUSED>(stride, column);
            column += WIDE;
        }
        while column < stride {
            self.add_tile::<NARROW, FUSED>(stride, column);
            column += NARROW;
        }
    }
}

impl Band<'_> {
    #[inline(always)]
    fn add_tile<const W: usize, const FUSED: bool>(&mut self, stride: usize, column: usize) {
        let [mut a, mut b, mut c, mut d] = [[0.0; W]; BAND];
        for row in self.rows.chunks_exact(stride) {
            let (Some(factors), Some(&lanes)) =
                (row[self.first..].first_chunk::<BAND>(), row[column..].first_chunk::<W>())
            else {
                unreachable!("rows are padded")
            };
            a = scaled_add::<f64, W, FUSED>(a, factors[0], lanes);
            b = scaled_add::<f64, W, FUSED>(b, factors[1], lanes);
            c = scaled_add::<f64, W, FUSED>(c, factors[2], lanes);
            d = scaled_add::<f64, W, FUSED>(d, factors[3], lanes);
        }
        for (line, sums) in self.band.chunks_exact_mut(stride).zip([a, b, c, d]) {
            let line = line[column..].first_chunk_mut::<W>().expect("rows are padded");
            *line = scaled_add::<f64, W, FUSED>(*line, self.sign, sums);
        }
    }
}
