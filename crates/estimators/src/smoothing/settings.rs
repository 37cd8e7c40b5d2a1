//! The keys of `gaussian-smoothing`, its entry in the registry, and how each variant is built.

use bilevel_core::Vector;
use bilevel_solvers::{Decay, SingleLoopState, StepRule};

use super::stencil::{Direction, Stencil};
use super::{frame::Frame, steps::Steps, zdsba::Zdsba};
use crate::plugin::*;

/// The axes add no noise of their own, so they serve for as long as their points take little memory.
const MOST_AXES: usize = 1000;
const USUAL_DIRECTIONS: usize = 64;
/// The most numbers in the points of one step: 1 GB.
const LARGEST_REQUEST: usize = 1 << 27;
const ZDSBA_STEPS: usize = 3;
const ZDSBA_ITERATIONS: usize = 15_000;
const ZDSBA_DECAY: Decay = Decay::usual(500.0, 0.5);

/// Estimates the hypergradient from values of F and f alone, which may be noisy. Every value of one difference
/// shares its noise seed, and the values of a step are asked for in one batch, which runs in parallel.
///
/// It is the default for a problem that offers nothing but values. x is never asked for outside its bounds.
#[derive(SmartDefault, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct SmoothingSettings {
    /// How derivatives are estimated.
    #[default(Variant::Frame)]
    variant: Variant,
    /// For `frame`: the random orthonormal directions of a step (p), which cost six values each. As many as x and y
    /// have entries together means the axes. Left out, it is the axes up to 1,000 entries, and 64 beyond.
    directions: Option<Count>,
    /// The radius of the differences in x (eta). Left out, it is a hundredth of the problem's scale for x.
    x_radius: Option<Positive>,
    /// The radius of the differences in y (mu). Left out, it is 0.01. Either grows where rounding needs that, and
    /// both must be far larger if the noise does not depend on the seed alone.
    y_radius: Option<Positive>,
    /// The step size for y (beta). Left out, it is derived from the lower curvature, measured by differences.
    inner_step: Option<Positive>,
    /// The step size for the adjoint z (gamma). Left out, it is that of y for `frame`, and derived for `zdsba`.
    linear_step: Option<Positive>,
    /// For `zdsba`: steps on y for each estimate (t). Left out, it is 3.
    inner_steps: Option<Count>,
    /// For `zdsba`: steps on z for each estimate (T). Left out, it is 3.
    linear_steps: Option<Count>,
    /// For `zdsba`: whether y and z start from the last estimate's. The paper's rates assume that they do not.
    #[default(true)]
    warm_start: bool,
    /// Multiplies both steps by `(1 + k / decay_steps)^-decay_power` in call k. With neither key, only derived steps
    /// decay, and only under noise. With one, the power is 1/2 or the time scale is 1.
    decay_power: Option<NonNegative>,
    /// The time scale of that decay.
    decay_steps: Option<Positive>,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
enum Variant {
    /// Our own single loop of central differences along an orthonormal frame. It needs far fewer values.
    Frame,
    /// The paper's algorithm 2, with its algorithm 1 (SZHIA) for the adjoint.
    Zdsba,
}

impl Plugin for SmoothingSettings {
    const INFO: Info = Info::new(
        "gaussian-smoothing",
        "Aghasi and Ghadimi (2024), algorithms 1 and 2; the formulas are our reconstruction, and `frame` is our own",
    )
    .needs(Features::of(&[Feature::Values, Feature::SmoothLower]))
    .assumes(Features::of(&[Feature::StronglyConvexLower]))
    .offers(Features::of(&[Feature::Direction]))
    .aliases(&[Alias::new("zdsba", "variant = 'zdsba'")])
    .preference(5);
}
register!(estimator, SmoothingSettings);

impl EstimatorSettings for SmoothingSettings {
    fn build<'p>(&self, oracles: &'p Oracles<'p>, context: &Context) -> Built<'p> {
        let is_frame = self.variant == Variant::Frame;
        let misplaced = [
            ("directions", !is_frame && self.directions.is_some()),
            ("inner_steps", is_frame && self.inner_steps.is_some()),
            ("linear_steps", is_frame && self.linear_steps.is_some()),
            ("warm_start", is_frame && !self.warm_start),
        ];
        if let Some((key, _)) = misplaced.into_iter().find(|&(_, is_misplaced)| is_misplaced) {
            let other = if is_frame { "zdsba" } else { "frame" };
            let message = format!("has no effect here; remove it, or set `variant = \"{other}\"`");
            return Err(SettingError::at(key, message));
        }
        let (problem, y) = (oracles.problem(), oracles.problem().start_y());
        let (x_size, y_size) = (problem.start_x().len(), y.len());
        let stencil = Stencil::new([self.x_radius, self.y_radius], oracles, context)?;
        let draws = context.draws("directions");
        let rule = |decay| StepRule::for_values(problem).decaying(decay);
        if is_frame {
            let count = self.direction_count(x_size + y_size)?;
            let draws = (count < x_size + y_size).then_some(draws);
            let is_random = draws.is_some() || problem.noisy_values().is_some();
            let decay = Decay::NOISE.or_given(self.decay_steps, self.decay_power, is_random);
            let steps =
                Steps::new(rule(decay), [self.inner_step, self.linear_step.or(self.inner_step)], context);
            let frame = (0..count).map(|index| Direction::axis(x_size, y_size, index)).collect();
            let state = SingleLoopState::new(problem);
            return Ok(Box::new(Frame { state, stencil, steps, frame, draws, is_random, shifted: y }));
        }
        let decay = ZDSBA_DECAY.or_given(self.decay_steps, self.decay_power, true);
        Ok(Box::new(Zdsba {
            cold_start: (!self.warm_start).then(|| y.clone()),
            y,
            z: Vector::zeros(y_size),
            stencil,
            steps: Steps::new(rule(decay), [self.inner_step, self.linear_step], context),
            inner_steps: self.inner_steps.map_or(ZDSBA_STEPS, Count::get),
            linear_steps: self.linear_steps.map_or(ZDSBA_STEPS, Count::get),
            usual_iterations: ZDSBA_ITERATIONS,
            draws,
            of_upper: Direction::axis(x_size, y_size, 0),
            of_lower: Direction::axis(x_size, y_size, 0),
        }))
    }
}

impl SmoothingSettings {
    /// The directions of a frame, where x and y have `size` entries together.
    fn direction_count(&self, size: usize) -> Checked<usize> {
        let most = (LARGEST_REQUEST / (6 * size)).max(1);
        let usual = if size <= MOST_AXES { size } else { USUAL_DIRECTIONS.min(most) };
        let count = self.directions.map_or(usual, Count::get).min(size);
        if count > most {
            let message = format!("the points of one step would take over 1 GB; use at most {most}");
            return Err(SettingError::at("directions", message));
        }
        Ok(count)
    }
}
