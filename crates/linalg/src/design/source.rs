//! What a layout is copied from.

use crate::Matrix;

/// The matrix to lay out, with the intercept's column appended.
pub(super) struct Source<'a> {
    pub(super) matrix: &'a Matrix,
    pub(super) intercept: bool,
    /// The number of non-zero entries in each row.
    pub(super) lengths: &'a [usize],
}

impl Source<'_> {
    pub(super) fn rows(&self) -> usize {
        self.matrix.rows()
    }

    pub(super) fn columns(&self) -> usize {
        self.matrix.columns() + usize::from(self.intercept)
    }

    pub(super) fn for_each_nonzero(&self, row: usize, mut visit: impl FnMut(usize, f64)) {
        self.matrix.row(row).for_each_nonzero(&mut visit);
        if self.intercept {
            visit(self.matrix.columns(), 1.0);
        }
    }
}
