//! Few-shot learning as a problem. Its own oracles are those of episode 0, on which no step is taken.

use std::sync::{Arc, Mutex, PoisonError};

use bilevel_core::{
    Column, Convexity, Curvature, Episode, Episodes, Gradients, Hints, Level, Problem, Report,
};
use bilevel_core::{SecondOrder, Table, Values, Vector, VectorExt};
use rayon::prelude::*;

use super::encoder::{Encoded, Encoder};
use super::heads::{Heads, Shape};
use super::settings::FewShot;
use super::tasks::Tasks;
use crate::images::View;

/// A change of one weight that matters. Adam's derived step is a tenth of it.
const WEIGHT_SCALE: f64 = 0.03;
/// Half the width of a 95% interval, in standard errors.
const INTERVAL: f64 = 1.96;

pub(super) struct Learner {
    encoder: Arc<Encoder>,
    tasks: Tasks,
    shape: Shape,
    start: Vector,
    calls: usize,
    test_tasks: usize,
    /// Episode 0 at the latest x that it was asked about.
    fixed: Mutex<Option<(Vector, Arc<Drawn>)>>,
    /// The heads of any episode. Their oracles take the features as an argument.
    heads: Heads,
}

struct Drawn {
    encoder: Arc<Encoder>,
    encoded: Encoded,
    heads: Heads,
}

impl Episode for Drawn {
    fn problem(&self) -> &dyn Problem {
        &self.heads
    }

    fn pull_back(&self, direction: &Vector, out: &mut Vector) {
        self.encoder.pull_back(&self.encoded, direction, out);
    }
}

impl Drawn {
    /// Turns what `write` gives for the features into a gradient in the weights.
    fn through(&self, out: &mut Vector, write: impl FnOnce(&mut Vector)) {
        let mut slopes = Vector::zeros(self.encoded.features.len());
        write(&mut slopes);
        self.pull_back(&slopes, out);
    }
}

impl Learner {
    pub(super) fn new(
        encoder: Encoder,
        tasks: Tasks,
        shape: Shape,
        start: Vector,
        settings: &FewShot,
    ) -> Self {
        let heads = Heads::new(shape, Vector::zeros(shape.images() * encoder.width));
        let (calls, test_tasks) = (settings.calls.get(), settings.test_tasks.get());
        Self {
            encoder: Arc::new(encoder),
            tasks,
            shape,
            start,
            calls,
            test_tasks,
            fixed: Mutex::default(),
            heads,
        }
    }

    fn draw(&self, number: usize, x: &Vector) -> Drawn {
        let encoded = self.encoder.encode(x, &self.tasks.episode(number, self.shape), true);
        Drawn {
            encoder: Arc::clone(&self.encoder),
            heads: Heads::new(self.shape, encoded.features.clone()),
            encoded,
        }
    }

    fn fixed(&self, x: &Vector) -> Arc<Drawn> {
        let latest = || self.fixed.lock().unwrap_or_else(PoisonError::into_inner);
        let known = latest().as_ref().filter(|(at, _)| at == x).map(|(_, drawn)| Arc::clone(drawn));
        known.unwrap_or_else(|| {
            let drawn = Arc::new(self.draw(0, x));
            *latest() = Some((x.clone(), Arc::clone(&drawn)));
            drawn
        })
    }

    /// The mean accuracy on tasks of unseen classes, and half the width of its interval.
    fn test(&self, x: &Vector) -> (f64, f64) {
        let (shape, width) = (Shape { tasks: 1, ..self.shape }, self.encoder.width);
        let tasks: Vec<Vec<View>> =
            (0..self.test_tasks).map(|number| self.tasks.test(number, shape)).collect();
        let mut images: Vec<usize> = tasks.iter().flatten().map(|view| view.image).collect();
        images.sort_unstable();
        images.dedup();
        let features =
            self.encoder.encode(x, &Vec::from_iter(images.iter().copied().map(View::plain)), false).features;
        let of_view = |view: &View| {
            features.flat()[images.partition_point(|&image| image < view.image) * width..][..width]
                .iter()
                .copied()
        };
        let accuracies: Vec<f64> = tasks
            .par_iter()
            .map(|views| Heads::new(shape, views.iter().flat_map(of_view).collect()).accuracy())
            .collect();
        let (accuracies, count) = (Vector::from(accuracies), self.test_tasks as f64);
        (accuracies.sum() / count, INTERVAL * accuracies.std(1.0) / count.sqrt())
    }
}

impl Episodes for Learner {
    fn episode(&self, number: usize, x: &Vector) -> Box<dyn Episode + '_> {
        Box::new(self.draw(number, x))
    }

    fn fresh_calls(&self) -> Option<usize> {
        Some(self.calls)
    }
}

impl Problem for Learner {
    fn start_x(&self) -> Vector {
        self.start.clone()
    }

    fn start_y(&self) -> Vector {
        self.heads.start_y()
    }

    fn gradients(&self) -> Option<&dyn Gradients> {
        Some(self)
    }

    fn second_order(&self) -> Option<&dyn SecondOrder> {
        Some(self)
    }

    fn episodes(&self) -> Option<&dyn Episodes> {
        Some(self)
    }

    fn rows(&self, level: Level) -> Option<usize> {
        Problem::rows(&self.heads, level)
    }

    fn convexity(&self) -> Convexity {
        Convexity::Strong
    }

    fn hints(&self) -> Hints {
        let mut hints = Hints::default();
        hints.x_scale = WEIGHT_SCALE;
        hints.epsilon = self.encoder.engine.epsilon();
        // The choice of the episode puts far more noise into a direction.
        hints.first_accuracy = 0.01;
        hints
    }

    fn report(&self, x: &Vector, y: &Vector) -> Report {
        let mut report = Report::new(x.to_vec(), y.to_vec());
        for (name, weights) in [("test_accuracy", x), ("untrained_accuracy", &self.start)] {
            let (accuracy, interval) = self.test(weights);
            report.add_metric(name, accuracy);
            if interval.is_finite() {
                report.add_metric(format!("{name}_interval"), interval);
            }
        }
        let (names, uses) = self
            .tasks
            .groups
            .iter()
            .map(|(name, is_unseen)| (name.clone(), if *is_unseen { "test" } else { "training" }.to_owned()))
            .unzip();
        report.tables.push(
            Table::new("groups").with("group", Column::Text(names)).with("used_in", Column::Text(uses)),
        );
        report
    }
}

impl Values for Learner {
    fn value(&self, level: Level, x: &Vector, y: &Vector) -> f64 {
        self.heads.value(level, &self.fixed(x).encoded.features, y)
    }
}

impl Gradients for Learner {
    fn gradient_x(&self, level: Level, x: &Vector, y: &Vector, out: &mut Vector) {
        let fixed = self.fixed(x);
        fixed.through(out, |slopes| self.heads.gradient_x(level, &fixed.encoded.features, y, slopes));
    }

    fn gradient_y(&self, level: Level, x: &Vector, y: &Vector, out: &mut Vector) {
        self.heads.gradient_y(level, &self.fixed(x).encoded.features, y, out);
    }
}

impl SecondOrder for Learner {
    fn curvature(&self, level: Level) -> Box<dyn Curvature + '_> {
        Box::new(FixedCurvature { learner: self, of_heads: self.heads.curvature(level), fixed: None })
    }
}

struct FixedCurvature<'a> {
    learner: &'a Learner,
    of_heads: Box<dyn Curvature + 'a>,
    fixed: Option<Arc<Drawn>>,
}

impl Curvature for FixedCurvature<'_> {
    fn move_to(&mut self, x: &Vector, y: &Vector) {
        self.of_heads.move_to(&self.fixed.insert(self.learner.fixed(x)).encoded.features, y);
    }

    fn hessian_product(&mut self, v: &Vector, out: &mut Vector) {
        self.of_heads.hessian_product(v, out);
    }

    fn cross_product(&mut self, v: &Vector, out: &mut Vector) {
        let fixed = self.fixed.as_ref().expect("a curvature is moved to a point first");
        fixed.through(out, |slopes| self.of_heads.cross_product(v, slopes));
    }
}
