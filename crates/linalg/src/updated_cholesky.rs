//! A Cholesky factor that follows its matrix as rows come and go.

use crate::isa::{Isa, Kernel};
use crate::lanes::{Real, dot};

/// The factor `L` of a positive semidefinite `L L'`. A row and its column are added or removed in quadratic time.
#[doc(hidden)]
#[derive(Clone, Debug)]
pub struct UpdatedCholesky {
    size: usize,
    /// The rows of `L`, each up to the diagonal.
    entries: Vec<f64>,
    damping: f64,
    isa: Isa,
}

/// Where a row begins.
fn start(row: usize) -> usize {
    row * (row + 1) / 2
}

impl UpdatedCholesky {
    /// An empty factor. Each diagonal entry will be raised by the share `damping`, so the matrix may be singular.
    pub fn new(damping: f64) -> Self {
        Self { size: 0, entries: Vec::new(), damping, isa: Isa::best() }
    }

    /// Appends a row with these entries before the diagonal, on which it must be above 0.
    pub fn push(&mut self, before: impl IntoIterator<Item = f64>, diagonal: f64) {
        self.entries.extend(before);
        let (entries, row) = self.entries.split_at_mut(start(self.size));
        assert_eq!(row.len(), self.size, "one entry for each earlier row");
        self.isa.run(Forward(entries, row));
        let left = (diagonal - dot::<f64, false>(row, row)).max(0.0);
        self.entries.push((left + self.damping * diagonal).sqrt());
        self.size += 1;
    }

    /// Removes a row and its column, by Givens rotations of the rows below.
    pub fn remove(&mut self, index: usize) {
        let mut rotations: Vec<(f64, f64)> = Vec::with_capacity(self.size - index);
        for row in index + 1..self.size {
            let own = &mut self.entries[start(row) + index..start(row + 1)];
            let mut carried = own[0];
            for (place, &(cosine, sine)) in rotations.iter().enumerate() {
                let next = own[place + 1];
                (own[place], carried) = (cosine * carried + sine * next, cosine * next - sine * carried);
            }
            let last = rotations.len();
            own[last] = carried.hypot(own[last + 1]);
            rotations.push((carried / own[last], own[last + 1] / own[last]));
            self.entries.copy_within(start(row)..start(row) + row, start(row - 1));
        }
        self.size -= 1;
        self.entries.truncate(start(self.size));
    }

    /// Replaces b by the solution of `L L' v = b`.
    pub fn solve(&self, b: &mut [f64]) {
        assert_eq!(b.len(), self.size, "one entry for each row");
        self.isa.run(Forward(&self.entries, b));
        self.isa.run(Backward(&self.entries, b));
    }
}

/// Divides a vector by `L`.
struct Forward<'a>(&'a [f64], &'a mut [f64]);

impl Kernel for Forward<'_> {
    #[inline(always)]
    fn run<const FUSED: bool>(self) {
        let Self(entries, b) = self;
        for i in 0..b.len() {
            let row = &entries[start(i)..start(i + 1)];
            b[i] = (b[i] - dot::<f64, FUSED>(&row[..i], &b[..i])) * row[i].recip();
        }
    }
}

/// Divides a vector by `L'`.
struct Backward<'a>(&'a [f64], &'a mut [f64]);

impl Kernel for Backward<'_> {
    #[inline(always)]
    fn run<const FUSED: bool>(self) {
        let Self(entries, b) = self;
        for i in (0..b.len()).rev() {
            let row = &entries[start(i)..start(i + 1)];
            let solved = b[i] / row[i];
            b[i] = solved;
            for (entry, &factor) in b[..i].iter_mut().zip(row) {
                *entry = Real::multiply_add::<FUSED>(-solved, factor, *entry);
            }
        }
    }
}
