//! Broadcasting, axes, degrees and Jacobians.

use bilevel_formula::Degree;

use crate::parse;

const X: [f64; 2] = [0.5, -1.5];
const Y: [f64; 3] = [1.0, 10.0, -2.0];

#[test]
fn rows_and_columns_are_repeated_and_summed_along() {
    let cases: [(&str, &[f64]); 8] = [
        ("A * y", &[1.0, 20.0, -6.0, -1.0, 0.0, -1.0]),
        ("A + column(c)", &[3.0, 4.0, 5.0, -2.0, -1.0, -0.5]),
        ("column(c) * y", &[2.0, 20.0, -4.0, -1.0, -10.0, 2.0]),
        ("sum(A * y, 1)", &[0.0, 20.0, -7.0]),
        ("sum(A * y, 2)", &[15.0, -2.0]),
        ("mean(A * y, 1)", &[0.0, 10.0, -3.5]),
        ("logsumexp(1000 * A * y, 2)", &[20_000.0, 0.0]),
        ("exp(logsumexp(log(A^2 + 1), 1))", &[4.0, 6.0, 11.25]),
    ];
    for (text, want) in cases {
        let got = parse(text).unwrap().evaluate(&X, &Y, <[f64]>::to_vec);
        assert!(
            got.len() == want.len() && got.iter().zip(want).all(|(a, b)| (a - b).abs() < 1e-12),
            "{text}: {got:?}"
        );
    }
    for (text, advice) in
        [("sum(A, 0)", "must be 1"), ("sum(y, 1)", "a matrix and an axis"), ("A + column(y)", "3 by 1")]
    {
        assert!(parse(text).unwrap_err().to_string().contains(advice), "{text}");
    }
}

#[test]
fn jacobians_and_their_products_match_differences() {
    let formula = parse("logsumexp(sin(A * y + column([x, z])), 2) * mean(column(y) * [x, z^2], 1)").unwrap();
    let (weights, v, step) = ([0.7, -1.3], [0.2, -0.4, 1.0], 1e-6);
    let (mut jacobian, mut product) = ([0.0; 10], [0.0; 5]);
    formula.jacobian(&X, &Y, &mut jacobian);
    formula.joint_second_product(&X, &Y, &weights, &v, &mut product);
    let [ahead, behind] = [step, -step].map(|step| {
        let mut gradient = [0.0; 5];
        formula.joint_gradient(&X, &[0, 1, 2].map(|i| Y[i] + step * v[i]), &weights, &mut gradient);
        gradient
    });
    for i in 0..5 {
        assert!((product[i] - (ahead[i] - behind[i]) / (2.0 * step)).abs() < 1e-6);
        let [ahead, behind] = [step, -step].map(|step| {
            let mut point = [&X[..], &Y].concat();
            point[i] += step;
            formula.evaluate(&point[..2], &point[2..], <[f64]>::to_vec)
        });
        assert!(
            (0..2)
                .all(|row| (jacobian[5 * row + i] - (ahead[row] - behind[row]) / (2.0 * step)).abs() < 1e-6)
        );
    }
}

#[test]
fn degrees_are_read_from_the_formula() {
    const NONE: u8 = Degree::NONE;
    let cases = [
        ("A @ y - c * x / 2", [1, 1, 1]),
        ("norm(y - x)^2", [2, 2, 2]),
        ("x^3 + x * y[1]", [3, 2, 1]),
        ("[x^4, y[2]][2]^2", [2, 2, 2]),
        ("exp(x) + sum(y)", [NONE, 1, 1]),
        ("y[1]^2 / x", [NONE, NONE, 2]),
        ("sqrt(y[1])^2", [NONE; 3]),
        ("max(y[1], 0)^2", [NONE; 3]),
        ("y[1]^1.5", [NONE; 3]),
    ];
    for (text, want) in cases {
        let Degree { total, with_y, in_y, .. } = parse(text).unwrap().degree();
        assert_eq!([total, with_y, in_y], want, "{text}");
    }
}
