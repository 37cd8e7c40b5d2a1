//! Gram matrices and Cholesky factors at sizes on either side of a tile's edge, against plain products.

use bilevel_linalg::{Cholesky, Design, DesignOptions, Matrix, Random, Rows};
use ndarray::{Array2, Axis};

fn is_close(left: &Array2<f64>, right: &Array2<f64>) -> bool {
    (left - right).iter().all(|gap| gap.abs() < 1e-10)
}

#[test]
fn weighted_grams_are_factored_and_solved() {
    let mut random = Random::new(1, "factors");
    for size in [1, 3, 4, 7, 8, 9, 16, 23, 41] {
        let rows = Array2::from_shape_simple_fn((150, size), || random.normal());
        let weights = Array2::from_shape_fn((150, 2), |(row, own)| ((row + own) % 3) as f64);
        let design = Design::new(&Matrix::Dense(rows.clone()), DesignOptions::new(1));
        assert_eq!(design.dense_rows(Rows::Only(&[9, 2])), rows.select(Axis(0), &[9, 2]));
        let mut factor = Cholesky::new(size);
        for (own, gram) in design.grams(Rows::All, 2, |row, own| weights[[row, own]]).iter().enumerate() {
            assert!(is_close(gram, &rows.t().dot(&(&rows * &weights.select(Axis(1), &[own])))), "{size}");
            assert!(factor.factor(|i, j| gram[[i, j]]));
            let mut inverse = Array2::eye(size);
            factor.solve(inverse.view_mut());
            assert!(is_close(&gram.dot(&inverse), &Array2::eye(size)), "{size}");
        }
        assert!(!factor.factor(|i, j| if i == j { 1.0 - 2.0 * f64::from(i + 1 == size) } else { 0.0 }));
        assert!(factor.pivots().all(|pivot| pivot == 1.0));
    }
}
