//! Several starts, and the verdict on y.

use std::num::NonZeroUsize;
use std::ops::ControlFlow;

use bilevel::core::{Record, Vector};
use bilevel::{Experiment, Status};

use super::{assert_solves, formula};
use crate::support::{config, experiment, run};

/// Phi has a minimum at x = 2, and a lower one at x = -1.
fn two_valleys() -> String {
    let problem = formula(
        "(y + 1)^2 * ((y - 2)^2 + 0.1)",
        "(y - x)^2",
        "x = { start = 3, min = -4, max = 4 }",
        "y = 0",
    );
    format!("estimator.kind = 'aid'\n{problem}")
}

#[test]
fn several_starts_find_the_lower_valley_on_any_number_of_threads() {
    let alone = run(&two_valleys(), &["problem.start=2.1"]).summary;
    assert!(alone.x.unwrap()[0] > 1.9 && alone.starts.is_none());
    let summary = assert_solves(&two_valleys(), &["problem.start=2.1", "starts=6"], &[-1.0]);
    let starts = summary.starts.unwrap();
    assert!(starts.count == 6 && starts.best > 1 && (1..6).contains(&starts.agreeing) && starts.failed == 0);

    let [one, two] = [1, 2].map(|threads| {
        let mut config = config(&two_valleys(), &["starts=6"]);
        config.set_threads(NonZeroUsize::new(threads).unwrap());
        let finished = Experiment::new(&config).unwrap().run().unwrap();
        (finished.report, finished.summary.oracle_calls)
    });
    assert_eq!(one, two);
}

#[test]
fn a_start_that_fails_is_counted_and_an_interrupt_reaches_all() {
    let text = formula("x - log(y)", "(y - x)^2", "x = -1", "y = 0");
    let summary = assert_solves(&text, &["starts=8"], &[1.0]);
    assert!(summary.starts.unwrap().failed > 0 && summary.warnings[0].contains("of 8 starts failed"));

    let mut stop = |_: &Record, _: &Vector, _: &Vector| ControlFlow::Break(());
    let summary = experiment(&two_valleys(), &["starts=6"]).run_observed(&mut stop).unwrap().summary;
    assert!(summary.status == Status::Interrupted && summary.iterations <= 1);
}

/// Mirrlees's trap: the first-order conditions hold at (1.99, 0.89), where y = -0.98 is lower.
#[test]
fn a_y_that_is_only_stationary_is_never_a_solution() {
    let (upper, lower) = ("(x - 2)^2 + (y - 1)^2", "-x * exp(-(y + 1)^2) - exp(-(y - 1)^2)");
    for method in ["estimator.kind=aid", "estimator.kind=moreau"] {
        let text = formula(upper, lower, "x = 0.5", "y = 1");
        let own = run(&text, &[method, "output.refit=false", "tuning.enabled=false"]).summary;
        assert!(own.status == Status::Failed && own.failure.unwrap().contains("no solution"), "{method}");
        assert!(own.lower_check.is_some_and(|check| !check.is_minimiser && check.excess > Some(0.9)));
        let refitted = run(&text, &[method, "tuning.enabled=false"]).summary;
        assert!(refitted.status != Status::Converged && refitted.y.unwrap()[0] < 0.0, "{method}");
    }
    // The tuner goes back to a point whose y is the lower solution. The best of those has F = 1.0018.
    let tuned = run(&formula(upper, lower, "x = 0.5", "y = 1"), &["estimator.kind=moreau"]).summary;
    assert!(
        tuned.status == Status::Failed
            || (tuned.status != Status::Converged && tuned.upper_value > Some(1.0))
    );
    // Convex at the start, so that nothing warns of the trap beforehand.
    let hidden = formula(upper, &format!("{lower} + (y - 1)^2 * exp(-9 * x)"), "x = 0", "y = 1");
    assert_eq!(run(&hidden, &[]).summary.status, Status::Failed);
}
