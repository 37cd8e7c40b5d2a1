//! A root that is squared, however that is written.

use bilevel_formula::Group;

use crate::parse;

#[test]
fn a_squared_norm_has_its_curvature_at_0_and_its_value_elsewhere() {
    let spellings = [
        ("sqrt(sum(y^2))^2", 1.0),
        ("((y @ y)^0.5)^2", 1.0),
        ("(norm(y) / 2)^2", 0.25),
        ("(-norm(y))^2", 1.0),
        ("pow(x * norm(y) / z, 2)", 2.25),
        ("norm(y) * norm(y)", 1.0),
        ("0.5 * norm(y) * x * norm(y)", 1.5),
        ("sum(abs(y) * abs(y))", 1.0),
        ("sum((2 * abs(y))^2)", 4.0),
    ];
    let (x, v) = ([3.0, 2.0], [1.0, -2.0, 2.0]);
    for (text, factor) in spellings {
        let (formula, mut product) = (parse(text).unwrap(), [0.0; 3]);
        formula.second_product(Group::Y, &x, &[0.0; 3], &v, &mut product);
        assert_eq!(product, v.map(|entry| 2.0 * factor * entry), "{text}");
        assert!((formula.value(&x, &v) - 9.0 * factor).abs() < 1e-12, "{text}");
    }
}

#[test]
fn roots_keep_their_domains_and_different_ones_stay_apart() {
    let value = |text: &str| parse(text).unwrap().value(&[-4.0, 9.0], &[3.0, 4.0, 12.0]);
    assert!(value("sqrt(x)^2").is_nan() && value("sqrt(x) * sqrt(x)").is_nan());
    assert_eq!(value("norm(y) * norm(y[1:2])"), 65.0);
    assert_eq!(value("abs(y[1]) * abs(y[2])"), 12.0);
    assert_eq!(value("abs(x + 1) * abs(x - 1) * abs(x - 2)"), 90.0);
    assert_eq!(value("(x * sqrt(z))^3"), -1728.0);
    assert_eq!(value("(6 / sqrt(z))^2"), 4.0);
}
