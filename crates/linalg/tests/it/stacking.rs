//! One matrix on top of another.

use std::sync::Arc;

use bilevel_linalg::{Matrix, SharedMatrix, SingleProcess, SparseMatrix};
use ndarray::{Array2, array};

fn entries(matrix: &Matrix) -> Array2<f64> {
    let mut all = Array2::zeros((matrix.rows(), matrix.columns()));
    for row in 0..matrix.rows() {
        matrix.row(row).for_each_nonzero(|column, value| all[[row, column]] = value);
    }
    all
}

#[test]
fn stacked_rows_keep_their_order_in_every_storage() {
    let (dense, mut sparse) = (Matrix::Dense(array![[1.0, 2.0]]), SparseMatrix::new(2));
    sparse.push_row([(1, 3.0)]).unwrap();
    let sparse = Matrix::Sparse(sparse);
    assert_eq!(
        dense.stacked(&Matrix::Dense(array![[0.0, 3.0]])),
        Matrix::Dense(array![[1.0, 2.0], [0.0, 3.0]])
    );
    assert_eq!(entries(&sparse.stacked(&dense)), array![[0.0, 3.0], [1.0, 2.0]]);

    let shared =
        |held, is_held: [bool; 2]| Matrix::Shared(SharedMatrix::new(held, is_held, Arc::new(SingleProcess)));
    let both = shared(dense, [false, true]).stacked(&shared(sparse, [true, false]));
    assert_eq!(entries(&both), array![[0.0, 0.0], [1.0, 2.0], [0.0, 3.0], [0.0, 0.0]]);
}
