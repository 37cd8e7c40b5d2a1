//! What text means, and what is refused.

use bilevel_formula::{Formula, Group, MOST_CHARACTERS, MOST_DEPTH, Scope, Shape};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::parse;

#[test]
fn formulas_mean_what_they_do_on_paper() {
    let cases = [
        ("-x^2", -9.0),
        ("2^3^2", 512.0),
        ("2**-1", 0.5),
        ("-2^-2", -0.25),
        ("12 / x / 2", 2.0),
        ("1 - x - z", -2.5),
        ("1 + x * -z", -0.5),
        ("(-x)^3", -27.0),
        (".5e1 + 1.e-1\n + +x", 8.1),
        ("cos(pi) + log(e)", 0.0),
        ("y[1] + 10 * y[1 + 2]", 41.0),
        ("sum(y[2:3] - y[1:2]^2)", -3.0),
        ("A[2, 3] + A[1][2]", 2.5),
        ("c @ A @ y", 17.0),
        ("y' @ (A' @ A) @ y", 82.0),
        ("sum(A[2:2] @ transpose(A))", 1.75),
        ("dot([x, z], [[1, 2], [3, 4]] @ c)", 1.0),
        ("mean(y) + norm([x, 4]) + norm(A)^2", 21.25),
        ("max(y) - min(y) + sum(max(y, 0, z))", 11.5),
        ("logsumexp([1000, 1000]) - log(2)", 1000.0),
        ("softplus(1000) + sigmoid(-1000) + pow(x, 2)", 1009.0),
    ];
    for (text, want) in cases {
        let got = parse(text).unwrap_or_else(|error| panic!("{error}")).value(&[3.0, 0.5], &[1.0, -2.0, 4.0]);
        assert!((got - want).abs() < 1e-12, "{text} is {want}, not {got}");
    }
}

#[test]
fn errors_point_at_the_character() {
    let cases = [
        ("", 1, "is needed here"),
        ("x + ", 4, "is needed here"),
        ("2x", 2, "a product takes `*`"),
        ("x + (z * 2", 5, "never closed"),
        ("x + z)", 6, "never opened"),
        ("(x + z]", 7, "`)` is needed"),
        ("x + Z", 5, "did you mean `z`?"),
        ("1 + sqr(x)", 5, "did you mean `sqrt`?"),
        ("sin x", 1, "write sin(...)"),
        ("x(1 + z)", 1, "not a function"),
        ("dot(y)", 1, "two arguments"),
        ("y + c", 3, "a vector of 3 and a vector of 2"),
        ("A * c", 3, "written `@`"),
        ("A @ c", 3, "a 2 by 3 matrix times a vector of 2"),
        ("y[0]", 3, "from 1 to 3"),
        ("y[3:2]", 3, "from 3 to 3"),
        ("y[x]", 3, "no variable"),
        ("[x, y]", 1, "vectors of one size"),
        ("x + 1/0", 6, "gives inf"),
        ("1.2.3", 1, "not a number"),
        ("1e999", 1, "too large"),
        ("\u{a0}x <= 1", 4, "`lower_constraints`"),
    ];
    for (text, character, advice) in cases {
        let error = parse(text).unwrap_err();
        assert!(error.character() == character && error.to_string().contains(advice), "{text}: {error}");
    }
    assert!(parse("x +\n z $ 1").unwrap_err().to_string().ends_with("\n       z $ 1\n         ^"));
}

#[test]
fn depth_length_and_work_have_limits() {
    for (open, close) in [("(", ")"), ("-", ""), ("sin(", ")"), ("1^", "")] {
        let nested = |depth| parse(&format!("{}x{}", open.repeat(depth), close.repeat(depth)));
        assert!(nested(MOST_DEPTH).is_ok());
        assert!(nested(MOST_DEPTH + 1).unwrap_err().to_string().contains("nest 100 deep"));
    }
    let longest = format!("{}+x", "+x".repeat(MOST_CHARACTERS / 2 - 1));
    assert_eq!(parse(&longest).unwrap().value(&[2.0, 0.0], &[0.0; 3]), MOST_CHARACTERS as f64);
    assert_eq!(parse(&(longest + " ")).unwrap_err().character(), MOST_CHARACTERS + 1);

    let mut scope = Scope::default();
    scope.add_variable("v", Group::Y, Shape::Vector(5000)).unwrap();
    assert!(Formula::parse("[v]' @ [v]", &scope).unwrap_err().to_string().contains("operations"));
    assert!(scope.add_variable("w", Group::X, Shape::Vector(usize::MAX)).is_err());
}

#[test]
fn names_are_checked() {
    let mut scope = Scope::default();
    scope.add_variable("e", Group::X, Shape::Scalar).unwrap();
    assert_eq!(Formula::parse("2 * e", &scope).unwrap().value(&[4.0], &[]), 8.0);
    for name in ["e", "", "2a", "unit-cost"] {
        assert!(scope.add_variable(name, Group::Y, Shape::Scalar).is_err(), "{name}");
    }
    assert!(scope.add_constant("k", Shape::Scalar, vec![f64::NAN]).is_err());
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 2000, rng_seed: RngSeed::Fixed(0), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn any_text_is_read_or_refused(text in r"(x|y|A|c|é|1|2|\.|e|sum|max|norm|[-+*/^@'(),:\[\] ]){0,12}") {
        match parse(&text) {
            Ok(formula) => prop_assert_eq!(formula.evaluate(&[1.0; 2], &[1.0; 3], <[f64]>::len), formula.shape().size()),
            Err(error) => prop_assert!(error.character() <= text.chars().count() + 1),
        }
    }
}
