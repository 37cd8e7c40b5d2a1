//! The step that a rule suggests for x.

use bilevel_core::{Problem, Quality, Random, Vector, VectorExt};
use bilevel_solvers::StepRule;

struct Origin;

impl Problem for Origin {
    fn start_x(&self) -> Vector {
        Vector::zeros(3)
    }

    fn start_y(&self) -> Vector {
        Vector::zeros(1)
    }
}

/// Descends a quadratic along a gradient that trails x by `lag` steps. Returns the relative error at the end.
fn descend(scale: f64, distance: f64, lag: f64, noise: f64, steps: usize) -> f64 {
    let curvatures = Vector::from_vec(vec![1.0, 3.0, 10.0]);
    let solution = distance * Vector::from_vec(vec![1.0, -0.5, 0.7]);
    let (mut rule, mut random) = (StepRule::for_values(&Origin), Random::new(0, "test"));
    let (mut x, mut trailing) = (Vector::zeros(3), Vector::zeros(3));
    let quality = if noise > 0.0 { Quality::Sampled } else { Quality::Tracking };
    for _ in 0..steps {
        trailing = &trailing + (&curvatures * (&x - &solution) - &trailing) / lag;
        let direction = scale * trailing.mapv(|entry| entry + noise * random.normal());
        let step = rule.report(&x, &direction, quality).suggested_step.unwrap();
        x.scaled_add(-step, &direction);
    }
    x.distance(&solution) / solution.norm()
}

#[test]
fn converges_at_any_scale_of_the_objective_and_of_x() {
    for scale in [1e-9, 1.0, 1e9] {
        for distance in [1e-4, 1.0, 1e4] {
            let error = descend(scale, distance, 1.0, 0.0, 1000);
            assert!(error < 1e-6, "scale {scale}, distance {distance}: {error}");
        }
    }
}

#[test]
fn learns_a_lag_that_it_was_not_told() {
    for lag in [5.0, 30.0, 200.0] {
        let error = descend(1.0, 10.0, lag, 0.0, 100 * lag as usize + 1000);
        assert!(error < 1e-3, "lag {lag}: {error}");
    }
}

#[test]
fn averages_noise_away() {
    // The mean of all 20,000 directions would leave an error of 0.006.
    let error = descend(1.0, 1.0, 3.0, 1.0, 20_000);
    assert!(error < 0.03, "{error}");
}
