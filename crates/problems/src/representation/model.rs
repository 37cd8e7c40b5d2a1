//! The oracles of hyper-representation. Every derivative is a sum over rows a of a task t, through the row's learnt
//! features `z = x' a` and its residual `r = z . y_t - b`.

use bilevel_core::{Convexity, Curvature, Gradients, Hints, Level, Problem, Report, SecondOrder};
use bilevel_core::{Values, Vector, VectorExt};
use ndarray::{Array2, Array3};

pub(super) struct Split {
    /// Tasks by rows by columns.
    pub(super) features: Array3<f64>,
    /// Tasks by rows.
    pub(super) targets: Array2<f64>,
}

pub(super) struct Representation {
    pub(super) train: Split,
    pub(super) validation: Split,
    pub(super) test: Split,
    /// Columns that span the true subspace.
    pub(super) truth: Array2<f64>,
    pub(super) ridge: f64,
    pub(super) start: Vector,
}

/// One row of one task, seen through x.
struct Row<'a> {
    features: &'a [f64],
    target: f64,
    x: &'a [f64],
    /// The task's entries of y.
    head: std::ops::Range<usize>,
    /// 1/n.
    share: f64,
}

impl Row<'_> {
    /// Entry k of z.
    fn learnt(&self, k: usize) -> f64 {
        self.features.iter().zip(self.x[k..].iter().step_by(self.head.len())).map(|(a, x)| a * x).sum()
    }

    /// `z . y_t`.
    fn score(&self, y: &Vector) -> f64 {
        y.flat()[self.head.clone()].iter().enumerate().map(|(k, y)| self.learnt(k) * y).sum()
    }

    fn residual(&self, y: &Vector) -> f64 {
        self.score(y) - self.target
    }

    /// `out_t += factor z / n`.
    fn add_in_y(&self, factor: f64, out: &mut Vector) {
        for (k, entry) in out.flat_mut()[self.head.clone()].iter_mut().enumerate() {
            *entry += self.share * factor * self.learnt(k);
        }
    }

    /// `out += factor a y_t' / n`.
    fn add_in_x(&self, factor: f64, y: &Vector, out: &mut Vector) {
        let head = &y.flat()[self.head.clone()];
        for (line, a) in out.flat_mut().chunks_mut(head.len()).zip(self.features) {
            line.iter_mut().zip(head).for_each(|(entry, y)| *entry += self.share * factor * a * y);
        }
    }
}

impl Split {
    fn rows<'a>(&'a self, x: &'a Vector) -> impl Iterator<Item = Row<'a>> {
        let (_, rows, columns) = self.features.dim();
        let (rank, share) = (x.len() / columns, 1.0 / rows as f64);
        let lines = self.features.as_slice().expect("the features are contiguous").chunks(columns);
        lines.zip(&self.targets).enumerate().map(move |(index, (features, &target))| {
            let task = index / rows;
            Row { features, target, x: x.flat(), head: task * rank..(task + 1) * rank, share }
        })
    }

    fn loss(&self, x: &Vector, y: &Vector) -> f64 {
        self.rows(x).map(|row| row.share * row.residual(y).powi(2) / 2.0).sum()
    }
}

impl Representation {
    /// A level's rows and its penalty.
    fn part(&self, level: Level) -> (&Split, f64) {
        if level == Level::Upper { (&self.validation, 0.0) } else { (&self.train, self.ridge) }
    }

    /// What the columns of x miss of an orthonormal basis of the truth, from 0 (nothing) to 1 (all).
    fn subspace_distance(&self, x: &Vector) -> f64 {
        let rank = self.truth.ncols();
        let learnt = orthonormal((0..rank).map(|k| x.iter().skip(k).step_by(rank).copied().collect()));
        let truth = orthonormal(self.truth.columns().into_iter().map(|column| column.to_owned()));
        let missed = truth.into_iter().map(|column| remainder(column, &learnt).norm().powi(2));
        (missed.sum::<f64>() / rank as f64).sqrt()
    }
}

/// What an orthonormal basis leaves of a vector.
fn remainder(vector: Vector, basis: &[Vector]) -> Vector {
    basis.iter().fold(vector, |rest, unit| &rest - rest.dot(unit) * unit)
}

/// An orthonormal basis of the span of some columns.
fn orthonormal(columns: impl Iterator<Item = Vector>) -> Vec<Vector> {
    columns.fold(Vec::new(), |mut basis, column| {
        let (length, rest) = (column.norm(), remainder(column, &basis));
        if rest.norm() > f64::EPSILON.sqrt() * length {
            basis.push(&rest / rest.norm());
        }
        basis
    })
}

impl Problem for Representation {
    fn start_x(&self) -> Vector {
        self.start.clone()
    }

    fn start_y(&self) -> Vector {
        Vector::zeros(self.train.targets.nrows() * self.truth.ncols())
    }

    fn gradients(&self) -> Option<&dyn Gradients> {
        Some(self)
    }

    fn second_order(&self) -> Option<&dyn SecondOrder> {
        Some(self)
    }

    fn rows(&self, level: Level) -> Option<usize> {
        Some(self.part(level).0.targets.len())
    }

    fn convexity(&self) -> Convexity {
        Convexity::Strong
    }

    fn hints(&self) -> Hints {
        let mut hints = Hints::default();
        hints.x_scale = (self.truth.nrows() as f64).sqrt().recip();
        hints
    }

    fn report(&self, x: &Vector, y: &Vector) -> Report {
        let (mut report, tasks) = (Report::new(x.to_vec(), y.to_vec()), self.train.targets.nrows() as f64);
        report.add_metric("validation_mse", 2.0 * self.validation.loss(x, y) / tasks);
        report.add_metric("test_mse", 2.0 * self.test.loss(x, y) / tasks);
        report.add_metric("subspace_distance", self.subspace_distance(x));
        report
    }
}

impl Values for Representation {
    fn value(&self, level: Level, x: &Vector, y: &Vector) -> f64 {
        let (split, ridge) = self.part(level);
        split.loss(x, y) + ridge * y.dot(y) / 2.0
    }
}

impl Gradients for Representation {
    fn gradient_x(&self, level: Level, x: &Vector, y: &Vector, out: &mut Vector) {
        out.fill(0.0);
        self.part(level).0.rows(x).for_each(|row| row.add_in_x(row.residual(y), y, out));
    }

    fn gradient_y(&self, level: Level, x: &Vector, y: &Vector, out: &mut Vector) {
        let (split, ridge) = self.part(level);
        out.zip_mut_with(y, |entry, y| *entry = ridge * y);
        split.rows(x).for_each(|row| row.add_in_y(row.residual(y), out));
    }
}

impl SecondOrder for Representation {
    fn curvature(&self, level: Level) -> Box<dyn Curvature + '_> {
        let (split, ridge) = self.part(level);
        Box::new(RepresentationCurvature { split, ridge, x: self.start_x(), y: self.start_y() })
    }
}

struct RepresentationCurvature<'a> {
    split: &'a Split,
    ridge: f64,
    x: Vector,
    y: Vector,
}

impl Curvature for RepresentationCurvature<'_> {
    fn move_to(&mut self, x: &Vector, y: &Vector) {
        self.x.assign(x);
        self.y.assign(y);
    }

    fn hessian_product(&mut self, v: &Vector, out: &mut Vector) {
        out.zip_mut_with(v, |entry, v| *entry = self.ridge * v);
        self.split.rows(&self.x).for_each(|row| row.add_in_y(row.score(v), out));
    }

    fn cross_product(&mut self, v: &Vector, out: &mut Vector) {
        out.fill(0.0);
        for row in self.split.rows(&self.x) {
            row.add_in_x(row.residual(&self.y), v, out);
            row.add_in_x(row.score(v), &self.y, out);
        }
    }
}
