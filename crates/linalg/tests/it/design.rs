//! Every instruction set, storage, precision and panel width against `ndarray`'s products.

use bilevel_linalg::{
    Activation, Design, DesignOptions, HiddenLayer, Isa, Matrix, Precision, Random, Rows, Storage,
};
use ndarray::{Array2, Axis, concatenate};

fn random_matrix(shape: (usize, usize), density: f64, random: &mut Random) -> Array2<f64> {
    Array2::from_shape_simple_fn(shape, || {
        if random.uniform(0.0, 1.0) < density { random.normal() } else { 0.0 }
    })
}

fn every_layout(outputs: usize) -> Vec<(DesignOptions, f64)> {
    let mut layouts = Vec::new();
    for isa in Isa::available() {
        for storage in [Storage::Dense, Storage::Compressed] {
            for (precision, tolerance) in [(Precision::F64, 1e-13), (Precision::F32, 1e-5)] {
                let mut options = DesignOptions::new(outputs);
                (options.isa, options.storage, options.precision, options.intercept) =
                    (isa, Some(storage), precision, true);
                layouts.push((options, tolerance));
            }
        }
    }
    layouts
}

#[track_caller]
fn assert_close(got: &[f64], want: &Array2<f64>, tolerance: f64, options: DesignOptions) {
    let size = want.fold(1.0, |largest, entry| entry.abs().max(largest));
    assert!(
        got.len() == want.len() && got.iter().zip(want).all(|(a, b)| (a - b).abs() <= tolerance * size),
        "{options:?}"
    );
}

#[test]
fn every_path_gives_the_plain_products() {
    let mut random = Random::new(0, "design");
    // Sizes on both sides of each panel width, row group and block; long rows are held in strips, and the last three are cut into bands, are too sparse
    // for tiles, and are cut into chunks.
    let shapes = [
        (1, 1, 1),
        (7, 70, 1),
        (65, 5, 3),
        (66, 9, 4),
        (131, 33, 8),
        (67, 13, 10),
        (9, 4, 17),
        (70, 6, 100),
        (70, 127, 7),
        (133, 150, 11),
        (6, 129, 4),
        (300, 530, 2),
        (301, 200, 2),
        (5003, 60, 5),
    ];
    for (rows, columns, outputs) in shapes {
        let matrix = random_matrix((rows, columns), if rows == 301 { 0.01 } else { 0.6 }, &mut random);
        let weights = random_matrix((columns + 1, outputs), 1.0, &mut random);
        let some: Vec<usize> = (0..rows / 2 + 1).map(|_| random.index(rows)).collect();
        for (chosen, list) in [(Rows::All, (0..rows).collect()), (Rows::Only(&some), some.clone())] {
            let plain = concatenate![Axis(1), matrix, Array2::ones((rows, 1))].select(Axis(0), &list);
            let factor = |position: usize| 1.0 + (position % 7) as f64;
            let factors = Array2::from_shape_fn((list.len(), 1), |(position, _)| factor(position));
            let scores = plain.dot(&weights);
            let (pulled, gram) = (plain.t().dot(&(&scores * &factors)), plain.t().dot(&(&plain * &factors)));
            let total = Array2::from_elem((1, 1), scores.column(0).pow2().sum());
            for (options, tolerance) in every_layout(outputs) {
                let (design, weights) =
                    (Design::new(&Matrix::Dense(matrix.clone()), options), weights.as_slice().unwrap());
                let (mut got_scores, mut got_pulled) =
                    (vec![f64::NAN; scores.len()], vec![f64::NAN; weights.len()]);
                let rule = |position: usize, scores: &mut [f64]| {
                    let first = scores[0];
                    scores.iter_mut().for_each(|score| *score *= factor(position));
                    first * first
                };
                design.map(chosen, weights, &mut got_scores, |_, scores, slot| slot.copy_from_slice(scores));
                let totals = [
                    design.pull_back(chosen, weights, &mut got_pulled, rule),
                    design.total(chosen, weights, rule),
                ];
                assert_close(&got_scores, &scores, tolerance, options);
                assert_close(&got_pulled, &pulled, tolerance, options);
                totals.iter().for_each(|&got| assert_close(&[got], &total, tolerance, options));
                assert_close(design.gram(chosen, factor).as_slice().unwrap(), &gram, tolerance, options);
                assert_close(
                    &design.gram_diagonal(chosen, factor),
                    &gram.diag().insert_axis(Axis(0)).to_owned(),
                    tolerance,
                    options,
                );
            }
        }
    }
}

#[test]
fn the_softmax_passes_match_the_plain_gradient_and_hessian() {
    let mut random = Random::new(0, "softmax");
    for (columns, outputs) in [(6, 2), (6, 7), (6, 10), (6, 17), (6, 40), (130, 10)] {
        let mut matrix = random_matrix((301, columns), 0.6, &mut random).abs() / columns as f64;
        matrix.row_mut(0).fill(30.0);
        // All scores are negative, so that an unused lane's 0 would be the largest.
        let weights = -5.0 * random_matrix((columns + 1, outputs), 1.0, &mut random).abs();
        let v = random_matrix(weights.dim(), 1.0, &mut random);
        let classes = Vec::from_iter((0..301).map(|_| random.index(outputs) as f64));
        let share = |row: usize| 1.0 + (row % 7) as f64;

        let plain = concatenate![Axis(1), matrix, Array2::ones((301, 1))];
        let (mut residuals, mut curved) = (plain.dot(&weights), plain.dot(&v));
        for (row, (mut p, mut change)) in residuals.rows_mut().into_iter().zip(curved.rows_mut()).enumerate()
        {
            p -= p.fold(f64::MIN, |largest, &score| score.max(largest));
            p.assign(&(p.exp() / p.exp().sum()));
            change.assign(&(&p * (&change - p.dot(&change))));
            p[classes[row] as usize] -= 1.0;
        }
        let shares = Array2::from_shape_fn((301, 1), |(row, _)| share(row));
        let flat = Vec::from_iter(residuals.iter().copied());
        for (options, tolerance) in every_layout(outputs) {
            let (design, mut got) =
                (Design::new(&Matrix::Dense(matrix.clone()), options), vec![f64::NAN; v.len()]);
            for (table, given, want) in [(&weights, None, &residuals), (&v, Some(&flat[..]), &curved)] {
                design.pull_back_softmax(
                    Rows::All,
                    table.as_slice().unwrap(),
                    &mut got,
                    &classes,
                    given,
                    share,
                );
                assert_close(&got, &plain.t().dot(&(want * &shares)), tolerance, options);
            }
        }
    }
}

#[test]
fn the_softmax_gradient_passes_through_a_hidden_layer() {
    let mut random = Random::new(0, "softmax");
    let matrix = Matrix::Dense(random_matrix((300, 6), 0.6, &mut random));
    let weights = Vec::from_iter((0..7 * 2 + 3 * 3).map(|_| random.normal()));
    let classes = Vec::from_iter((0..300).map(|_| random.index(3) as f64));
    for (mut options, tolerance) in every_layout(3) {
        options.hidden = Some(HiddenLayer::new(2, Activation::Tanh));
        let (design, mut got, mut want) = (Design::new(&matrix, options), weights.clone(), weights.clone());
        design.pull_back_softmax(Rows::All, &weights, &mut got, &classes, None, |row| row as f64);
        design.pull_back(Rows::All, &weights, &mut want, |row, scores| {
            let sum: f64 = scores.iter().map(|score| score.exp()).sum();
            scores.iter_mut().for_each(|score| *score = row as f64 * score.exp() / sum);
            scores[classes[row] as usize] -= row as f64;
            0.0
        });
        assert_close(&got, &Array2::from_shape_vec((1, want.len()), want).unwrap(), tolerance, options);
    }
}

#[test]
fn sigmoids_are_accurate_in_both_tails_and_keep_what_is_not_a_number() {
    let inputs = Vec::from_iter((-6800..6800).map(|tenths| f64::from(tenths) / 10.0));
    let mut got = [&inputs[..], &[f64::NEG_INFINITY, f64::INFINITY, f64::NAN]].concat();
    bilevel_linalg::apply_sigmoid(&mut got);
    for (z, got) in inputs.iter().zip(&got) {
        assert!((got * (1.0 + (-z).exp()) - 1.0).abs() < 2e-16 * (5.0 + z.abs()), "{z}");
    }
    assert!(matches!(got[inputs.len()..], [0.0..1e-299, 1.0, last] if last.is_nan()));
}

#[test]
fn storage_follows_density() {
    let storage = |density: f64| {
        Design::new(
            &Matrix::Dense(random_matrix((50, 50), density, &mut Random::new(0, ""))),
            DesignOptions::new(3),
        )
        .storage()
    };
    assert_eq!([storage(0.2), storage(0.9)], [Storage::Compressed, Storage::Dense]);
}

#[test]
fn column_moments_survive_a_large_mean_and_count_the_zeros() {
    let (means, variances) =
        Matrix::Dense(ndarray::array![[1e9 + 1.0, 0.0], [1e9 - 1.0, 4.0]]).column_moments();
    assert_eq!((means.to_vec(), variances.to_vec()), (vec![1e9, 2.0], vec![1.0, 4.0]));
}

#[test]
fn a_hidden_layer_matches_plain_backpropagation() {
    fn sigmoid(z: f64) -> f64 {
        1.0 / (1.0 + (-z).exp())
    }
    type Unit = fn(f64) -> (f64, f64);
    let activations: [(Activation, Unit); 3] = [
        (Activation::Sigmoid, |z| (sigmoid(z), sigmoid(z) * sigmoid(-z))),
        (Activation::Tanh, |z| (z.tanh(), z.cosh().powi(-2))),
        (Activation::Swish, |z| (z * sigmoid(z), sigmoid(z) * (1.0 + z * sigmoid(-z)))),
    ];
    let (mut random, rows, outputs) = (Random::new(0, "layers"), 70, 3);
    let with_ones = |matrix: &Array2<f64>| concatenate![Axis(1), *matrix, Array2::ones((rows, 1))];
    let mut features = random_matrix((rows, 9), 0.5, &mut random);
    // One row saturates every unit.
    features.row_mut(0).mapv_inplace(|entry| 100.0 * entry);
    for ((activation, unit), units) in activations.into_iter().zip([1, 16, 21]) {
        let [first, second] =
            [(10, units), (units + 1, outputs)].map(|shape| random_matrix(shape, 1.0, &mut random));
        let residuals = random_matrix((rows, outputs), 1.0, &mut random);
        let inputs = with_ones(&features).dot(&first);
        let hidden = with_ones(&inputs.mapv(|z| unit(z).0));
        let back = residuals.dot(&second.slice(ndarray::s![..units, ..]).t()) * inputs.mapv(|z| unit(z).1);

        let weights = Vec::from_iter(first.iter().chain(&second).copied());
        for (mut options, tolerance) in every_layout(outputs) {
            options.hidden = Some(HiddenLayer::new(units, activation));
            let design = Design::new(&Matrix::Dense(features.clone()), options);
            let (mut scores, mut gradient) = (vec![0.0; rows * outputs], vec![f64::NAN; weights.len()]);
            design.map_and_pull_back(Rows::All, &weights, &mut scores, &mut gradient, |own, scores, slot| {
                slot.copy_from_slice(scores);
                scores
                    .copy_from_slice(&residuals.as_slice().unwrap()[own.start * outputs..own.end * outputs]);
            });
            assert_close(&scores, &hidden.dot(&second), tolerance, options);
            assert_close(&gradient[..first.len()], &with_ones(&features).t().dot(&back), tolerance, options);
            assert_close(&gradient[first.len()..], &hidden.t().dot(&residuals), tolerance, options);
        }
    }
}
