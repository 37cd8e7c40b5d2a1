//! The steps of both variants: the share of 1/L that each may take, and L from second differences of values.

use bilevel_core::setting::Positive;
use bilevel_core::{Context, Draws, Failure, Level, Vector, stateful};
use bilevel_linalg::{Spectrum, symmetric_eigenvalues};
use bilevel_solvers::{StepKey, StepRule};
use ndarray::Array2;

use super::stencil::{Direction, Stencil};

/// The condition number that is taken for a Hessian with a flat or negative direction.
const WORST_CONDITION: f64 = 1e4;
/// A larger y is measured in a random subspace of this size, which costs 273 values.
const MOST_DIRECTIONS: usize = 16;

/// What is known of the eigenvalues of `H`.
struct Eigenvalues {
    least: f64,
    /// The largest in size.
    norm: f64,
    sum: f64,
    sum_of_squares: f64,
}

pub(super) struct Steps<'p> {
    pub(super) rule: StepRule<'p>,
    keys: [StepKey; 2],
    /// A stream of its own, so that deriving a step does not change the method's draws.
    draws: Draws,
    /// ZDSBA's derived gamma, as a share of 1/L.
    pub(super) linear_share: f64,
}

impl<'p> Steps<'p> {
    pub(super) fn new(mut rule: StepRule<'p>, given: [Option<Positive>; 2], context: &Context) -> Self {
        let keys = [rule.key("inner_step", given[0]), rule.key("linear_step", given[1])];
        Self { rule, keys, draws: context.draws("sketch"), linear_share: 1.0 }
    }

    /// beta and gamma for the axes, or for a frame of so many `random` directions.
    pub(super) fn of_frame(
        &mut self,
        stencil: &mut Stencil<'_>,
        x: &Vector,
        y: &Vector,
        random: Option<usize>,
    ) -> Result<[f64; 2], Failure> {
        self.rule.measure_by(x, y, |_| {
            let known = sketch(stencil, &mut self.draws, y)?;
            // The noise of a random frame meets all of the curvature, not only its greatest.
            let of_noise = random.map_or(0.0, |count| known.sum / count as f64);
            Ok(Spectrum { least: known.least, greatest: known.norm + of_noise })
        })?;
        Ok(self.keys.map(|key| self.rule.step(key)))
    }

    /// beta at the limit of theorem 4.1, and gamma at that of theorem 3.1: `mu / (2 V)`, where
    /// `E |H_yy e|^2 <= V |e|^2`.
    pub(super) fn of_zdsba(
        &mut self,
        stencil: &mut Stencil<'_>,
        x: &Vector,
        y: &Vector,
    ) -> Result<[f64; 2], Failure> {
        let m = y.len() as f64;
        self.rule.measure_by(x, y, |_| {
            let Eigenvalues { least, norm, sum, sum_of_squares } = sketch(stencil, &mut self.draws, y)?;
            let (t1, t2) = (sum / norm, sum_of_squares / norm.powi(2));
            let variance = ((m + 5.0) * (t1 * t1 + 2.0 * t2) + (m + 4.0) * (4.0 * t1 + 8.0)) / 4.0;
            let share = (least / norm).max(1.0 / WORST_CONDITION) / (2.0 * variance);
            self.linear_share = if share.is_normal() { share } else { 1.0 / m.powi(3) };
            Ok(Spectrum { least, greatest: norm })
        })?;
        let [beta, gamma] = self.keys;
        let keys = [beta.derived_as(1.0 / (4.0 * (m + 4.0))), gamma.derived_as(self.linear_share)];
        Ok(keys.map(|key| self.rule.step(key)))
    }
}

stateful!(Steps<'_> => draws, rule);

/// Measures `H` in a random subspace, which is the whole space for a small y. Each `e_i . H e_j` follows from the
/// curvatures along `(e_i + e_j) / 2`, `e_i` and `e_j`.
fn sketch(stencil: &mut Stencil<'_>, draws: &mut Draws, y: &Vector) -> Result<Eigenvalues, Failure> {
    let mut sum = Direction { x: Vector::zeros(stencil.centre.len()), y: y.clone() };
    let count = y.len().min(MOST_DIRECTIONS);
    let mut basis = vec![sum.clone(); count];
    Direction::draw_frame(&mut basis, draws, false);
    let seed = draws.seed();
    stencil.ask(Level::Lower, seed, y, &sum, &[0.0]);
    for (i, j) in (0..count).flat_map(|i| (0..=i).map(move |j| (i, j))) {
        sum.y = &basis[i].y + &basis[j].y;
        stencil.ask(Level::Lower, seed, y, &sum, &[0.5, -0.5]);
    }
    stencil.evaluate()?;
    let along = |i: usize, j: usize| {
        let (values, place) = (&stencil.values, 1 + i * (i + 1) + 2 * j);
        (values[place] + values[place + 1] - 2.0 * values[0]) / (stencil.y_radius * stencil.y_radius)
    };
    let entry = |(i, j): (usize, usize)| 2.0 * along(i.max(j), i.min(j)) - (along(i, i) + along(j, j)) / 2.0;
    let sketch = Array2::from_shape_fn((count, count), entry);

    let values = symmetric_eigenvalues(sketch.view()).ok_or(Failure::NonFinite("the lower curvature"))?;
    let (count, size) = (values.len() as f64, y.len() as f64);
    let (least, mean) = (values[0], values.iter().sum::<f64>() / count);
    // A random subspace keeps the mean eigenvalue, and about (count / size)^2 of the squared spread around it.
    let spread = values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() * (size / count).powi(2);
    let norm = if count < size { mean.abs() + spread.sqrt() } else { values[values.len() - 1].max(-least) };
    Ok(Eigenvalues { least, norm, sum: size * mean.abs(), sum_of_squares: size * mean * mean + spread })
}
