//! The types that a matrix of features may have.

use bilevel_linalg::{Matrix, SparseMatrix};
use ndarray::{Array2, ArrayBase, ArrayView2, Data, Ix2};

use crate::error::{Result, refuse};
use crate::limits;
use crate::table::{Cells, Schema, Table};

/// Features with one sample a row: an `ndarray` matrix of `f32` or `f64` in any layout, or a [`SparseMatrix`].
///
/// A view or a reference is copied. An `Array2<f64>` in row order is taken as it is.
pub trait IntoMatrix {
    /// The features in double precision.
    fn into_matrix(self) -> Matrix;
}

impl<S: Data<Elem: Copy + Into<f64>>> IntoMatrix for &ArrayBase<S, Ix2> {
    fn into_matrix(self) -> Matrix {
        let mut matrix = Array2::zeros(self.dim());
        matrix.zip_mut_with(self, |own, &value| *own = value.into());
        Matrix::Dense(matrix)
    }
}

impl<A: Copy + Into<f64>> IntoMatrix for ArrayView2<'_, A> {
    fn into_matrix(self) -> Matrix {
        (&self).into_matrix()
    }
}

impl IntoMatrix for Array2<f32> {
    fn into_matrix(self) -> Matrix {
        self.view().into_matrix()
    }
}

impl IntoMatrix for Array2<f64> {
    fn into_matrix(self) -> Matrix {
        Matrix::Dense(self)
    }
}

impl IntoMatrix for SparseMatrix {
    fn into_matrix(self) -> Matrix {
        Matrix::Sparse(self)
    }
}

impl IntoMatrix for &SparseMatrix {
    fn into_matrix(self) -> Matrix {
        self.clone().into_matrix()
    }
}

/// A table with numbered columns and no target. `origin` is what messages call it.
pub(crate) fn table_of(features: Matrix, origin: &str) -> Result<Table> {
    let columns = features.columns();
    limits::check_columns(columns).map_err(|error| error.at(origin))?;
    let cells = match features {
        Matrix::Dense(matrix) if matrix.is_standard_layout() => Cells::Dense(matrix),
        Matrix::Dense(matrix) => Cells::Dense(matrix.as_standard_layout().into_owned()),
        Matrix::Sparse(_) => Cells::Compressed(features),
        _ => refuse!("{origin}: the rows are spread over processes; give each process all of them"),
    };
    let mut table = Table::new("arrays", Schema::numbered(0, columns), cells);
    table.stays_sparse = matches!(table.cells, Cells::Compressed(_));
    origin.clone_into(&mut table.origin);
    Ok(table)
}
