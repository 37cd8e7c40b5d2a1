//! Reading a config, and refusing a bad one.

use bilevel::{Config, Experiment};

use crate::support::{refusal, run};

const GOOD: &str = "seed = 1

[data]
name = 'diabetes'

[problem]
kind = 'ridge'
intercept = true

[driver]
kind = 'adam'
step = 0.1

[stop]
iterations = 3
";

#[test]
fn a_mistake_gets_its_line_and_a_suggestion() {
    let cases = [
        ("seed", "sead", 1, "did you mean `seed`?"),
        ("name =", "nmae =", 4, "did you mean `name`?"),
        ("'diabetes'", "'diabetis'", 4, "diabetes"),
        ("'ridge'", "'rigde'", 7, "did you mean `ridge`?"),
        ("kind = 'ridge'", "knid = 'ridge'", 7, "did you mean `kind`?"),
        ("intercept = true", "intercpt = true", 8, "did you mean `intercept`?"),
        ("intercept = true", "precision = 'f33'", 8, "did you mean `f32`?"),
        ("intercept = true", "start = [1, 2]", 8, "has 2 entries, but needs 1"),
        ("intercept = true", "start = 0", 8, "must be above 0"),
        ("[driver]", "[drivers]", 10, "did you mean `driver`?"),
        ("step = 0.1", "step = -0.1", 12, "must be a finite number above 0, but is -0.1"),
        ("step = 0.1", "step = nan", 12, "must be a finite number above 0"),
        ("step = 0.1", "step = 0.1.", 12, "not valid TOML"),
        ("iterations = 3", "iterations = -3", 15, "a whole number"),
        ("seed = 1", "format = 2", 1, "upgrade"),
    ];
    for (good, bad, line, advice) in cases {
        let error = Config::parse(&GOOD.replace(good, bad))
            .and_then(|config| Experiment::new(&config))
            .err()
            .expect(bad);
        assert!(error.line() == Some(line) && error.to_string().contains(advice), "{bad}: {error}");
    }
}

#[test]
fn a_mistake_in_a_change_points_at_the_change() {
    let error = refusal(GOOD, &["driver.stpe=1"]);
    assert!(error.contains("did you mean `step`?") && error.ends_with("in --set driver.stpe=1"), "{error}");
    for bad in ["driver", "=1", "seed.x=1", "driver..step=1", "problem.start=[1,"] {
        assert!(Config::parse(GOOD).unwrap().set(bad).is_err(), "{bad}");
    }
}

#[test]
fn a_pairing_that_does_not_fit_is_refused_before_the_data_is_read() {
    for change in ["estimator.inner_steps=5", "regularizer={ kind = 'l1', weight = 1 }"] {
        let error = refusal(GOOD, &["data={ file = 'absent.npz' }", "driver={ kind = 'lbfgs' }", change]);
        assert!(error.contains("`lbfgs` does not fit") && error.contains("These fit: adam"), "{error}");
    }
}

#[test]
fn a_missing_set_says_where_it_was_looked_for() {
    let error = refusal(GOOD, &["data={ file = 'absent.npz' }"]);
    assert!(error.contains("absent.npz"), "{error}");
    assert!(refusal("problem.kind = 'ridge'", &[]).contains("add a [data] table"));
    assert!(refusal(GOOD, &["problem={ kind = 'quadratic' }"]).contains("reads no data"));
}

#[test]
fn the_config_that_a_run_stores_repeats_it() {
    for changes in [&[][..], &["driver={}", "stop={}", "regularizer={ kind = 'box', max = inf }"]] {
        let first = run(GOOD, changes);
        let second = run(&first.config, &[]);
        assert_eq!((&first.report, &first.config), (&second.report, &second.config));
        let estimator = if changes.is_empty() { "warm_start = true" } else { "kind = \"direct\"" };
        assert!(first.config.contains("format = 1") && first.config.contains(estimator));
    }
}

#[test]
fn whole_numbers_and_windows_line_endings_are_read() {
    let plain = run(&GOOD.replace("0.1", "1.0"), &[]);
    assert_eq!(
        run(&format!("\u{feff}{}", GOOD.replace("0.1", "1").replace('\n', "\r\n")), &[]).report,
        plain.report
    );
}

#[test]
fn settings_that_would_mislead_are_refused_or_warned_of() {
    let warns = |text: &str, changes: &[&str], words: &str| {
        let warnings = crate::support::run(text, changes).summary.warnings;
        assert!(warnings.iter().any(|warning| warning.contains(words)), "{warnings:?}");
    };
    for kind in ["problem.kind=ridge", "problem.kind=lasso"] {
        assert!(refusal("data.name = 'iris'", &[kind]).contains("one of 3 words"));
        let text = "data = { name = 'diabetes', scale = 'unit-range' }\nproblem.intercept = false";
        warns(text, &[kind], "must score 0");
    }
    let text = "[problem]\nkind = 'formula'\nupper = '(x + 1)^2 + (y - 5)^2'\nlower = '(y - 3)^2 / 2'\n\
                x = { x = 1 }\ny = { y = 0 }\nprox = { kind = 'l1', weight = 'x' }";
    warns(text, &[], "`problem.prox.weight` is negative");
    for estimator in ["kind = 'itd'", "kind = 'aid', linear_steps = 3"] {
        let change = format!("estimator={{ {estimator}, inner_steps = 3, tolerance = 0.1 }}");
        assert!(refusal("problem.kind = 'quadratic'", &[&change]).contains("has none"));
    }
}
