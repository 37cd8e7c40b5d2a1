//! Selections of rows.

use std::ops::Range;

/// The rows that a sweep visits.
#[derive(Clone, Copy, Debug)]
pub enum Rows<'a> {
    /// Every row, in order.
    All,
    /// These rows, in this order; one may come more than once.
    Only(&'a [usize]),
}

impl Rows<'_> {
    /// How many rows are visited, in a matrix that has `all` of them.
    pub fn count(self, all: usize) -> usize {
        match self {
            Self::All => all,
            Self::Only(rows) => rows.len(),
        }
    }

    /// The row that is visited at `position`.
    pub fn at(self, position: usize) -> usize {
        match self {
            Self::All => position,
            Self::Only(rows) => rows[position],
        }
    }

    /// The rows that are visited at some positions, listed in `room` if need be.
    pub(super) fn listed<'a>(&'a self, positions: Range<usize>, room: &'a mut Vec<usize>) -> &'a [usize] {
        if let Self::Only(rows) = self {
            return &rows[positions];
        }
        room.clear();
        room.extend(positions);
        room
    }
}
