//! The proximal operators' values and settings. The check `general/G2` holds their answers against brute force.

use bilevel::core::{Family, ProxSettings, Vector, VectorExt};

use crate::support::{assert_close, prox, refusal};

#[test]
fn values_are_those_of_the_definitions() {
    // As a matrix of two rows its singular values are 4 and 3.
    let point = Vector::from_vec(vec![0.0, 3.0, -4.0, 0.0]);
    let cases = [
        ("'l1'\nweight = 2", 14.0),
        ("'weighted-l1'\nweights = [9, 1, 0.5, 9]", 5.0),
        ("'l2'\nweight = 2", 10.0),
        ("'elastic-net'\nl1 = 1\nl2 = 2", 32.0),
        ("'group-l2'\nweight = 2\ngroup_size = 2", 14.0),
        ("'l0'\nweight = 2", 4.0),
        ("'lp'\nweight = 2\np = 3", 182.0),
        ("'scad'\nweight = 1\nflat_beyond = 3.5", (3.0 - 0.8) + 2.25),
        ("'mcp'\nweight = 1\nflat_beyond = 3.5", (3.0 - 9.0 / 7.0) + 1.75),
        ("'capped'\nweight = 2\ncap = 3.5", -13.0),
        ("'nuclear'\nweight = 2\nrows = 2", 14.0),
        ("'rank'\nweight = 2\nrows = 2", 4.0),
        ("'ball'\nradius = 5", 0.0),
        ("'box'\nmin = -4", 0.0),
    ];
    for (text, want) in cases {
        assert_close(&[prox(&format!("kind = {text}"), 4).value(&point)], &[want], 1e-12, text);
    }
    for outside in ["'ball'\nradius = 4.9", "'box'\nmax = 2.9", "'simplex'", "'rank'\nmax_rank = 1\nrows = 2"]
    {
        assert_eq!(prox(&format!("kind = {outside}"), 4).value(&point), f64::INFINITY, "{outside}");
    }
}

#[test]
fn no_operator_hides_or_hangs_on_a_point_that_is_not_finite() {
    for info in <dyn ProxSettings>::entries().iter().map(|entry| entry.info()) {
        let text = format!("kind = '{}'\n{}", info.kind, info.example);
        let mut point = Vector::from_vec(vec![1.0, f64::NAN, -2.0, 0.5]);
        prox(&text, 4).apply(0.5, &mut point);
        assert!(!point.is_finite(), "{text}");
    }
}

#[test]
fn settings_that_do_not_fit_x_are_refused() {
    let cases = [
        ("{ kind = 'nuclear', weight = 1, rows = 2 }", "must divide the 3 entries"),
        ("{ kind = 'group-l2', weight = 1, groups = [[0, 1], [1]] }", "listed twice"),
        ("{ kind = 'group-l2', weight = 1, groups = [[3]] }", "no entry 3"),
        ("{ kind = 'weighted-l1', weights = [1, 2] }", "has 2 entries, but needs 3"),
        ("{ kind = 'box', min = 1, max = 0 }", "no room"),
        ("{ kind = 'l1', weight = -1 }", "0 or more"),
        ("{ kind = 'l1' }", "`weight` is needed"),
    ];
    for (table, cause) in cases {
        let error = refusal("problem.kind = 'quadratic'", &[&format!("regularizer={table}")]);
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn a_ball_keeps_what_is_inside_and_brings_the_rest_to_its_edge() {
    let ball = crate::support::prox("kind = 'ball'\nradius = 2.5\ncenter = [1, -2]", 2);
    for (from, to) in [([2.0, -1.0], [2.0, -1.0]), ([7.0, 6.0], [2.5, 0.0])] {
        let mut point = bilevel::core::Vector::from(from.to_vec());
        ball.apply(1.0, &mut point);
        crate::support::assert_close(&point, &to, 1e-12, "the ball");
    }
}

#[test]
fn a_nonconvex_prox_jumps_where_two_candidates_cost_the_same_and_takes_0_at_the_tie() {
    // With a step above gamma, MCP is a hard threshold at weight sqrt(step gamma) = 2.
    let mcp = crate::support::prox("kind = 'mcp'\nweight = 1\nflat_beyond = 1", 4);
    let mut point = bilevel::core::Vector::from(vec![1.9, 2.0, 2.1, -2.1]);
    mcp.apply(4.0, &mut point);
    assert_eq!(point.to_vec(), [0.0, 0.0, 2.1, -2.1]);
}
