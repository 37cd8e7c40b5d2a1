//! Our own variant: the single loop of SOBA, with every derivative a central difference along an orthonormal frame.
//!
//! With N entries in x and y together and p directions `e_i`, a gradient in both is
//!
//! ```text
//! grad q = (N / p) sum e_i (q(w + r e_i) - q(w - r e_i)) / (2 r)
//! ```
//!
//! and `(J z, H z)` is the difference of two such gradients of f along z. Differencing along z itself avoids the
//! variance of the paper's Hessian estimate, which grows with the cube of y's size.

use bilevel_core::setting::Count;
use bilevel_core::{Context, Draws, Estimate, Estimator, Failure, Level, Oracles, SettingError};
use bilevel_core::{DerivedSteps, State, Stateful, Vector, VectorExt};
use bilevel_linalg::Spectrum;
use bilevel_solvers::{Decay, SingleLoopState, StepKey, StepRule};

use super::GaussianSmoothing;
use super::sketch::Sketch;
use super::stencil::{Direction, Stencil};

/// The axes add no noise of their own, so they serve for as long as their points take little memory.
const MOST_AXES: usize = 1000;
const USUAL_DIRECTIONS: usize = 64;
/// The most numbers in the points of one step: 1 GB.
const LARGEST_REQUEST: usize = 1 << 27;

pub(super) struct Frame<'p> {
    inner_step: StepKey,
    linear_step: StepKey,
    stencil: Stencil<'p>,
    sketch: Sketch,
    rule: StepRule<'p>,
    /// y, with z as its adjoint.
    joint: SingleLoopState,
    frame: Vec<Direction>,
    /// The stream of a random frame; `None` for the axes.
    draws: Option<Draws>,
    is_random: bool,
    shifted: Vector,
}

impl<'p> Frame<'p> {
    pub(super) fn new(
        settings: &GaussianSmoothing,
        oracles: &'p Oracles<'p>,
        context: &Context,
    ) -> Result<Self, SettingError> {
        let (problem, joint) = (oracles.problem(), SingleLoopState::new(oracles.problem()));
        let (x_size, y_size) = (joint.j_v.len(), joint.y.len());
        let size = x_size + y_size;
        let usual =
            if size <= MOST_AXES { size } else { USUAL_DIRECTIONS.min(LARGEST_REQUEST / (6 * size)).max(1) };
        let count = settings.directions.map_or(usual, Count::get).min(size);
        if count > usual && 6 * count > LARGEST_REQUEST / size {
            let most = (LARGEST_REQUEST / (6 * size)).max(1);
            let message = format!("the points of one step would take over 1 GB; use at most {most}");
            return Err(SettingError::at("directions", message));
        }
        let axis = |index: usize| Direction {
            x: Vector::from_shape_fn(x_size, |i| f64::from(i == index)),
            y: Vector::from_shape_fn(y_size, |i| f64::from(x_size + i == index)),
        };
        let is_random = count < size || problem.noisy_values().is_some();
        let decay = Decay::NOISE.or_given(settings.decay_steps, settings.decay_power, is_random);
        let mut rule = StepRule::for_values(problem).decaying(decay);
        Ok(Self {
            inner_step: rule.key("inner_step", settings.inner_step),
            linear_step: rule.key("linear_step", settings.linear_step.or(settings.inner_step)),
            stencil: Stencil::new(settings, oracles, context)?,
            sketch: Sketch::new(context, x_size, y_size),
            rule,
            frame: (0..count).map(axis).collect(),
            draws: (count < size).then(|| context.draws("directions")),
            is_random,
            shifted: joint.y.clone(),
            joint,
        })
    }

    /// Asks for f around `y + delta z` and `y - delta z`, and for F around y: two values for each direction.
    fn ask(&mut self, delta: f64) {
        let (lower, upper) = (self.stencil.sample(Level::Lower), self.stencil.sample(Level::Upper));
        for (sample, shift) in [(lower, delta), (lower, -delta), (upper, 0.0)] {
            self.shifted.assign(&self.joint.y);
            self.shifted.scaled_add(shift, &self.joint.v);
            for direction in &self.frame {
                self.stencil.ask(sample, &self.shifted, 1.0, direction);
                self.stencil.ask(sample, &self.shifted, -1.0, direction);
            }
        }
    }

    /// Turns the values into the five derivatives of a joint step, of which `direction` takes `F_x`.
    /// Returns the mean of the values of F.
    fn differentiate(&mut self, delta: f64, direction: &mut Vector) -> Result<f64, Failure> {
        let SingleLoopState {
            lower_y: lower_gradient,
            upper_y: upper_gradient,
            h_v: curved,
            j_v: crossed,
            ..
        } = &mut self.joint;
        let count = self.frame.len();
        let scale = (crossed.len() + curved.len()) as f64 / count as f64;
        let (per_x, per_y) = (scale / self.stencil.x_radius, scale / self.stencil.y_radius);
        let values = self.stencil.evaluate()?;
        for derivative in [&mut *lower_gradient, upper_gradient, curved, crossed, direction] {
            derivative.fill(0.0);
        }
        for (i, Direction { x, y }) in self.frame.iter().enumerate() {
            let [ahead, behind, upper] =
                [i, count + i, 2 * count + i].map(|pair| (values[2 * pair] - values[2 * pair + 1]) / 2.0);
            let bend = (ahead - behind) / (2.0 * delta);
            lower_gradient.scaled_add(per_y * (ahead + behind) / 2.0, y);
            curved.scaled_add(per_y * bend, y);
            crossed.scaled_add(per_x * bend, x);
            upper_gradient.scaled_add(per_y * upper, y);
            direction.scaled_add(per_x * upper, x);
        }
        Ok(values[4 * count..].iter().sum::<f64>() / (2 * count) as f64)
    }
}

impl Estimator for Frame<'_> {
    fn estimate(&mut self, x: &Vector, _: f64, direction: &mut Vector) -> Result<Estimate, Failure> {
        self.stencil.move_to(x, &self.joint.y);
        self.rule.measure_by(x, &self.joint.y, |_| {
            let known = self.sketch.measure(&mut self.stencil, &self.joint.y)?;
            // The noise of a random frame meets all of the curvature, not only its greatest.
            let of_noise = if self.draws.is_some() { known.sum / self.frame.len() as f64 } else { 0.0 };
            Ok(Spectrum { least: known.least, greatest: known.norm + of_noise })
        })?;
        if let Some(draws) = &mut self.draws {
            self.frame.iter_mut().for_each(|direction| direction.draw(draws));
            Direction::orthonormalise(&mut self.frame);
        }

        let delta = self.stencil.y_radius / self.joint.v.norm().max(1.0);
        self.ask(delta);
        let value = self.differentiate(delta, direction)?;
        let SingleLoopState { y, v, lower_y, upper_y, h_v, j_v, .. } = &mut self.joint;
        *h_v -= &*upper_y;
        y.scaled_add(-self.rule.step(self.inner_step), lower_y);
        v.scaled_add(-self.rule.step(self.linear_step), h_v);
        *direction -= &*j_v;
        let mut estimate = self.joint.report(&mut self.rule, x, direction, self.is_random);
        estimate.value = self.stencil.is_only_source.then_some(value);
        Ok(estimate)
    }

    fn y(&self) -> &Vector {
        &self.joint.y
    }

    fn derived_steps(&mut self) -> Option<&mut dyn DerivedSteps> {
        Some(&mut self.rule)
    }
}

impl Stateful for Frame<'_> {
    fn state(&mut self, state: &mut State<'_>) {
        self.joint.state(state);
        self.stencil.state(state);
        self.sketch.state(state);
        self.rule.state(state);
        if let Some(draws) = &mut self.draws {
            draws.state(state);
        }
    }
}
