//! A step for x, for methods whose direction lags behind x or is noisy. The rule is our own.
//!
//! Such a direction says little from one call to the next, so neither a line search nor a secant can use it. Steps
//! are therefore grouped in windows about as long as the lag, and a window's mean velocity stands for the gradient.
//! The step grows while one window continues the last. It shrinks, and windows lengthen, when x turns back, shakes
//! or only diffuses, which under noise makes it decay as fast as the noise requires. An entry that keeps its
//! way meanwhile keeps its own step, so the steepest entry does not set the pace of all.
//!
//! Only moves of x are compared, so the rule does not see the scale of F, nor directions that a bound blocks.

use bilevel_core::{Hints, Problem, State, Stateful, Vector, VectorExt};

const SHORTEST_WINDOW: f64 = 8.0;
/// The share of the problem's scale by which the first windows move x.
const FIRST_MOVE: f64 = 0.1;
/// The share of a window's longest move that one step may take.
const STEP_SHARE: f64 = 0.25;
/// The agreement of two windows at which the step stays as it is.
const NEUTRAL: f64 = 0.2;
/// The factor on the length of windows each time that the step is halved.
const LENGTHENING: f64 = 1.5;
/// A window that covers less than this share of a random walk's squared distance is an oscillation.
const SHAKING: f64 = 0.1;
/// How much faster than in the last window x may become before its step is held back.
const SURGE: f64 = 3.0;
/// Without noise, this many steps in a row that each undo this share of the last halve the step at once.
const SWING: f64 = 0.9;
const MOST_OSCILLATIONS: usize = 2;
/// A move of fewer roundings than this says nothing, except that the step is too short.
const ROUNDINGS: f64 = 100.0;
/// Until the step first has to shrink, it grows by this factor after a window that would have doubled it, or nearly.
const SPRINT: f64 = 4.0;
const SPRINT_AGREEMENT: f64 = 1.9;
/// The most that the steps of two entries may differ by.
const LIKE_UNITS: f64 = 100.0;
const UNLIKE_UNITS: f64 = 1e16;
/// The most entries whose steps are worth listing in a config.
const MOST_LISTED: usize = 1000;
/// The weight of the latest step in the recent speed.
const RECENCY: f64 = 0.25;

/// Gives [`Estimate::suggested_step`](bilevel_core::Estimate::suggested_step). Velocities are per unit of step.
#[derive(Default)]
pub(super) struct OuterStepRule {
    hints: Hints,
    step: f64,
    suggested: f64,
    /// The length that windows have learnt, as a multiple of the lag.
    stretch: f64,
    /// The share of the problem's reach that x may use. It falls each time that the run finds x too fast.
    pace: f64,
    is_sprinting: bool,
    /// A factor of 1 or more on each entry's step, and whether the driver takes them.
    scales: Vector,
    is_scaled: bool,
    /// The distance that each entry has covered window by window, and its velocities summed over their steps.
    path: Vector,
    pull: Vector,
    is_noisy: bool,
    last_move: Vector,
    oscillations: usize,
    window: Window,
    previous_x: Vector,
    /// The mean velocity and the mean squared velocity of the last window; 0 until x has moved.
    drift: Vector,
    usual_square: f64,
    recent_square: f64,
}

#[derive(Default)]
struct Window {
    start: Vector,
    taken: usize,
    summed_steps: f64,
    squared_moves: f64,
}

impl OuterStepRule {
    pub(super) fn new(problem: &dyn Problem) -> Self {
        let x = problem.start_x();
        Self {
            hints: problem.hints(),
            step: f64::INFINITY,
            stretch: 1.0,
            pace: 1.0,
            is_sprinting: true,
            scales: Vector::ones(x.len()),
            path: Vector::zeros(x.len()),
            pull: Vector::zeros(x.len()),
            last_move: Vector::zeros(x.len()),
            drift: Vector::zeros(x.len()),
            window: Window { start: x.clone(), ..Window::default() },
            previous_x: x,
            ..Self::default()
        }
    }

    /// The factor on each entry's step. They stay at 1 until a driver asks for them.
    pub(super) fn scales(&mut self) -> &Vector {
        self.is_scaled = true;
        &self.scales
    }

    /// Halves the reach and doubles the windows.
    pub(super) fn slow_down(&mut self) {
        self.pace /= 2.0;
        self.stretch *= 2.0;
        self.step /= 4.0;
        self.is_sprinting = false;
    }

    /// Constant steps that would have carried x as far: one for each entry, or one for all where they are alike or
    /// many. Without noise the least is at most the latest, which is known to be stable at the end.
    pub(super) fn mean_steps(&self) -> Option<Vector> {
        let shared = self.path.sum() / self.pull.sum();
        let is_listed = self.scales.len() <= MOST_LISTED && self.is_scaled && self.hints.early_stop.is_none();
        let mut steps = if is_listed { &self.path / &self.pull } else { Vector::from_elem(1, shared) };
        steps
            .mapv_inplace(|own| [own, shared].into_iter().find(|step| step.is_normal()).unwrap_or(self.step));
        let least = steps.fold(f64::INFINITY, |least, &step| least.min(step));
        steps *= if self.is_noisy { 1.0 } else { (self.step / least).min(1.0) };
        steps.iter().all(|step| step.is_normal()).then_some(steps)
    }

    /// `left . S right`, where S holds the last suggested step of each entry.
    pub(super) fn dot(&self, left: &Vector, right: &Vector) -> f64 {
        let entries = left.iter().zip(right).zip(&self.scales);
        self.suggested * entries.map(|((left, right), scale)| left * right * scale).sum::<f64>()
    }

    /// The step to take from x along `d_x`. Call it once for each estimate.
    ///
    /// `lag` is roughly the number of calls that the direction needs to answer a move of x, and `settling` the number
    /// that the slowest direction of y needs. x waits for that too, unless it is 0.
    pub(super) fn suggest(&mut self, x: &Vector, d_x: &Vector, lag: f64, settling: f64, noisy: bool) -> f64 {
        let length = self.stretch * lag.max(SHORTEST_WINDOW);
        let reach = self.pace * self.hints.largest_move.unwrap_or_else(|| self.hints.x_scale + x.max_norm());
        self.is_noisy = noisy;
        self.note_move(x);
        if self.window.taken as f64 >= length {
            self.close_window(x, reach, settling);
        }
        let slope =
            d_x.iter().zip(&self.scales).fold(0.0, |most, (own, scale)| (own * scale).abs().max(most));
        if self.usual_square == 0.0 {
            self.step = self.step.min(self.pace * FIRST_MOVE * self.hints.x_scale / (length * slope));
        }
        let is_surging = self.usual_square > 0.0 && self.recent_square > SURGE * SURGE * self.usual_square;
        let damping = if is_surging { SURGE * (self.usual_square / self.recent_square).sqrt() } else { 1.0 };
        let step = (damping * self.step).min(STEP_SHARE * reach / slope);
        // Until there is a direction any step would do, and a long one would let a regularizer's prox run ahead.
        self.suggested = if step.is_finite() { step } else { 0.0 };
        self.suggested.max(f64::MIN_POSITIVE)
    }

    fn note_move(&mut self, x: &Vector) {
        if self.suggested > 0.0 {
            let (mut squared, mut last_squared, mut along) = (0.0, 0.0, 0.0);
            let moves = x.flat().iter().zip(self.previous_x.flat()).map(|(to, from)| to - from);
            for ((moved, last), scale) in moves.zip(self.last_move.flat()).zip(self.scales.flat()) {
                let per_scale = 1.0 / scale;
                (squared, along) = (squared + moved * moved * per_scale, along + moved * last * per_scale);
                last_squared += last * last * per_scale;
            }
            self.oscillations =
                if !self.is_noisy && -along > SWING * last_squared { self.oscillations + 1 } else { 0 };
            if self.oscillations >= MOST_OSCILLATIONS {
                self.damp_swing(x);
            }
            self.last_move.assign(x);
            self.last_move -= &self.previous_x;
            self.window.taken += 1;
            self.window.summed_steps += self.suggested;
            self.window.squared_moves += squared;
            self.recent_square += RECENCY * (squared / self.suggested / self.suggested - self.recent_square);
        } else {
            self.window.start.assign(x);
        }
        self.previous_x.assign(x);
    }

    /// Halves the step of the entries that have just turned back.
    fn damp_swing(&mut self, x: &Vector) {
        (self.step, self.oscillations) = (self.step.min(self.suggested) / 2.0, 0);
        if self.is_scaled {
            let turns = (x - &self.previous_x) * &self.last_move;
            self.scales.zip_mut_with(&turns, |scale, &turn| *scale *= if turn > 0.0 { 2.0 } else { 1.0 });
        }
        // What the window has seen so far was taken with other steps.
        self.window = Window { start: self.previous_x.clone(), ..Window::default() };
        self.is_sprinting = false;
    }

    fn close_window(&mut self, x: &Vector, reach: f64, settling: f64) {
        let next = Window { start: x.clone(), ..Window::default() };
        let Window { start, taken, summed_steps, squared_moves } = std::mem::replace(&mut self.window, next);
        if squared_moves == 0.0 {
            return;
        }
        let (count, mean_step) = (taken as f64, summed_steps / taken as f64);
        let velocity = (x - start) / summed_steps / &self.scales;
        self.path += &(summed_steps * velocity.abs() * &self.scales);
        self.pull.scaled_add(count, &velocity.abs());
        let dot = |left: &Vector, right: &Vector| (left * right).dot(&self.scales);
        let (square, covered) = (dot(&velocity, &velocity), summed_steps * velocity.max_norm());
        // 1 for a random walk, and the number of steps for a straight line.
        let straightness = summed_steps * summed_steps * square / squared_moves;
        let agreed = growth(dot(&velocity, &self.drift), square + dot(&self.drift, &self.drift));
        let factor = if squared_moves < count * (ROUNDINGS * f64::EPSILON * x.max_norm()).powi(2) {
            2.0
        } else if straightness < SHAKING {
            0.5
        } else if self.usual_square == 0.0 {
            // Noisy directions cancel, so the first window may have covered far less than was planned.
            (self.pace * FIRST_MOVE * self.hints.x_scale / covered).min(count)
                * (SPRINT * straightness / count).max(1.0)
        } else if self.is_sprinting && agreed > SPRINT_AGREEMENT {
            SPRINT
        } else {
            agreed
        };
        self.is_sprinting &= factor > 1.0;
        // The typical entry may move by `reach` in the time that y takes to settle.
        let speed = mean_step * (&velocity * &self.scales).norm() / (x.len() as f64).sqrt();
        let allowed = factor.min(reach / covered).min(reach / (settling * speed));

        let mut lengthening = -factor.log2().min(factor.log2() / 2.0);
        if self.is_scaled {
            self.rescale(&velocity, factor, reach / (allowed * summed_steps));
            if (&velocity * &velocity).dot(&self.scales) > square {
                lengthening = lengthening.min(0.0);
            }
        }
        self.stretch = (self.stretch * LENGTHENING.powf(lengthening)).max(1.0);
        let least = self.scales.fold(f64::INFINITY, |least, &scale| least.min(scale));
        self.scales /= least;
        self.step = self.step.min(mean_step) * allowed * least;
        self.usual_square = least.recip() * squared_moves / (count * mean_step * mean_step);
        self.recent_square /= least;
        self.drift = velocity;
    }

    /// Lets each entry's step follow its own agreement in place of the shared `factor`, up to the `fastest` velocity.
    fn rescale(&mut self, velocity: &Vector, factor: f64, fastest: f64) {
        let most = match self.hints {
            // The entries with the least slope are the ones that overfit.
            Hints { early_stop: Some(_), .. } => 1.0,
            // A problem that limits the move of an entry has them all in like units.
            Hints { largest_move: Some(_), .. } => LIKE_UNITS,
            _ => UNLIKE_UNITS,
        };
        for ((scale, &now), &then) in self.scales.iter_mut().zip(velocity).zip(&self.drift) {
            let own = growth(now * then, now * now + then * then);
            if !own.is_nan() {
                *scale = (*scale * own / factor.min(2.0)).min(fastest / now.abs()).clamp(1.0, most);
            }
        }
    }
}

/// The factor on a step, from the product of two velocities and the sum of their squares.
fn growth(product: f64, squares: f64) -> f64 {
    ((2.0 * product / squares - NEUTRAL) / (1.0 - NEUTRAL)).clamp(-1.0, 1.0).exp2()
}

impl Stateful for OuterStepRule {
    fn state(&mut self, state: &mut State<'_>) {
        state.number("outer_step", &mut self.step).number("suggested", &mut self.suggested);
        state.number("stretch", &mut self.stretch).vector("window_start", &mut self.window.start);
        state.count("window_taken", &mut self.window.taken);
        state.number("summed_steps", &mut self.window.summed_steps);
        state.number("squared_moves", &mut self.window.squared_moves);
        state.vector("previous_x", &mut self.previous_x).vector("drift", &mut self.drift);
        state.number("usual_square", &mut self.usual_square).number("recent_square", &mut self.recent_square);
        state.added(|state| {
            state.vector("outer.scales", &mut self.scales).flag("outer.is_scaled", &mut self.is_scaled);
            state.vector("outer.path", &mut self.path).vector("outer.pull", &mut self.pull);
            state.flag("outer.is_noisy", &mut self.is_noisy);
            state.flag("outer.is_sprinting", &mut self.is_sprinting).number("outer.pace", &mut self.pace);
            state.vector("outer.last_move", &mut self.last_move);
            state.count("outer.oscillations", &mut self.oscillations);
        });
    }
}
