//! `ColumnMatrix` against `ndarray`.

use bilevel_linalg::{ColumnMatrix, Matrix, Random, Vector, VectorExt};
use ndarray::{Array2, Axis, concatenate};

#[test]
fn every_product_matches_the_dense_one_whatever_the_storage() {
    let (mut random, rows, columns) = (Random::new(0, "columns"), 1237, 900);
    let entry = |(_, column): (usize, usize)| match column {
        0 => 0.1,
        _ if random.uniform(0.0, 1.0) < (column % 5) as f64 / 4.0 => random.normal() + 3.0,
        _ => 0.0,
    };
    let dense = Array2::from_shape_fn((rows, columns), entry);
    let sparse = Matrix::Dense(dense.clone()).rescaled(&Vector::zeros(columns), &Vector::ones(columns));
    let [y, v] = [columns + 1, rows].map(|size| random.normal_array(size));
    let order = Vec::from_iter((0..columns).rev());
    for source in [Matrix::Dense(dense.clone()), sparse] {
        let mut matrix = ColumnMatrix::new(&source);
        matrix.reorder(&order);
        let centres = matrix.centres();
        matrix.add_intercept(&centres);
        assert!(matrix.entries() < rows * columns * 7 / 10, "sparse columns stay sparse");
        assert_eq!(matrix.weighted_square(columns - 1, v.flat()), 0.0, "a constant column vanishes");
        let want = concatenate![
            Axis(1),
            dense.select(Axis(1), &order) - Vector::from(centres),
            Array2::ones((rows, 1))
        ];

        let (mut scores, mut pulls, mut some) = (v.clone(), y.clone(), y.clone());
        matrix.product(y.flat(), scores.flat_mut());
        matrix.transposed_product(v.flat(), pulls.flat_mut());
        matrix.dots(&Vec::from_iter(3..columns), v.flat(), some.flat_mut());
        assert!(scores.distance(&want.dot(&y)) < 1e-9 && pulls.distance(&want.t().dot(&v)) < 1e-9);
        assert!((0..=columns).all(|j| some[j] == if (3..columns).contains(&j) { pulls[j] } else { y[j] }));
        assert!(Vector::from(matrix.weighted_squares(v.flat())).distance(&want.pow2().t().dot(&v)) < 1e-8);
        (0..=columns).for_each(|j| matrix.add_weighted(j, -y[j], v.flat(), scores.flat_mut()));
        assert!(scores.distance(&(want.dot(&y) * (1.0 - &v))) < 1e-8);
    }
}
