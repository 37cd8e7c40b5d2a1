//! The cross-entropy of one row, `ln(1 + exp s) - b s`, for a score s and a target b from 0 to 1.

/// The probability of the second class.
#[inline]
pub fn sigmoid(score: f64) -> f64 {
    1.0 / (1.0 + (-score).exp())
}

/// The value, in a form that cannot overflow.
#[inline]
pub fn value(score: f64, target: f64) -> f64 {
    score.max(0.0) - target * score + (-score.abs()).exp().ln_1p()
}

/// The derivative in the score, which keeps its digits in both tails.
#[inline]
pub fn slope(score: f64, target: f64) -> f64 {
    let sign = 1.0 - 2.0 * target;
    if sign.abs() == 1.0 {
        return sign * sigmoid(sign * score);
    }
    (1.0 - target) * sigmoid(score) - target * sigmoid(-score)
}

/// The second derivative, where either class has this probability.
#[inline]
pub fn curvature(probability: f64) -> f64 {
    probability * (1.0 - probability)
}
