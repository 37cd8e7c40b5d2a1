//! One node's part of a cleaning problem: its own rows, whose weights are a few of the entries of x.

use std::sync::Arc;

use bilevel_core::{Curvature, Gradients, Level, Problem, SecondOrder, Shards, Values, Vector};
use ndarray::Axis;

use super::model::Cleaning;

impl Cleaning {
    /// The node's part, as the problem that `model` makes of its rows.
    pub(super) fn part<P: Problem + 'static>(
        &self,
        (node, nodes): (usize, usize),
        model: impl FnOnce(Self) -> P,
    ) -> Box<dyn Problem> {
        let data = &self.labels.data;
        let entries =
            Vec::from_iter((0..self.start.len()).filter(|&row| data.train.owner(row, nodes) == node));
        let own = model(Self {
            risk: self.risk.part(data, node, nodes),
            labels: Arc::clone(&self.labels),
            ranking: Arc::clone(&self.ranking),
            start: self.start.select(Axis(0), &entries),
            ..*self
        });
        Box::new(Embedded { own: Box::new(own), entries, start: self.start.clone() })
    }
}

impl Shards for Cleaning {
    fn weights(&self, nodes: usize) -> Vec<f64> {
        self.labels.data.train.shares_of(nodes)
    }

    fn shard(&self, node: usize, nodes: usize) -> Box<dyn Problem> {
        self.part((node, nodes), |linear| linear)
    }
}

/// A problem over some entries of x, as one over all of them.
struct Embedded {
    own: Box<dyn Problem>,
    entries: Vec<usize>,
    start: Vector,
}

impl Embedded {
    fn pick(&self, x: &Vector) -> Vector {
        x.select(Axis(0), &self.entries)
    }

    /// Spreads what `write` gives for the own entries over a vector of all.
    fn spread(&self, out: &mut Vector, write: impl FnOnce(&mut Vector)) {
        let mut own = Vector::zeros(self.entries.len());
        write(&mut own);
        out.fill(0.0);
        self.entries.iter().zip(own).for_each(|(&entry, value)| out[entry] = value);
    }

    fn own(&self) -> &dyn Gradients {
        self.own.gradients().expect("cleaning has gradients")
    }
}

impl Problem for Embedded {
    fn start_x(&self) -> Vector {
        self.start.clone()
    }

    fn start_y(&self) -> Vector {
        self.own.start_y()
    }

    fn gradients(&self) -> Option<&dyn Gradients> {
        Some(self)
    }

    fn second_order(&self) -> Option<&dyn SecondOrder> {
        self.own.second_order().map(|_| self as &dyn SecondOrder)
    }
}

impl Values for Embedded {
    fn value(&self, level: Level, x: &Vector, y: &Vector) -> f64 {
        self.own().value(level, &self.pick(x), y)
    }
}

impl Gradients for Embedded {
    fn gradient_x(&self, level: Level, x: &Vector, y: &Vector, out: &mut Vector) {
        self.spread(out, |own| self.own().gradient_x(level, &self.pick(x), y, own));
    }

    fn gradient_y(&self, level: Level, x: &Vector, y: &Vector, out: &mut Vector) {
        self.own().gradient_y(level, &self.pick(x), y, out);
    }
}

impl SecondOrder for Embedded {
    fn curvature(&self, level: Level) -> Box<dyn Curvature + '_> {
        let own = self.own.second_order().expect("they are offered only if it has them").curvature(level);
        Box::new(EmbeddedCurvature { problem: self, own })
    }
}

struct EmbeddedCurvature<'a> {
    problem: &'a Embedded,
    own: Box<dyn Curvature + 'a>,
}

impl Curvature for EmbeddedCurvature<'_> {
    fn move_to(&mut self, x: &Vector, y: &Vector) {
        self.own.move_to(&self.problem.pick(x), y);
    }

    fn hessian_product(&mut self, v: &Vector, out: &mut Vector) {
        self.own.hessian_product(v, out);
    }

    fn cross_product(&mut self, v: &Vector, out: &mut Vector) {
        self.problem.spread(out, |own| self.own.cross_product(v, own));
    }

    fn precondition(&mut self, r: &Vector, out: &mut Vector) {
        self.own.precondition(r, out);
    }
}
