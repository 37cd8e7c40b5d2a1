//! Draws minibatches of both objectives.

use bilevel_core::setting::Count;
use bilevel_core::{Context, Curvature, Derivative, Draws, Failure, Gradients, Level, Minibatch, Oracles};
use bilevel_core::{SettingError, State, Stateful, Vector};
use bilevel_linalg::Spectrum;

use crate::lower::rough_spectrum;

/// A derived batch has this many terms, or this share of them if that is more. Each step pays for all of x and y,
/// which a batch of a fixed size would leave as the whole cost on large data.
const USUAL_SIZE: usize = 64;
const USUAL_SHARE: usize = 64;
/// The curvature of small batches varies, so it is measured on several that hold about this many terms together.
const MEASURED_TERMS: usize = 128;
const MOST_MEASURED_BATCHES: usize = 16;

/// The batches of both levels, drawn from one stream in the order in which they are asked for.
pub(super) struct Batches<'p> {
    pub(super) lower: Source<'p>,
    pub(super) upper: Source<'p>,
    draws: Draws,
    /// A stream of its own, so that deriving a step does not change which terms the method sees.
    measuring_draws: Draws,
}

/// One objective's terms.
pub(super) struct Source<'p> {
    pub(super) batch: Box<dyn Minibatch + 'p>,
    /// The terms of the objective, or 1 if it is always taken whole.
    pub(super) count: usize,
    pub(super) chosen: Vec<usize>,
    is_chosen: Vec<bool>,
}

impl<'p> Batches<'p> {
    pub(super) fn new(
        oracles: &'p Oracles<'p>,
        context: &Context,
        size: Option<Count>,
    ) -> Result<Self, SettingError> {
        if size.is_some() && oracles.minibatches().is_none() {
            context.warnings().add("`batch_size` has no effect, since the problem has no terms to draw from");
        }
        Ok(Self {
            lower: Source::new(oracles, Level::Lower, size)?,
            upper: Source::new(oracles, Level::Upper, size)?,
            draws: context.draws("terms"),
            measuring_draws: context.draws("measured terms"),
        })
    }

    /// Whether either objective is sampled.
    pub(super) fn are_random(&self) -> bool {
        self.lower.is_sampled() || self.upper.is_sampled()
    }

    /// The batches that hold as many terms as the lower objective.
    pub(super) fn in_one_pass(&self) -> f64 {
        self.lower.count as f64 / self.lower.chosen.len() as f64
    }

    /// Draws a batch of one objective and moves it to (x, y).
    pub(super) fn draw(&mut self, level: Level, x: &Vector, y: &Vector) -> &mut (dyn Minibatch + 'p) {
        let source = if level == Level::Lower { &mut self.lower } else { &mut self.upper };
        source.draw(&mut self.draws, x, y);
        &mut *source.batch
    }

    /// Draws a lower batch and then an upper one, whose rows can come from memory while the first is in use.
    pub(super) fn draw_both(&mut self, x: &Vector, y: &Vector) -> [&mut (dyn Minibatch + 'p); 2] {
        [&mut self.lower, &mut self.upper].map(|source| {
            source.draw(&mut self.draws, x, y);
            &mut *source.batch
        })
    }

    /// The curvature that a step on one lower batch has to reckon with.
    pub(super) fn measure(&mut self, x: &Vector, y: &Vector) -> Result<Spectrum, Failure> {
        let source = &mut self.lower;
        let repeats = MEASURED_TERMS.div_ceil(source.chosen.len()).min(MOST_MEASURED_BATCHES);
        let repeats = if source.is_sampled() { repeats } else { 1 };
        let mut joint = Spectrum { least: 0.0, greatest: 0.0 };
        for _ in 0..repeats {
            source.draw(&mut self.measuring_draws, x, y);
            let own = rough_spectrum(y.len(), |v, out| source.batch.mean(Derivative::HessianProduct(v), out));
            joint.least += own.least / repeats as f64;
            joint.greatest = joint.greatest.max(own.greatest);
        }
        Ok(joint)
    }
}

impl Stateful for Batches<'_> {
    fn state(&mut self, state: &mut State<'_>) {
        self.draws.state(state);
        self.measuring_draws.state(state);
    }
}

impl<'p> Source<'p> {
    fn new(oracles: &'p Oracles<'p>, level: Level, size: Option<Count>) -> Result<Self, SettingError> {
        let count = oracles.minibatches().map_or(1, |minibatches| minibatches.terms(level));
        let size = size.map_or(USUAL_SIZE.max(count / USUAL_SHARE), Count::get);
        let (batch, count, size): (Box<dyn Minibatch>, _, _) = match oracles.minibatches() {
            Some(minibatches) if size < count => (minibatches.minibatch(level), count, size),
            _ => (Box::new(Whole::new(oracles, level)?), 1, 1),
        };
        Ok(Self { batch, count, chosen: vec![0; size], is_chosen: vec![false; count] })
    }

    pub(super) fn is_sampled(&self) -> bool {
        self.count > 1
    }

    /// Every set of distinct terms is equally likely (Floyd's algorithm).
    fn draw(&mut self, draws: &mut Draws, x: &Vector, y: &Vector) {
        if self.is_sampled() {
            let lasts = self.count - self.chosen.len()..self.count;
            for (term, last) in self.chosen.iter_mut().zip(lasts) {
                let drawn = draws.index(last + 1);
                *term = if self.is_chosen[drawn] { last } else { drawn };
                self.is_chosen[*term] = true;
            }
            self.chosen.iter().for_each(|&term| self.is_chosen[term] = false);
        }
        self.batch.move_to(&self.chosen, x, y);
    }
}

/// A whole objective as its own only term.
struct Whole<'p> {
    gradients: &'p dyn Gradients,
    curvature: Box<dyn Curvature + 'p>,
    level: Level,
    x: Vector,
    y: Vector,
    has_curvature_moved: bool,
}

impl<'p> Whole<'p> {
    fn new(oracles: &'p Oracles<'p>, level: Level) -> Result<Self, SettingError> {
        let (gradients, curvature) = (oracles.gradients()?, oracles.curvature(level)?);
        let (x, y) = (oracles.problem().start_x(), oracles.problem().start_y());
        Ok(Self { gradients, curvature, level, x, y, has_curvature_moved: false })
    }

    fn curvature(&mut self) -> &mut (dyn Curvature + 'p) {
        if !std::mem::replace(&mut self.has_curvature_moved, true) {
            self.curvature.move_to(&self.x, &self.y);
        }
        &mut *self.curvature
    }
}

impl Minibatch for Whole<'_> {
    fn move_to(&mut self, _: &[usize], x: &Vector, y: &Vector) {
        if self.x != *x || self.y != *y {
            self.x.assign(x);
            self.y.assign(y);
            self.has_curvature_moved = false;
        }
    }

    fn mean(&mut self, derivative: Derivative<'_>, out: &mut Vector) {
        match derivative {
            Derivative::GradientX => self.gradients.gradient_x(self.level, &self.x, &self.y, out),
            Derivative::GradientY => self.gradients.gradient_y(self.level, &self.x, &self.y, out),
            Derivative::HessianProduct(v) => self.curvature().hessian_product(v, out),
            Derivative::CrossProduct(v) => self.curvature().cross_product(v, out),
        }
    }
}
