//! What the shared step rules promise: units do not matter, and the chosen steps can be pasted into a config.

use bilevel::Summary;

use crate::support::{assert_close, refusal, run};

/// V-PBGD's joint step is stable only below 1/(c L), which no choice of units helps.
const METHODS: [&str; 8] = ["meha", "f2sa", "bvfim", "soba", "saba", "stocbio", "bamm", "bda"];

/// `y = (x1 / 100, 100 x2)` under curvatures of 1e4 and 1e-2, so Phi is 0 at x = (100, 0.02).
const UNLIKE: &str = "[problem]\nkind = 'formula'\nupper = 'sum((y - [1, 2])^2)'\n\
    lower = 'sum([1e4, 1e-2] * (y - [0.01, 100] * x)^2) / 2'\nx.x = [0, 0]\ny.y = [0, 0]\n";

const RIDGE: &str = "data.name = 'diabetes'\nproblem = { kind = 'ridge', start = 1 }\n";

fn summary(text: &str, kind: &str, changes: &[&str]) -> Summary {
    run(text, &[&[&*format!("estimator.kind={kind}")], changes].concat()).summary
}

#[test]
fn derived_steps_serve_entries_of_x_and_y_in_unlike_units() {
    for kind in METHODS {
        let x = summary(UNLIKE, kind, &[]).x.unwrap();
        assert_close(&[x[0] / 100.0, x[1] / 0.02], &[1.0; 2], 0.02, kind);
    }
}

#[test]
fn the_chosen_steps_solve_the_problem_when_they_are_given() {
    for text in [UNLIKE, RIDGE] {
        let solved = summary(text, "aid", &[]);
        let (start, best) = (solved.start_upper_value.unwrap(), solved.upper_value.unwrap());
        for kind in METHODS.into_iter().chain(["sldbo", "v-pbgd"].into_iter().filter(|_| text == RIDGE)) {
            let chosen = summary(text, kind, &[]).tuning.unwrap().chosen;
            assert!(
                chosen.contains("[driver]\nstep = ") && chosen.contains("[estimator]"),
                "{kind}: {chosen}"
            );
            let end = summary(&format!("{text}{chosen}"), kind, &[]).upper_value.unwrap();
            assert!(end - best < 0.05 * (start - best), "{kind}: {end} for {best} under\n{chosen}");
        }
    }
}

#[test]
fn a_given_step_on_y_is_plain_unless_preconditioning_is_asked_for() {
    // From y = 0 the gradient is -(1e4 x1 / 100, 1e-2 100 x2), and the Hessian is its own preconditioner.
    let changes =
        ["problem.x.x=[1, 1]", "estimator.inner_step=1e-5", "stop.iterations=1", "output.refit=false"];
    let y = |more: &str| {
        summary(UNLIKE, "soba", &[&changes[..], &["tuning.enabled=false", more]].concat()).y.unwrap()
    };
    assert_close(&y("seed=0"), &[1e-3, 1e-5], 1e-14, "plain");
    assert_close(&y("tuning.precondition=true"), &[1e-7, 1e-3], 1e-14, "preconditioned");
}

#[test]
fn given_scales_multiply_the_given_step_entry_by_entry() {
    // The hypergradient at 0 is -2 (1 / 100, 200).
    let changes =
        ["driver.step=0.5", "driver.scales=[3, 0.001]", "stop.iterations=1", "driver.kind=prox-gradient"];
    assert_close(&summary(UNLIKE, "aid", &changes).x.unwrap(), &[0.03, 0.2], 1e-9, "x");
    assert!(refusal(UNLIKE, &["driver={ kind = 'prox-gradient', scales = 2 }"]).contains("`step`"));
}
