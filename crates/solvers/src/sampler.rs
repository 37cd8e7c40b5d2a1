//! Draws minibatches of both objectives.

use bilevel_core::setting::Count;
use bilevel_core::{Checked, Context, Curvature, Derivative, Draws, Gradients, Level, Minibatch, Oracles};
use bilevel_core::{Vector, stateful};
use bilevel_linalg::Spectrum;

use crate::metric::Metric;

/// A derived batch has this many terms, or this share of them if that is more. Each step pays for all of x and y,
/// which a batch of a fixed size would leave as the whole cost on large data.
const USUAL_SIZE: usize = 64;
const USUAL_SHARE: usize = 64;
/// The curvature of small batches varies, so it is measured on several that hold about this many terms together.
const MEASURED_TERMS: usize = 128;
const MOST_MEASURED_BATCHES: usize = 16;

/// The batches of both levels, drawn from one stream in the order in which they are asked for. An objective that has no
/// terms, or no more than a batch, is taken whole.
pub struct Sampler<'p> {
    /// Those of the lower and the upper objective.
    sources: [Source<'p>; 2],
    draws: Draws,
    /// A stream of its own, so that deriving a step does not change which terms the method sees.
    measuring_draws: Draws,
}

/// One objective's terms.
struct Source<'p> {
    batch: Box<dyn Minibatch + 'p>,
    size: usize,
    chosen: Vec<usize>,
    /// An entry for each term, or just one if the objective is taken whole.
    is_chosen: Vec<bool>,
}

impl<'p> Sampler<'p> {
    /// Batches of `size` terms. Left out, that is 64, or a 64th of them if that is more.
    pub fn new(oracles: &'p Oracles<'p>, context: &Context, size: Option<Count>) -> Checked<Self> {
        if size.is_some() && oracles.minibatches().is_none() {
            context.warnings().add("`batch_size` has no effect, since the problem has no terms to draw from");
        }
        let sources = [Source::new(oracles, Level::Lower, size)?, Source::new(oracles, Level::Upper, size)?];
        Ok(Self { sources, draws: context.draws("terms"), measuring_draws: context.draws("measured terms") })
    }

    /// The terms that an objective's batches are drawn from, or 1 if it is taken whole.
    pub fn terms(&self, level: Level) -> usize {
        self.sources[place(level)].is_chosen.len()
    }

    /// Whether either objective is sampled.
    pub fn is_random(&self) -> bool {
        self.terms(Level::Lower) > 1 || self.terms(Level::Upper) > 1
    }

    /// Draws a batch of one objective and moves it to (x, y).
    pub fn draw(&mut self, level: Level, x: &Vector, y: &Vector) -> &mut (dyn Minibatch + 'p) {
        self.sources[place(level)].draw(&mut self.draws, x, y)
    }

    /// Draws the terms of a batch, to which the caller moves the [current](Self::current) one.
    pub fn draw_terms(&mut self, level: Level) -> &[usize] {
        self.sources[place(level)].choose(&mut self.draws)
    }

    /// Draws a lower batch and then an upper one, whose rows can come from memory while the first is in use.
    pub fn draw_both(&mut self, x: &Vector, y: &Vector) -> [&mut (dyn Minibatch + 'p); 2] {
        self.sources.each_mut().map(|source| source.draw(&mut self.draws, x, y))
    }

    /// Takes every term as the current batch of each objective.
    pub fn take_all(&mut self, x: &Vector, y: &Vector) {
        for Source { batch, chosen, is_chosen, .. } in &mut self.sources {
            *chosen = (0..is_chosen.len()).collect();
            batch.move_to(chosen, x, y);
        }
    }

    /// The current batch of one objective, and its terms.
    pub fn current(&mut self, level: Level) -> (&mut (dyn Minibatch + 'p), &[usize]) {
        let source = &mut self.sources[place(level)];
        (&mut *source.batch, &source.chosen)
    }

    /// The batches that hold as many terms as the lower objective.
    pub(crate) fn batches_in_a_pass(&self) -> f64 {
        self.terms(Level::Lower) as f64 / self.sources[0].size as f64
    }

    /// The curvature that a step on one lower batch has to reckon with.
    pub(crate) fn spectrum(&mut self, metric: &Metric<'_>, x: &Vector, y: &Vector) -> Spectrum {
        let repeats = MEASURED_TERMS.div_ceil(self.sources[0].size).min(MOST_MEASURED_BATCHES);
        let repeats = if self.terms(Level::Lower) > 1 { repeats } else { 1 };
        let mut joint = Spectrum::default();
        for _ in 0..repeats {
            let batch = self.sources[0].draw(&mut self.measuring_draws, x, y);
            let own = metric.spectrum(y.len(), |v, out| batch.mean(Derivative::HessianProduct(v), out));
            joint.least += own.least / repeats as f64;
            joint.greatest = joint.greatest.max(own.greatest);
        }
        joint
    }
}

fn place(level: Level) -> usize {
    usize::from(level == Level::Upper)
}

stateful!(Sampler<'_> => draws, measuring_draws);

impl<'p> Source<'p> {
    fn new(oracles: &'p Oracles<'p>, level: Level, size: Option<Count>) -> Checked<Self> {
        let count = oracles.minibatches().map_or(1, |minibatches| minibatches.terms(level));
        let size = size.map_or(USUAL_SIZE.max(count / USUAL_SHARE), Count::get);
        let (batch, count, size): (Box<dyn Minibatch>, _, _) = match oracles.minibatches() {
            Some(minibatches) if size < count => (minibatches.minibatch(level), count, size),
            _ => (Box::new(Whole::new(oracles, level)?), 1, 1),
        };
        Ok(Self { batch, size, chosen: vec![0; size], is_chosen: vec![false; count] })
    }

    fn draw(&mut self, draws: &mut Draws, x: &Vector, y: &Vector) -> &mut (dyn Minibatch + 'p) {
        self.choose(draws);
        self.batch.move_to(&self.chosen, x, y);
        &mut *self.batch
    }

    /// Every set of distinct terms is equally likely (Floyd's algorithm).
    fn choose(&mut self, draws: &mut Draws) -> &[usize] {
        let count = self.is_chosen.len();
        self.chosen.truncate(self.size);
        if count > 1 {
            for (term, last) in self.chosen.iter_mut().zip(count - self.size..count) {
                let drawn = draws.index(last + 1);
                *term = if self.is_chosen[drawn] { last } else { drawn };
                self.is_chosen[*term] = true;
            }
            self.chosen.iter().for_each(|&term| self.is_chosen[term] = false);
        }
        &self.chosen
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
    fn new(oracles: &'p Oracles<'p>, level: Level) -> Checked<Self> {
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
