//! The default for small problems, and what it reports.

use std::fs;
use std::path::Path;

use bilevel::core::Column;
use bilevel::{Claim, Closures, Config, Constrained, Constraint, Experiment, Function, Preset, Status};

use super::{BARD, column, numbers, scalar};
use crate::support::{assert_close, run};

fn stated(text: &str, label: &str) -> f64 {
    text.split(label).nth(1).unwrap().split_whitespace().next().unwrap().parse().unwrap()
}

#[test]
fn every_published_problem_with_constraints_and_every_example_reaches_its_optimum() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("../..");
    let files = fs::read_dir(root.join("experiments/test-problems/constrained")).unwrap();
    let published = Vec::from_iter(files.map(|file| fs::read_to_string(file.unwrap().path()).unwrap()));
    assert!(published.len() >= 12);
    for text in published {
        let summary = run(&text, &[]).summary;
        assert_eq!(summary.status, Status::Converged, "{text}{summary:?}");
        assert_close(&summary.upper_value, &[stated(&text, "# Optimum: ")], 5e-4, &text);
        assert!(
            summary.lower_check.unwrap().is_minimiser && summary.metric("largest_violation") < Some(1e-7)
        );
    }
    let guide = fs::read_to_string(root.join("docs/constraints.md")).unwrap();
    for text in guide.split("```toml").skip(1).filter_map(|rest| rest.split("```").next()) {
        assert_close(&run(text, &[]).summary.upper_value, &[stated(text, "# F = ")], 1e-6, text);
    }
}

#[test]
fn the_claim_says_whether_there_is_a_proof() {
    let [exact, searched] =
        [&[][..], &["estimator.kind=relaxed-kkt"]].map(|changes| run(BARD, changes).summary);
    assert_eq!(
        (&*exact.estimator, exact.claim, exact.gap),
        ("branch-and-bound", Some(Claim::Global), Some(0.0))
    );
    assert_eq!((searched.claim, searched.gap), (Some(Claim::Local), None));
    for summary in [exact, searched] {
        assert_close(summary.x.iter().chain(&summary.y).flatten(), &[1.0, 0.0], 1e-8, "x and y");
        assert_close(&summary.start_upper_value, &[50.0], 1e-8, "y = 3 at the start");
    }
}

/// The follower takes y = x - 1, with the multiplier 1. Phi = (x - 5)^2 + x - 1 has the slope -3 at x = 3.
#[test]
fn the_report_has_each_slack_and_multiplier_in_any_units() {
    for (method, unit) in
        [("branch-and-bound", 1.0), ("relaxed-kkt", 1e-9), ("relaxed-kkt", 1e9), ("implicit-sqp", 1.0)]
    {
        let (upper, lower) = (format!("{unit:e} * ((x - 5)^2 + y)"), format!("{unit:e} * (y - x)^2 / 2"));
        let text = scalar(&upper, &lower, [&["x <= 3"], &["[y + 1, y] <= [x, 7]", "x >= -4"]]);
        let finished = run(&text, &[&format!("estimator.kind={method}")]);
        assert_eq!(finished.summary.status, Status::Converged, "{method} {unit}");
        let names = ["x <= 3", "x >= -4", "[y + 1, y] <= [x, 7] [1]", "[y + 1, y] <= [x, 7] [2]"];
        assert_eq!(column(&finished, "constraint"), &Column::Text(names.map(String::from).to_vec()));
        assert_close(numbers(&finished, "slack"), &[0.0, 7.0, 0.0, 5.0], 1e-6, method);
        let multipliers = Vec::from_iter(numbers(&finished, "multiplier").iter().map(|own| own / unit));
        assert_close(&multipliers, &[3.0, 0.0, 1.0, 0.0], 1e-6, method);
    }
}

/// Mirrlees (1999): a local method ends where the first-order conditions hold and another y is lower.
#[test]
fn bounds_alone_get_the_search_unless_the_config_names_a_method() {
    let text = scalar("(x - 2)^2 + (y - 1)^2", "-x * exp(-(y + 1)^2) - exp(-(y - 1)^2)", [&[], &[]]);
    let bounded = "problem.y.y={ start = 1, min = -2, max = 2 }";
    let summary = run(&text, &[bounded]).summary;
    assert_eq!((&*summary.estimator, summary.status), ("relaxed-kkt", Status::Converged));
    assert_close(summary.x.iter().chain(&summary.y).flatten(), &[1.0, 0.957504], 1e-6, "x and y");
    for named in [
        "driver.kind=lbfgs",
        "driver.memory=3",
        "estimator.lower_starts=3",
        "regularizer={ kind = 'l1', weight = 1 }",
    ] {
        let summary = run(&text, &[bounded, named, "stop.iterations=1"]).summary;
        assert_eq!((&*summary.estimator, summary.claim), ("active-set", None), "{named}");
    }
}

#[test]
fn a_box_as_the_regularizer_binds_the_search() {
    for method in ["estimator.kind=branch-and-bound", "estimator.kind=relaxed-kkt"] {
        let summary = run(BARD, &[method, "regularizer={ kind = 'box', min = 2, max = 9 }"]).summary;
        assert_close(&summary.upper_value, &[25.0], 1e-8, method);
    }
}

/// The follower projects (x, x) on the unit disc, so y1 + y2 is at most the root of 2, and x^2/10 stops it there.
#[test]
fn closures_take_constraints_from_their_values_and_jacobians() {
    let upper = Function::new(|x, y| x[0] * x[0] / 10.0 - y[0] - y[1])
        .gradient_x(|x, _, out| out[0] = x[0] / 5.0)
        .gradient_y(|_, _, out| out.fill(-1.0));
    let lower = Function::new(|x, y| ((y[0] - x[0]).powi(2) + (y[1] - x[0]).powi(2)) / 2.0)
        .gradient_x(|x, y, out| out[0] = 2.0 * x[0] - y[0] - y[1])
        .gradient_y(|x, y, out| out.copy_from_slice(&[y[0] - x[0], y[1] - x[0]]));
    let disc = Constraint::at_most_zero(
        1,
        |_, y, out| out[0] = y[0] * y[0] + y[1] * y[1] - 1.0,
        |_, y, out| out.copy_from_slice(&[0.0, 2.0 * y[0], 2.0 * y[1]]),
    );
    let problem = Constrained::new(Closures::new(upper, lower, &[0.0], &[0.0; 2]))
        .lower_constraints([disc.named("disc")]);
    let fixed = Constraint::zero(1, |x, _, out| out[0] = x[0] - 2.0, |_, _, out| out[0] = 1.0);
    let wrong = Constraint::zero(1, |x, _, out| out[0] = x[0], |_, _, out| out[1] = 1.0);
    let check =
        Experiment::with_problem(&Config::parse("").unwrap(), problem.clone().upper_constraints([wrong]));
    let failing = check.unwrap().check().unwrap().derivatives.into_iter().filter(|own| !own.passed);
    assert_eq!(Vec::from_iter(failing.map(|own| own.oracle)), ["upper constraints"]);

    let root = 0.5_f64.sqrt();
    for (problem, x) in [(problem.clone(), root), (problem.upper_constraints([fixed]), 2.0)] {
        let finished = Experiment::with_problem(&Config::parse("").unwrap(), problem).unwrap().run().unwrap();
        assert_eq!(finished.summary.claim, Some(Claim::Local));
        assert_close(finished.report.x.iter().chain(&finished.report.y), &[x, root, root], 1e-7, "x and y");
        assert_close(
            numbers(&finished, "multiplier").last(),
            &[(x - root) / (2.0 * root)],
            1e-6,
            "the multiplier",
        );
    }
}

#[test]
fn the_freight_preset_earns_what_it_says() {
    let summary = run(Preset::find("freight").unwrap().text, &[]).summary;
    assert_eq!(summary.status, Status::Converged);
    assert_close(
        summary.x.iter().flatten().chain(&summary.upper_value),
        &[9.5, 7.5, -440.0],
        1e-7,
        "the prices",
    );
}
