//! The ways in which one column is stored.

use std::fmt;
use std::ops::Range;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;

use super::kernels::Shifted;

/// A column with more than this share of non-zeros is stored in full, which then costs little memory. The mean of
/// a sparser one is small beside its spread, so it needs no centring.
const DENSE_SHARE: f64 = 0.4;

/// What keeps the entries of a matrix, column after column.
#[derive(Clone)]
pub(super) struct Lender(pub(super) Arc<dyn AsRef<[f64]> + Send + Sync>);

// The entries are only read.
impl UnwindSafe for Lender {}
impl RefUnwindSafe for Lender {}

impl fmt::Debug for Lender {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("Lender")
    }
}

#[derive(Clone, Debug)]
pub(super) enum Column {
    Dense(Vec<f64>),
    /// Some of the lender's entries, less an offset.
    Lent(Lender, Range<usize>, f64),
    Sparse(Vec<u32>, Vec<f64>),
}

impl Column {
    pub(super) const EMPTY: Self = Self::Sparse(Vec::new(), Vec::new());

    /// The stored values, before any offset is taken.
    pub(super) fn values(&self) -> &[f64] {
        match self {
            Self::Dense(values) | Self::Sparse(_, values) => values,
            Self::Lent(lender, span, _) => &(*lender.0).as_ref()[span.clone()],
        }
    }

    /// All its values, unless it is sparse.
    #[inline]
    pub(super) fn dense(&self) -> Option<Shifted<'_>> {
        match self {
            Self::Dense(values) => Some((values, 0.0)),
            Self::Lent(.., offset) => Some((self.values(), *offset)),
            Self::Sparse(..) => None,
        }
    }

    pub(super) fn for_each(&self, mut visit: impl FnMut(usize, f64)) {
        if let Self::Sparse(rows, values) = self {
            rows.iter().zip(values).for_each(|(&row, &value)| visit(row as usize, value));
        } else if let Some((values, offset)) = self.dense() {
            values.iter().enumerate().for_each(|(row, value)| visit(row, value - offset));
        }
    }

    fn to_dense(&self, rows: usize) -> Vec<f64> {
        let mut values = vec![0.0; rows];
        self.for_each(|row, value| values[row] = value);
        values
    }

    /// Takes an offset from every row.
    pub(super) fn shift(&mut self, offset: f64, rows: usize) {
        match self {
            Self::Dense(values) => values.iter_mut().for_each(|value| *value -= offset),
            Self::Lent(.., own) => *own += offset,
            Self::Sparse(..) => {
                *self = Self::Dense(self.to_dense(rows));
                self.shift(offset, rows);
            }
        }
    }

    /// The same column, which has no offset yet, in the storage that suits its density.
    pub(super) fn settled(self, rows: usize) -> Self {
        let nonzeros = self.values().iter().filter(|&&value| value != 0.0).count();
        match (self.dense(), nonzeros as f64 > DENSE_SHARE * rows as f64) {
            (None, true) => Self::Dense(self.to_dense(rows)),
            (Some((values, _)), false) => {
                let (rows, values) = (0..).zip(values).filter(|&(_, &value)| value != 0.0).unzip();
                Self::Sparse(rows, values)
            }
            _ => self,
        }
    }
}
