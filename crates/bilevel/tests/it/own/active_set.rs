//! The default method for a penalised or a large bounded lower level, with the driver's handling of what that brings.

use bilevel::core::{Level, Oracles};
use bilevel_estimators::descend_lower;

use super::assert_solves;
use crate::support::{assert_close, estimator, experiment, run};

/// A config that names the method, since a small problem with bounds has another default.
fn formula(upper: &str, lower: &str, x: &str, y: &str) -> String {
    format!("estimator.kind = 'active-set'\n{}", super::formula(upper, lower, x, y))
}

#[test]
fn the_hypergradient_matches_differences_under_every_kind_of_term() {
    let lower = "sum(([[1, 0.3, 0, 0], [0, 1, 0.3, 0], [0.2, 0, 1, 0], [0, 0, 0.1, 1]] @ y - [3, b, 0.2, 0])^2) + sum(y^4) / 9";
    let text = formula("sum((y - 0.5)^2) + a * b", lower, "a = 0.1, b = -1.5", "y = { size = 4 }");
    let variants: [&[&str]; 11] = [
        &["problem.y.y.max=1"],
        &["problem.prox={ kind = 'l1', weight = 'exp(a)' }"],
        &["problem.prox={ kind = 'l1', weight = 'exp(a)' }", "problem.y.y.max=1"],
        &["problem.prox={ kind = 'l1', weight = 'exp([a, b, 0, a])' }"],
        &["problem.prox={ kind = 'l2', weight = 'exp(a)' }"],
        &["problem.prox={ kind = 'elastic-net', l1 = 0.5, l2 = 1 }"],
        &["problem.prox={ kind = 'scad', weight = 0.7 }"],
        &["problem.prox={ kind = 'mcp', weight = 0.7 }"],
        &["problem.prox={ kind = 'ball', radius = 1 }"],
        &["problem.prox={ kind = 'simplex' }", "problem.x.b=3"],
        &[],
    ];
    for changes in variants {
        let experiment = experiment(&text, changes);
        let (oracles, x) = (Oracles::new(experiment.problem()), experiment.problem().start_x());
        let (mut estimator, mut direction) = (estimator("kind = 'active-set'", &oracles), x.clone());
        estimator.estimate(&x, 0.0, &mut direction).unwrap();
        // Phi from another solver, which takes only proximal gradient steps.
        let phi = |i: usize, shift: f64| {
            let mut moved = x.clone();
            moved[i] += shift;
            let y = descend_lower(experiment.problem(), &moved, estimator.y(), 1e-12).unwrap().unwrap();
            oracles.values().unwrap().value(Level::Upper, &moved, &y)
        };
        let slopes = [0, 1].map(|i| (phi(i, 1e-4) - phi(i, -1e-4)) / 2e-4);
        assert_close(&direction, &slopes, 1e-6, &format!("{changes:?}"));
    }
}

#[test]
fn many_bounds_get_it_by_default_whether_or_not_they_are_active() {
    for (max, y) in [("5", 2.5), ("1", 1.0)] {
        let text = super::formula(
            "(x - 2)^2 + mean((y - 3)^2)",
            "sum((y - x)^2)",
            "x = 0",
            &format!("y = {{ size = 30, max = {max} }}"),
        );
        let summary = assert_solves(&text, &[], &[f64::max(y, 2.0)]);
        assert_close(&summary.y.unwrap(), &[y; 30], 1e-6, max);
        assert!(summary.estimator == "active-set" && summary.warnings.is_empty());
    }
}

#[test]
fn a_start_on_a_plateau_or_a_peak_is_left() {
    assert_solves(
        &formula("-(x - 2) * y", "y^2 / 2 + (x - 10) * y", "x = 25", "y = { min = 0 }"),
        &[],
        &[6.0],
    );
    let clipped =
        formula("sum((y - 1)^2)", "sum((y - x)^2)", "x = [-3, 0.5, 9]", "y = { size = 3, min = 0, max = 5 }");
    assert_solves(&clipped, &[], &[1.0; 3]);
    assert_solves(&formula("cos(y)", "(y - x)^2", "x = 0", "y = 0"), &[], &[std::f64::consts::PI]);
}

#[test]
fn a_leap_over_a_valley_to_equal_ground_is_no_progress() {
    let text = formula("(y - 0.5)^2", "(y - x)^2", "x = 0.9", "y = { min = 0.1 }");
    let first = run(&text, &["stop.iterations=1"]).summary;
    assert!(first.upper_value.unwrap() < 0.1, "{first:?}");
}

#[test]
fn a_solution_on_a_ridge_of_kinks_is_reached_and_recognised() {
    let straight =
        formula("3 * y + (a - 2)^2 + (b - 1)^2", "(y - a - b + 1)^2", "a = 0, b = -3", "y = { min = 0 }");
    assert_solves(&straight, &[], &[1.0, 0.0]);
    let curved = formula("30 * y - a - 2 * b", "(y - a^2 - b^2 + 1)^2", "a = 0.1, b = -3", "y = { min = 0 }");
    assert_solves(&curved, &[], &[0.2_f64.sqrt(), 0.8_f64.sqrt()]);
}

#[test]
fn among_many_lower_solutions_the_best_for_the_upper_level_is_taken() {
    let (upper, lower) = ("(x - y[2])^2 + (y[1] - 1)^2", "y[1]^2 / 2 - x * y[1]");
    let summary = assert_solves(&formula(upper, lower, "x = 0", "y = { size = 2, min = -5 }"), &[], &[1.0]);
    assert_close(&summary.y.unwrap(), &[1.0, 1.0], 1e-5, "y");
    assert!(summary.warnings[0].contains("singular"));
    assert_solves(&formula("(x - 1)^2 + (y - 2)^2", "(y - x)^4", "x = 0", "y = { min = -5 }"), &[], &[1.5]);
}
