//! Constraints that cannot be read, and problems that have no answer.

use bilevel::{Claim, Status};

use super::{BARD, scalar};
use crate::support::{refusal, run};

#[test]
fn a_bad_constraint_is_refused_at_its_place() {
    let cases = [
        ("x + y < 7", "at character 7: a strict inequality"),
        ("x = y", "at character 3: a single `=`"),
        ("0 <= y <= 1", "at character 8: a constraint has one comparison"),
        ("x + y", "at character 6: an operator, or one of `<=`, `>=` and `==`, is needed"),
        ("x + yy <= 1", "at character 5: unknown name `yy`; did you mean `y`?"),
        (
            "[x, y] <= [1, 2, 3]",
            "at character 8: this acts entry by entry, but has a vector of 2 and a vector of 3",
        ),
        ("1 <= 2", "names no variable"),
    ];
    for (text, expected) in cases {
        for key in ["problem.upper_constraints", "problem.lower_constraints"] {
            let error = refusal(BARD, &[&format!("{key}=['y <= 9', '{text}']")]);
            assert!(error.contains(&format!("{key}: constraint 2: {expected}")), "{error}");
        }
    }
    assert!(
        refusal(BARD, &["problem.prox={ kind = 'l1', weight = 1 }"])
            .contains("cannot be combined with constraints")
    );
    assert!(refusal(BARD, &["estimator.kind=relaxed-kkt", "driver.kind=grid"]).contains("does not fit"));
}

#[test]
fn a_problem_without_an_answer_fails_and_says_why() {
    let cases: [(_, _, [&[&str]; 2], _, _); 5] = [
        ("x^2 + y", "y^2", [&[], &["y >= x + 1", "y <= x"]], Claim::Infeasible, "leave no room"),
        ("x^2 + y", "y^2", [&[], &["y + x == 1", "2*y + 2*x == 3"]], Claim::Infeasible, "leave no room"),
        ("x^2 + y^2", "-y", [&[], &["y >= x"]], Claim::Infeasible, "falls without limit; bound y"),
        ("y", "-y", [&["y <= 0"], &["y <= 1"]], Claim::Infeasible, "such as `y <= 0`, which it does not see"),
        ("-x - y", "y", [&[], &["y >= x"]], Claim::Unbounded, "unbounded"),
    ];
    for (upper, lower, rows, claim, reason) in cases {
        for (method, claim) in [("branch-and-bound", Some(claim)), ("relaxed-kkt", None)] {
            let summary = run(&scalar(upper, lower, rows), &[&format!("estimator.kind={method}")]).summary;
            assert_eq!(
                (summary.status, summary.claim),
                (Status::Failed, claim),
                "{method} {rows:?} {summary:?}"
            );
            let failure = summary.failure.unwrap();
            assert!(
                failure.contains(reason) && failure.contains("proved") == claim.is_some(),
                "{method}: {failure}"
            );
            assert_eq!(summary.upper_value.is_some(), reason == "unbounded", "{method} {rows:?}");
        }
        for method in ["estimator.kind=implicit-sqp"]
            .into_iter()
            .chain(rows[0].is_empty().then_some("estimator.kind=implicit-kkt"))
        {
            let status = run(&scalar(upper, lower, rows), &[method]).summary.status;
            assert!(
                status.is_failure() || (reason == "unbounded" && status != Status::Converged),
                "{method} {rows:?} {status}"
            );
        }
    }
}

#[test]
fn a_limit_before_any_feasible_point_is_a_failure() {
    let summary = run(BARD, &["problem.start=0", "stop.iterations=0"]).summary;
    assert_eq!((summary.status, summary.upper_value, summary.claim), (Status::Failed, None, None));
    assert!(run(BARD, &["problem.start=0"]).summary.start_upper_value.is_none());
}
