//! A linear model's preconditioner undoes its columns' offsets and units.

use bilevel::core::{Curvature, Level, Problem, Random, Vector, VectorExt};

use crate::support::{experiment, write_npz};

/// Calls `measure` on a problem whose columns are thousands of spreads from 0, in units from 1 to 1,000.
fn on_shifted_columns<T>(kind: &str, columns: usize, measure: impl Fn(&dyn Problem) -> T) -> T {
    let (mut random, folder) = (Random::new(0, "columns"), tempfile::tempdir().unwrap());
    let units = random.uniform_array(columns, 0.0, 3.0).mapv(|power| 10.0_f64.powf(power));
    let features = (random.normal_array((300, columns)) + random.uniform_array(columns, 1e3, 3e3)) * units;
    let file =
        write_npz(folder.path(), "shifted", &features, &Vector::from_shape_fn(300, |row| (row % 3) as f64));
    let text = format!("data = {{ file = {file}, scale = 'none' }}\nproblem.kind = '{kind}'");
    measure(experiment(&text, &[]).problem())
}

fn curvature(problem: &dyn Problem) -> Box<dyn Curvature + '_> {
    let mut curvature = problem.second_order().unwrap().curvature(Level::Lower);
    curvature.move_to(&problem.start_x(), &problem.start_y());
    curvature
}

/// The largest eigenvalue of `M^-1 H`, which limits a preconditioned gradient step, by power iteration.
fn largest_eigenvalue(problem: &dyn Problem) -> f64 {
    let (mut curvature, mut product) = (curvature(problem), problem.start_y());
    let mut v = Random::new(0, "start").normal_array(product.len());
    for _ in 0..60 {
        curvature.hessian_product(&(&v / v.norm()), &mut product);
        curvature.precondition(&product, &mut v);
    }
    v.norm()
}

#[test]
fn cleaning_allows_as_long_a_step_as_logistic_regression_which_centres_its_columns() {
    // The wider has too many columns for a factorisation.
    for columns in [8, 1100] {
        let [cleaning, logistic] =
            ["hyper-cleaning", "logistic"].map(|kind| on_shifted_columns(kind, columns, largest_eigenvalue));
        // Each rounds the loss's curvature to a power of 4.
        assert!((0.25..4.0).contains(&(cleaning / logistic)), "{columns}: {cleaning} against {logistic}");
    }
}

#[test]
fn cleanings_preconditioner_is_symmetric_and_positive() {
    for columns in [8, 1100] {
        on_shifted_columns("hyper-cleaning", columns, |problem| {
            let (mut curvature, mut random) = (curvature(problem), Random::new(0, "pair"));
            let [(a, solved_a), (b, solved_b)] = [(); 2].map(|()| {
                let mut solved = problem.start_y();
                let r = random.normal_array(solved.len());
                curvature.precondition(&r, &mut solved);
                (r, solved)
            });
            let squares = [a.dot(&solved_a), b.dot(&solved_b)];
            assert!(squares[0] > 0.0 && squares[1] > 0.0);
            assert!((a.dot(&solved_b) - b.dot(&solved_a)).abs() < 1e-6 * (squares[0] * squares[1]).sqrt());
        });
    }
}

#[test]
fn a_node_of_a_cleaning_problem_has_the_preconditioner_too() {
    let of_node = |problem: &dyn Problem| largest_eigenvalue(&*problem.shards().unwrap().shard(0, 2));
    let [node, whole] = [&of_node as &dyn Fn(&dyn Problem) -> f64, &largest_eigenvalue]
        .map(|measure| on_shifted_columns("hyper-cleaning", 8, measure));
    assert!((0.25..4.0).contains(&(node / whole)), "{node} against {whole}");
}
