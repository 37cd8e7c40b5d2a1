//! Architecture search as a problem. Its own oracles are those of batch 0, on which no step is taken.

use std::ops::Range;

use bilevel_core::{
    Context, Convexity, Episode, Episodes, Gradients, Hints, Level, Problem, Report, Values, Vector,
};

use super::cells::Cells;
use super::network::{Network, Plan, Wanted};
use super::retrain::{Inherited, Retrain};
use crate::engine::Engine;
use crate::images::{Images, View};

/// A change of one logit that matters. Adam's derived step is a tenth of it.
const LOGIT_SCALE: f64 = 0.1;

pub(super) struct Search {
    pub(super) engine: Engine,
    pub(super) images: Images,
    /// The training, the validation and any test images.
    pub(super) splits: Vec<Range<usize>>,
    pub(super) network: Network,
    pub(super) plan: Plan,
    pub(super) nodes: usize,
    pub(super) batch_size: usize,
    pub(super) ridge: f64,
    pub(super) retrain: Retrain,
    pub(super) start_x: Vector,
    pub(super) start_y: Vector,
    pub(super) context: Context,
}

impl Search {
    fn batch(&self, number: usize, x: &Vector) -> Batch<'_> {
        let mut random = self.context.random(&format!("batch {number}"));
        let [train, validation] = [0, 1].map(|split| {
            let mut images: Vec<usize> = self.splits[split].clone().collect();
            random.shuffle(&mut images);
            images.into_iter().take(self.batch_size).map(View::plain).collect()
        });
        Batch { search: self, train, validation, x: x.clone() }
    }
}

/// F and f on one batch of each split.
struct Batch<'a> {
    search: &'a Search,
    train: Vec<View>,
    validation: Vec<View>,
    x: Vector,
}

impl Batch<'_> {
    /// Returns the value, and writes the wanted gradient.
    fn pass(&self, level: Level, [x, y]: [&Vector; 2], wanted: Wanted, out: &mut Vector) -> f64 {
        let Search { engine, images, network, ridge, .. } = self.search;
        let (views, decay) =
            if level == Level::Lower { (&self.train, *ridge) } else { (&self.validation, 0.0) };
        let Some(scores) = engine.or_warn(network.score(engine, images, views, [x, y], wanted)) else {
            out.fill(f64::NAN);
            return f64::NAN;
        };
        out.assign(&scores.gradient);
        if wanted == Wanted::Weights {
            out.scaled_add(decay, y);
        }
        scores.loss + decay * y.dot(y) / 2.0
    }
}

impl Episode for Batch<'_> {
    fn problem(&self) -> &dyn Problem {
        self
    }
}

impl Problem for Batch<'_> {
    fn start_x(&self) -> Vector {
        self.x.clone()
    }

    fn start_y(&self) -> Vector {
        self.search.start_y()
    }

    fn gradients(&self) -> Option<&dyn Gradients> {
        Some(self)
    }

    fn rows(&self, level: Level) -> Option<usize> {
        Some(if level == Level::Lower { self.train.len() } else { self.validation.len() })
    }

    fn convexity(&self) -> Convexity {
        Convexity::Nonconvex
    }

    fn hints(&self) -> Hints {
        self.search.hints()
    }
}

impl Values for Batch<'_> {
    fn value(&self, level: Level, x: &Vector, y: &Vector) -> f64 {
        self.pass(level, [x, y], Wanted::Nothing, &mut Vector::zeros(0))
    }
}

impl Gradients for Batch<'_> {
    fn gradient_x(&self, level: Level, x: &Vector, y: &Vector, out: &mut Vector) {
        self.pass(level, [x, y], Wanted::Logits, out);
    }

    fn gradient_y(&self, level: Level, x: &Vector, y: &Vector, out: &mut Vector) {
        self.pass(level, [x, y], Wanted::Weights, out);
    }

    fn value_and_gradient_y(&self, level: Level, x: &Vector, y: &Vector, out: &mut Vector) -> f64 {
        self.pass(level, [x, y], Wanted::Weights, out)
    }
}

impl Episodes for Search {
    fn episode(&self, number: usize, x: &Vector) -> Box<dyn Episode + '_> {
        Box::new(self.batch(number, x))
    }
}

impl Problem for Search {
    fn start_x(&self) -> Vector {
        self.start_x.clone()
    }

    fn start_y(&self) -> Vector {
        self.start_y.clone()
    }

    fn gradients(&self) -> Option<&dyn Gradients> {
        Some(self)
    }

    fn episodes(&self) -> Option<&dyn Episodes> {
        Some(self)
    }

    fn rows(&self, level: Level) -> Option<usize> {
        Some(self.splits[usize::from(level == Level::Upper)].len().min(self.batch_size))
    }

    fn convexity(&self) -> Convexity {
        Convexity::Nonconvex
    }

    fn hints(&self) -> Hints {
        let mut hints = Hints::default();
        hints.x_scale = LOGIT_SCALE;
        // F and f are the same loss, so f outweighs F above a penalty of 1.
        hints.penalty = Some(2.0);
        hints.epsilon = self.engine.epsilon();
        hints
    }

    fn report(&self, x: &Vector, y: &Vector) -> Report {
        let (mut report, chosen) = (Report::new(x.to_vec(), y.to_vec()), Cells::chosen(self.nodes, x));
        report
            .files
            .push(("cell.json".to_owned(), serde_json::to_string_pretty(&chosen).unwrap_or_default()));
        report.pictures.extend(chosen.pictures());
        let Self { ref engine, ref images, ref splits, ref context, plan, nodes, ridge, .. } = *self;
        self.retrain.report(
            &Inherited { engine, images, splits, context, plan, nodes, ridge },
            chosen,
            &mut report,
        );
        report
    }
}

impl Values for Search {
    fn value(&self, level: Level, x: &Vector, y: &Vector) -> f64 {
        self.batch(0, x).value(level, x, y)
    }
}

impl Gradients for Search {
    fn gradient_x(&self, level: Level, x: &Vector, y: &Vector, out: &mut Vector) {
        self.batch(0, x).gradient_x(level, x, y, out);
    }

    fn gradient_y(&self, level: Level, x: &Vector, y: &Vector, out: &mut Vector) {
        self.batch(0, x).gradient_y(level, x, y, out);
    }
}
