//! `bic-gaffa`.

use bilevel::Status;
use bilevel::core::Context;

use crate::support::{assert_close, experiment, replay, run};

const PROBLEM: &str = "[problem]
    kind = 'formula'
    upper = 'sum(log(cosh(y - [0.5, 1, -1]))) + sum(cos(x) + 0.2 * log(cosh(x)))'
    lower = 'y @ A @ y / 2 - y @ (B @ x + [1, -0.5, 0.25]) + 0.5 * sum(log(cosh(y - C @ x)))'
    lower_constraints = ['x[1] / 2 + sum(y) <= -1', 'y[1] - x[2] <= 2']
    x.x = [1.5, -0.8]
    y.y = [0.3, -0.2, 0.1]
    constants.A = [[2, 0.5, 0], [0.5, 1.5, 0.25], [0, 0.25, 3]]
    constants.B = [[0.5, -0.2], [0.1, 0.6], [-0.3, 0.4]]
    constants.C = [[0.3, 0.1], [-0.4, 0.2], [0.5, -0.6]]";

/// x, y, theta and z after 50 steps, from a NumPy transcription of the algorithm.
#[test]
fn given_steps_give_the_golden_iterates() {
    let method = "kind = 'bic-gaffa'\ny_step = 0.1\ninner_step = 0.15\nsmoothing = 1\nmultiplier_smoothing = 0.8\n\
                  penalty = 2\nmultiplier_limit = 10";
    let (outcome, state) =
        replay(experiment(PROBLEM, &[]).problem(), &Context::new(0), [method, "step = 0.1"], None, 50);
    assert_close(&outcome.x, &[1.0036044588608146, -1.5151683035397612], 1e-10, "x");
    let golden: [(&str, &[f64]); 3] = [
        ("y", &[0.4869418920741656, -1.441171890324614, -0.42155750538483344]),
        ("theta", &[0.5443485327391179, -1.5073118959277891, -0.3563475895423455]),
        ("z", &[1.2106073548067973, 0.017076922615721735]),
    ];
    for (name, want) in golden {
        assert_close(&state.numbers(name).unwrap(), want, 1e-10, name);
    }
}

/// The follower shares a budget of x, so y = a + (x - 6)/3, and Phi is least at x = 1.5.
#[test]
fn derived_steps_come_near_the_solution_in_any_units() {
    for [upper, lower, row] in [[1.0, 1.0, 1.0], [1e3, 1e-3, 1.0], [1e-3, 1e2, 1e3]] {
        let text = format!(
            "estimator.kind = 'bic-gaffa'\n[problem]\nkind = 'formula'\nupper = '{upper} * (norm(y - 1)^2 + x^2 / 3)'\n\
             lower = '{lower} * norm(y - [1, 2, 3])^2'\nlower_constraints = ['{row} * (sum(y) - x) <= 0']\nx.x = 4\ny.y.size = 3"
        );
        let summary = run(&text, &[]).summary;
        assert!(
            !summary.status.is_failure() && summary.metric("largest_violation") < Some(1e-7),
            "{summary:?}"
        );
        assert_close(&summary.x.unwrap(), &[1.5], 0.02, &text);
    }
}

#[test]
fn its_own_infeasible_y_is_never_a_result_and_a_limit_that_binds_is_named() {
    let changes = [
        "estimator={ kind = 'bic-gaffa', multiplier_limit = 0.01 }",
        "output.refit=false",
        "tuning.enabled=false",
        "stop.iterations=200",
    ];
    let summary = run(PROBLEM, &changes).summary;
    assert!(summary.status != Status::Converged && summary.claim.is_none(), "{summary:?}");
    let warnings = summary.warnings.concat();
    assert!(warnings.contains("multiplier_limit") && warnings.contains("not feasible"), "{warnings}");
}
