//! The functions that act entry by entry, each with its first and second derivatives.

use std::f64::consts::{LN_2, LN_10};

use crate::number::times;

/// A function of one number u. Its derivatives are also given its value v.
#[derive(Debug)]
pub(crate) struct Unary {
    pub(crate) name: &'static str,
    value: fn(f64) -> f64,
    slope: fn(f64, f64) -> f64,
    bend: fn(f64, f64) -> f64,
}

const fn unary(
    name: &'static str,
    value: fn(f64) -> f64,
    slope: fn(f64, f64) -> f64,
    bend: fn(f64, f64) -> f64,
) -> Unary {
    Unary { name, value, slope, bend }
}

pub(crate) const COPY: Unary = unary("", |u| u, |_, _| 1.0, |_, _| 0.0);
pub(crate) const NONNEGATIVE: Unary =
    unary(">=0", |u| if u >= 0.0 { u } else { f64::NAN }, |_, _| 1.0, |_, _| 0.0);
pub(crate) const NEGATE: Unary = unary("-", |u| -u, |_, _| -1.0, |_, _| 0.0);
pub(crate) const SQUARE: Unary = unary("^2", |u| u * u, |u, _| 2.0 * u, |_, _| 2.0);
pub(crate) const ABS: Unary =
    unary("abs", f64::abs, |u, v| if v > 0.0 { u.signum() } else { 0.0 }, |_, _| 0.0);
pub(crate) const SQRT: Unary = unary("sqrt", f64::sqrt, |_, v| 0.5 / v.abs(), |u, v| -0.25 / (u * v));
pub(crate) const EXP: Unary = unary("exp", f64::exp, |_, v| v, |_, v| v);
pub(crate) const LOG: Unary = unary("log", f64::ln, |u, _| 1.0 / u, |u, _| -1.0 / (u * u));

/// The ones that a formula calls by name.
pub(crate) static NAMED: [Unary; 20] = [
    ABS,
    SQRT,
    EXP,
    LOG,
    Unary { name: "ln", ..LOG },
    unary("log2", f64::log2, |u, _| 1.0 / (u * LN_2), |u, _| -1.0 / (u * u * LN_2)),
    unary("log10", f64::log10, |u, _| 1.0 / (u * LN_10), |u, _| -1.0 / (u * u * LN_10)),
    unary("log1p", f64::ln_1p, |u, _| 1.0 / (1.0 + u), |u, _| -(1.0 + u).powi(-2)),
    unary("expm1", f64::exp_m1, |u, _| u.exp(), |u, _| u.exp()),
    unary("sin", f64::sin, |u, _| u.cos(), |_, v| -v),
    unary("cos", f64::cos, |u, _| -u.sin(), |_, v| -v),
    unary("tan", f64::tan, |_, v| 1.0 + v * v, |_, v| 2.0 * v * (1.0 + v * v)),
    unary("asin", f64::asin, |u, _| (1.0 - u * u).powf(-0.5), |u, _| u * (1.0 - u * u).powf(-1.5)),
    unary("acos", f64::acos, |u, _| -(1.0 - u * u).powf(-0.5), |u, _| -u * (1.0 - u * u).powf(-1.5)),
    unary("atan", f64::atan, |u, _| 1.0 / (1.0 + u * u), |u, _| -2.0 * u / (1.0 + u * u).powi(2)),
    unary("sinh", f64::sinh, |u, _| u.cosh(), |_, v| v),
    unary("cosh", f64::cosh, |u, _| u.sinh(), |_, v| v),
    unary("tanh", f64::tanh, |u, _| u.cosh().powi(-2), |u, v| -2.0 * v * u.cosh().powi(-2)),
    unary("sigmoid", sigmoid, |u, v| v * sigmoid(-u), |u, v| v * sigmoid(-u) * (1.0 - 2.0 * v)),
    unary("softplus", softplus, |u, _| sigmoid(u), |u, _| sigmoid(u) * sigmoid(-u)),
];

fn sigmoid(u: f64) -> f64 {
    1.0 / (1.0 + (-u).exp())
}

fn softplus(u: f64) -> f64 {
    u.max(0.0) + (-u.abs()).exp().ln_1p()
}

/// A function of two numbers a and b. A unary one ignores b.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Function {
    Unary(&'static Unary),
    Add,
    Subtract,
    Multiply,
    Divide,
    Power,
    /// The greater of the two; at a tie, a.
    Max,
}

impl Function {
    pub(crate) fn value(self, a: f64, b: f64) -> f64 {
        match self {
            Self::Unary(unary) => (unary.value)(a),
            Self::Add => a + b,
            Self::Subtract => a - b,
            Self::Multiply => a * b,
            Self::Divide => a / b,
            Self::Power => a.powf(b),
            Self::Max if a >= b || a.is_nan() => a,
            Self::Max => b,
        }
    }

    /// The derivatives in a and in b.
    pub(crate) fn slopes(self, a: f64, b: f64, value: f64) -> [f64; 2] {
        match self {
            Self::Unary(unary) => [(unary.slope)(a, value), 0.0],
            Self::Add => [1.0, 1.0],
            Self::Subtract => [1.0, -1.0],
            Self::Multiply => [b, a],
            Self::Divide => [1.0 / b, -value / b],
            Self::Power => [times(b, a.powf(b - 1.0)), times(value, a.ln())],
            Self::Max if a >= b => [1.0, 0.0],
            Self::Max => [0.0, 1.0],
        }
    }

    /// The matrix of second derivatives.
    pub(crate) fn bends(self, a: f64, b: f64, value: f64) -> [[f64; 2]; 2] {
        let (in_a, mixed, in_b) = match self {
            Self::Unary(unary) => ((unary.bend)(a, value), 0.0, 0.0),
            Self::Add | Self::Subtract | Self::Max => (0.0, 0.0, 0.0),
            Self::Multiply => (0.0, 1.0, 0.0),
            Self::Divide => (0.0, -1.0 / (b * b), 2.0 * value / (b * b)),
            Self::Power => (
                times(b * (b - 1.0), a.powf(b - 2.0)),
                times(a.powf(b - 1.0), 1.0 + b * a.ln()),
                times(value, a.ln().powi(2)),
            ),
        };
        [[in_a, mixed], [mixed, in_b]]
    }
}
