//! One episode as a bilevel problem of its own, whose x is the features of its images:
//!
//! ```text
//! f = mean support cross-entropy + ridge |W|^2 / 2,    F = mean query cross-entropy,    as means over the tasks
//! ```
//!
//! By the chain rule, a direction for the features needs one pass back through the network to become one for its
//! weights, however many oracle calls the estimator spent on it.

use bilevel_core::{Convexity, Curvature, Gradients, Level, Problem, SecondOrder, Values, Vector, VectorExt};
use ndarray::{Array2, ArrayView2, ArrayViewMut2, Axis, s};

/// Nesterov steps on a test task's classifier, for each unit of the root of its condition number.
const TEST_EFFORT: f64 = 6.0;

/// The images of a task are its support and then its queries, each going round the classes in turn.
#[derive(Clone, Copy)]
pub(super) struct Shape {
    pub(super) tasks: usize,
    pub(super) ways: usize,
    pub(super) shots: usize,
    pub(super) queries: usize,
    pub(super) ridge: f64,
}

impl Shape {
    pub(super) fn images(self) -> usize {
        self.tasks * self.ways * (self.shots + self.queries)
    }
}

pub(super) struct Heads {
    shape: Shape,
    width: usize,
    features: Vector,
}

impl Heads {
    pub(super) fn new(shape: Shape, features: Vector) -> Self {
        Self { shape, width: features.len() / shape.images(), features }
    }

    /// The images that a level's loss of one task is a mean over.
    fn rows(&self, level: Level, task: usize) -> std::ops::Range<usize> {
        let Shape { ways, shots, queries, .. } = self.shape;
        let first_query = (task * (shots + queries) + shots) * ways;
        if level == Level::Lower {
            first_query - shots * ways..first_query
        } else {
            first_query..first_query + queries * ways
        }
    }

    fn features<'a>(&self, level: Level, task: usize, x: &'a Vector) -> ArrayView2<'a, f64> {
        table(x, self.width).slice_move(s![self.rows(level, task), ..])
    }

    /// A task's classifier, with a row for each class.
    fn head<'a>(&self, task: usize, y: &'a Vector) -> ArrayView2<'a, f64> {
        table(y, self.width).slice_move(s![task * self.shape.ways..(task + 1) * self.shape.ways, ..])
    }

    /// The factor on each image's loss, and on the ridge term.
    fn factors(&self, level: Level) -> (f64, f64) {
        let ridge = if level == Level::Lower { self.shape.ridge } else { 0.0 };
        (1.0 / (self.shape.tasks * self.rows(level, 0).len()) as f64, ridge / self.shape.tasks as f64)
    }

    /// Each image's class probabilities, and the sum of their losses.
    fn classify(&self, level: Level, task: usize, x: &Vector, y: &Vector) -> (Array2<f64>, f64) {
        let (mut scores, mut loss) = (self.features(level, task, x).dot(&self.head(task, y).t()), 0.0);
        for (image, mut row) in scores.rows_mut().into_iter().enumerate() {
            let (own, largest) = (
                row[image % self.shape.ways],
                row.fold(f64::NEG_INFINITY, |largest, &score| largest.max(score)),
            );
            row.mapv_inplace(|score| (score - largest).exp());
            let sum = row.sum();
            row /= sum;
            loss += largest - own + sum.ln();
        }
        (scores, loss)
    }

    fn residuals(&self, mut probabilities: Array2<f64>) -> Array2<f64> {
        (0..probabilities.nrows()).for_each(|image| probabilities[[image, image % self.shape.ways]] -= 1.0);
        probabilities
    }

    /// Writes a gradient in x, from its rows for each task's images at one level.
    fn write_x(&self, level: Level, out: &mut Vector, of_task: impl Fn(usize) -> Array2<f64>) {
        out.fill(0.0);
        for task in 0..self.shape.tasks {
            table_mut(out, self.width)
                .slice_mut(s![self.rows(level, task), ..])
                .scaled_add(self.factors(level).0, &of_task(task));
        }
    }

    /// Writes a gradient in y, from the slopes in each task's scores, and adds the ridge term's at `point`.
    fn write_y(
        &self,
        level: Level,
        [x, point]: [&Vector; 2],
        out: &mut Vector,
        mut slopes: impl FnMut(usize) -> Array2<f64>,
    ) {
        let (share, ridge) = self.factors(level);
        out.assign(&(ridge * point));
        for (task, mut head) in
            table_mut(out, self.width).axis_chunks_iter_mut(Axis(0), self.shape.ways).enumerate()
        {
            head.scaled_add(share, &slopes(task).t().dot(&self.features(level, task, x)));
        }
    }

    /// The share of the queries that the classifiers get right, once they have been fitted on the support.
    pub(super) fn accuracy(&self) -> f64 {
        let (x, (share, ridge)) = (&self.features, self.factors(Level::Lower));
        let steepest = (0..self.shape.tasks)
            .map(|task| self.features(Level::Lower, task, x).pow2().sum())
            .fold(0.0, f64::max);
        let smoothness = share * steepest / 2.0 + ridge;
        let root = (smoothness / ridge).sqrt();
        let (mut y, mut ahead, mut gradient) = (self.start_y(), self.start_y(), self.start_y());
        for _ in 0..((TEST_EFFORT * root) as usize).min(2000) {
            self.gradient_y(Level::Lower, x, &ahead, &mut gradient);
            let next = &ahead - &gradient / smoothness;
            ahead = &next + (root - 1.0) / (root + 1.0) * (&next - &y);
            y = next;
        }
        let right = |task: usize| {
            let (probabilities, ways) = (self.classify(Level::Upper, task, x, &y).0, self.shape.ways);
            let wins = |&image: &usize| {
                (0..ways).all(|class| {
                    class == image % ways
                        || probabilities[[image, class]] < probabilities[[image, image % ways]]
                })
            };
            (0..probabilities.nrows()).filter(wins).count()
        };
        (0..self.shape.tasks).map(right).sum::<usize>() as f64 * self.factors(Level::Upper).0
    }
}

fn table(vector: &Vector, width: usize) -> ArrayView2<'_, f64> {
    ArrayView2::from_shape((vector.len() / width, width), vector.flat()).expect("the entries fill their rows")
}

fn table_mut(vector: &mut Vector, width: usize) -> ArrayViewMut2<'_, f64> {
    ArrayViewMut2::from_shape((vector.len() / width, width), vector.flat_mut())
        .expect("the entries fill their rows")
}

impl Problem for Heads {
    fn start_x(&self) -> Vector {
        self.features.clone()
    }

    fn start_y(&self) -> Vector {
        Vector::zeros(self.shape.tasks * self.shape.ways * self.width)
    }

    fn gradients(&self) -> Option<&dyn Gradients> {
        Some(self)
    }

    fn second_order(&self) -> Option<&dyn SecondOrder> {
        Some(self)
    }

    fn rows(&self, level: Level) -> Option<usize> {
        Some(self.shape.tasks * self.rows(level, 0).len())
    }

    fn convexity(&self) -> Convexity {
        Convexity::Strong
    }
}

impl Values for Heads {
    fn value(&self, level: Level, x: &Vector, y: &Vector) -> f64 {
        let (share, ridge) = self.factors(level);
        share * (0..self.shape.tasks).map(|task| self.classify(level, task, x, y).1).sum::<f64>()
            + ridge * y.dot(y) / 2.0
    }
}

impl Gradients for Heads {
    fn gradient_x(&self, level: Level, x: &Vector, y: &Vector, out: &mut Vector) {
        self.write_x(level, out, |task| {
            self.residuals(self.classify(level, task, x, y).0).dot(&self.head(task, y))
        });
    }

    fn gradient_y(&self, level: Level, x: &Vector, y: &Vector, out: &mut Vector) {
        self.write_y(level, [x, y], out, |task| self.residuals(self.classify(level, task, x, y).0));
    }
}

impl SecondOrder for Heads {
    fn curvature(&self, level: Level) -> Box<dyn Curvature + '_> {
        Box::new(HeadsCurvature {
            heads: self,
            level,
            x: self.start_x(),
            y: self.start_y(),
            probabilities: Vec::new(),
        })
    }
}

struct HeadsCurvature<'a> {
    heads: &'a Heads,
    level: Level,
    x: Vector,
    y: Vector,
    probabilities: Vec<Array2<f64>>,
}

impl HeadsCurvature<'_> {
    /// The rate at which a task's probabilities change as y moves along v.
    fn change(&self, task: usize, v: &Vector) -> Array2<f64> {
        let probabilities = &self.probabilities[task];
        let scores = self.heads.features(self.level, task, &self.x).dot(&self.heads.head(task, v).t());
        probabilities * (&scores - (probabilities * &scores).sum_axis(Axis(1)).insert_axis(Axis(1)))
    }
}

impl Curvature for HeadsCurvature<'_> {
    fn move_to(&mut self, x: &Vector, y: &Vector) {
        self.x.assign(x);
        self.y.assign(y);
        self.probabilities =
            (0..self.heads.shape.tasks).map(|task| self.heads.classify(self.level, task, x, y).0).collect();
    }

    fn hessian_product(&mut self, v: &Vector, out: &mut Vector) {
        self.heads.write_y(self.level, [&self.x, v], out, |task| self.change(task, v));
    }

    fn cross_product(&mut self, v: &Vector, out: &mut Vector) {
        let heads = self.heads;
        heads.write_x(self.level, out, |task| {
            heads.residuals(self.probabilities[task].clone()).dot(&heads.head(task, v))
                + self.change(task, v).dot(&heads.head(task, &self.y))
        });
    }
}
