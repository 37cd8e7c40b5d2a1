//! ZDSBA, algorithm 2 of Aghasi and Ghadimi (2024). The formulas are our reconstruction, under the paper's numbers.
//!
//! For standard normal u and v, and q one sample of F or f:
//!
//! ```text
//! D1 = q(x + eta u, y + mu v) - q(x, y)
//! D2 = (q(x + eta u, y + mu v) + q(x - eta u, y - mu v)) / 2 - q(x, y)
//! ```

use bilevel_core::setting::Count;
use bilevel_core::{Context, Draws, Estimate, Estimator, Failure, Level, Oracles, Quality, SettingError};
use bilevel_core::{DerivedSteps, State, Stateful, Vector};
use bilevel_linalg::Spectrum;
use bilevel_solvers::{Decay, StepKey, StepRule};

use super::GaussianSmoothing;
use super::sketch::{Eigenvalues, Sketch};
use super::stencil::{Direction, Stencil};

const USUAL_STEPS: usize = 3;
const USUAL_ITERATIONS: usize = 15_000;
const USUAL_DECAY: Decay = Decay::usual(500.0, 0.5);
/// The points of D1 and of D2, in radii along the direction.
const FIRST: &[f64] = &[1.0, 0.0];
const SECOND: &[f64] = &[1.0, -1.0, 0.0];

pub(super) struct Zdsba<'p> {
    settings: GaussianSmoothing,
    stencil: Stencil<'p>,
    sketch: Sketch,
    rule: StepRule<'p>,
    beta: StepKey,
    gamma: StepKey,
    draws: Draws,
    start_y: Vector,
    y: Vector,
    z: Vector,
    /// A derived gamma as a share of 1/L.
    linear_share: f64,
    /// The directions of the estimates of F and of f.
    of_upper: Direction,
    of_lower: Direction,
}

impl<'p> Zdsba<'p> {
    pub(super) fn new(
        settings: &GaussianSmoothing,
        oracles: &'p Oracles<'p>,
        context: &Context,
    ) -> Result<Self, SettingError> {
        let (problem, y) = (oracles.problem(), oracles.problem().start_y());
        let direction = Direction::zeros(problem.start_x().len(), y.len());
        let decay = USUAL_DECAY.or_given(settings.decay_steps, settings.decay_power, true);
        let mut rule = StepRule::for_values(problem).decaying(decay);
        Ok(Self {
            settings: settings.clone(),
            stencil: Stencil::new(settings, oracles, context)?,
            sketch: Sketch::new(context, direction.x.len(), y.len()),
            beta: rule.key("inner_step", settings.inner_step),
            gamma: rule.key("linear_step", settings.linear_step),
            rule,
            draws: context.draws("directions"),
            start_y: y.clone(),
            z: Vector::zeros(y.len()),
            y,
            linear_share: 1.0,
            of_upper: direction.clone(),
            of_lower: direction,
        })
    }

    /// Draws a direction and a sample of one objective, and asks for the points of a difference.
    fn ask(&mut self, level: Level, moves_x: bool, reaches: &[f64]) {
        let direction = if level == Level::Upper { &mut self.of_upper } else { &mut self.of_lower };
        direction.x.map_inplace(|entry| *entry = if moves_x { self.draws.normal() } else { 0.0 });
        direction.y.map_inplace(|entry| *entry = self.draws.normal());
        let sample = self.stencil.sample(level);
        reaches.iter().for_each(|&reach| self.stencil.ask(sample, &self.y, reach, direction));
    }

    /// Equations 4.36 and 4.37: `y -= beta G_y[f]`, with `G_y = v D1 / mu` (2.13).
    fn step_y(&mut self, step: f64) -> Result<(), Failure> {
        self.ask(Level::Lower, false, FIRST);
        let first = first_difference(self.stencil.evaluate()?);
        self.y.scaled_add(-step * first / self.stencil.y_radius, &self.of_lower.y);
        Ok(())
    }

    /// SZHIA, equation 3.31: `z -= gamma (H_yy[f] z - G_y[F])`, with `H_yy z = (v (v . z) - z) D2 / mu^2` (2.15).
    fn step_z(&mut self, step: f64) -> Result<(), Failure> {
        self.ask(Level::Lower, false, SECOND);
        self.ask(Level::Upper, false, FIRST);
        let (radius, values) = (self.stencil.y_radius, self.stencil.evaluate()?);
        let (bend, slope) =
            (second_difference(values) / (radius * radius), first_difference(&values[3..]) / radius);
        let overlap = self.of_lower.y.dot(&self.z);
        self.z *= 1.0 + step * bend;
        self.z.scaled_add(-step * bend * overlap, &self.of_lower.y);
        self.z.scaled_add(step * slope, &self.of_upper.y);
        Ok(())
    }

    /// Equations 4.38 to 4.40: `d = G_x[F] - H_xy[f] z`, with `G_x = u D1 / eta` (2.12) and
    /// `H_xy z = u (v . z) D2 / (eta mu)` (2.16). Returns the sample of F at (x, y).
    fn direction(&mut self, direction: &mut Vector) -> Result<f64, Failure> {
        self.ask(Level::Upper, true, FIRST);
        self.ask(Level::Lower, true, SECOND);
        let (x_radius, y_radius) = (self.stencil.x_radius, self.stencil.y_radius);
        let values = self.stencil.evaluate()?;
        let twist = self.of_lower.y.dot(&self.z) * second_difference(&values[2..]) / (x_radius * y_radius);
        direction.fill(0.0);
        direction.scaled_add(first_difference(values) / x_radius, &self.of_upper.x);
        direction.scaled_add(-twist, &self.of_lower.x);
        Ok(values[1])
    }
}

fn first_difference(values: &[f64]) -> f64 {
    values[0] - values[1]
}

fn second_difference(values: &[f64]) -> f64 {
    (values[0] + values[1]) / 2.0 - values[2]
}

/// `L gamma` for the limit `gamma = mu / (2 V)` of theorem 3.1, where `E |H_yy e|^2 <= V |e|^2`.
fn linear_share(known: &Eigenvalues, size: f64) -> f64 {
    let (sum, sum_of_squares) = (known.sum / known.norm, known.sum_of_squares / known.norm.powi(2));
    let variance =
        ((size + 5.0) * (sum * sum + 2.0 * sum_of_squares) + (size + 4.0) * (4.0 * sum + 8.0)) / 4.0;
    let share = 1.0 / (2.0 * variance * (known.norm / known.least).abs().clamp(1.0, 1e4));
    if share.is_normal() { share } else { 1.0 / size.powi(3) }
}

impl Estimator for Zdsba<'_> {
    fn estimate(&mut self, x: &Vector, _: f64, direction: &mut Vector) -> Result<Estimate, Failure> {
        if !self.settings.warm_start {
            self.y.assign(&self.start_y);
            self.z.fill(0.0);
        }
        let size = self.y.len() as f64;
        self.stencil.move_to(x, &self.y);
        self.rule.measure_by(x, &self.y, |_| {
            let known = self.sketch.measure(&mut self.stencil, &self.y)?;
            self.linear_share = linear_share(&known, size);
            Ok(Spectrum { least: known.least, greatest: known.norm })
        })?;
        // The limit of theorem 4.1.
        let inner_step = self.rule.step(self.beta.derived_as(1.0 / (4.0 * (size + 4.0))));
        let linear_step = self.rule.step(self.gamma.derived_as(self.linear_share));
        let [inner_steps, linear_steps] = [self.settings.inner_steps, self.settings.linear_steps]
            .map(|steps| steps.map_or(USUAL_STEPS, Count::get));

        (0..inner_steps).try_for_each(|_| self.step_y(inner_step))?;
        (0..linear_steps).try_for_each(|_| self.step_z(linear_step))?;
        let value = self.direction(direction)?;

        self.rule.set_pace(self.linear_share * linear_steps as f64, 1.0);
        let mut estimate = self.rule.report(x, direction, Quality::Sampled);
        estimate.value = self.stencil.is_only_source.then_some(value);
        Ok(estimate)
    }

    fn y(&self) -> &Vector {
        &self.y
    }

    fn usual_iterations(&self) -> usize {
        USUAL_ITERATIONS
    }

    fn derived_steps(&mut self) -> Option<&mut dyn DerivedSteps> {
        Some(&mut self.rule)
    }
}

impl Stateful for Zdsba<'_> {
    fn state(&mut self, state: &mut State<'_>) {
        state
            .vector("y", &mut self.y)
            .vector("z", &mut self.z)
            .number("linear_share", &mut self.linear_share);
        self.draws.state(state);
        self.stencil.state(state);
        self.sketch.state(state);
        self.rule.state(state);
    }
}
