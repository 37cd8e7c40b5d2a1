//! The nonsmooth lower terms g(x, y).

use bilevel::core::{LowerTerm, Vector, VectorExt};

use crate::harness::Case;
use crate::reference::list;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Term {
    None,
    /// `sum x_j |y_(j)|`, over consecutive groups of this size.
    Groups(usize),
    /// The slope at 0, and `a`.
    Scad(f64, f64),
    /// The slope at 0, and `b`.
    Mcp(f64, f64),
}

impl Term {
    pub(super) fn draw(case: &mut Case, may_be_none: bool) -> Self {
        match case.choose(usize::from(!may_be_none)..=4) {
            0 => Self::None,
            size @ (1 | 2) => Self::Groups(size),
            3 => Self::Scad(case.uniform(0.1, 1.0), case.uniform(2.5, 5.0)),
            _ => Self::Mcp(case.uniform(0.1, 1.0), case.uniform(1.5, 5.0)),
        }
    }

    pub(super) fn is_weighted(self) -> bool {
        matches!(self, Self::Groups(_))
    }

    fn group_size(self) -> usize {
        if let Self::Groups(size) = self { size } else { 1 }
    }

    /// The settings of the plugin with this prox at x. For groups, all weights must be equal.
    pub(super) fn plugin(self, x: &Vector) -> String {
        match self {
            Self::None => "kind = 'l1'; weight = 0".to_owned(),
            Self::Groups(1) => format!("kind = 'weighted-l1'; weights = {}", list(x)),
            Self::Groups(size) => format!("kind = 'group-l2'; weight = {:e}; group_size = {size}", x[0]),
            Self::Scad(slope, a) => format!("kind = 'scad'; weight = {slope:e}; flat_beyond = {a:e}"),
            Self::Mcp(slope, b) => format!("kind = 'mcp'; weight = {slope:e}; flat_beyond = {b:e}"),
        }
    }

    /// The value and the slope of the penalty on a group of this length.
    fn of_length(self, x: &Vector, group: usize, length: f64) -> (f64, f64) {
        match self {
            Self::None => (0.0, 0.0),
            Self::Groups(_) => (x[group] * length, x[group]),
            Self::Scad(slope, a) => {
                let (length, beyond) = (length.min(a * slope), (length.min(a * slope) - slope).max(0.0));
                (slope * length - beyond * beyond / (2.0 * (a - 1.0)), slope - beyond / (a - 1.0))
            }
            Self::Mcp(slope, b) => {
                let length = length.min(b * slope);
                (slope * length - length * length / (2.0 * b), slope - length / b)
            }
        }
    }

    fn lengths(self, y: &Vector) -> impl Iterator<Item = f64> {
        y.flat()
            .chunks(self.group_size())
            .map(|group| group.iter().map(|entry| entry * entry).sum::<f64>().sqrt())
    }

    /// The squared distance from 0 of `gradient` plus the subdifferential at y.
    pub(super) fn least_square(self, x: &Vector, y: &Vector, gradient: &Vector) -> f64 {
        let groups = y.flat().chunks(self.group_size()).zip(gradient.flat().chunks(self.group_size()));
        let lengths = self.lengths(y).zip(self.lengths(gradient));
        let squares = groups.zip(lengths).enumerate().map(|(group, ((y, gradient), (length, pull)))| {
            let slope = self.of_length(x, group, length).1;
            match length {
                0.0 => (pull - slope).max(0.0).powi(2),
                _ => {
                    y.iter().zip(gradient).map(|(y, gradient)| (gradient + slope * y / length).powi(2)).sum()
                }
            }
        });
        squares.sum()
    }
}

impl LowerTerm for Term {
    fn value(&self, x: &Vector, y: &Vector) -> f64 {
        self.lengths(y).enumerate().map(|(group, length)| self.of_length(x, group, length).0).sum()
    }

    fn prox(&self, x: &Vector, step: f64, y: &mut Vector) {
        for (group, entries) in y.flat_mut().chunks_mut(self.group_size()).enumerate() {
            let length = entries.iter().map(|entry| entry * entry).sum::<f64>().sqrt();
            let shrunk = (length - step * self.of_length(x, group, 0.0).1).max(0.0);
            let kept = match *self {
                Self::Scad(slope, a) if shrunk > slope => {
                    length.min(((a - 1.0) * length - step * a * slope) / (a - 1.0 - step))
                }
                Self::Mcp(_, b) => length.min(shrunk / (1.0 - step / b)),
                _ => shrunk,
            };
            entries
                .iter_mut()
                .for_each(|entry| *entry = if kept > 0.0 { *entry * (kept / length) } else { 0.0 });
        }
    }

    fn gradient_x(&self, _: &Vector, y: &Vector, out: &mut Vector) {
        out.fill(0.0);
        if self.is_weighted() {
            out.assign(&self.lengths(y).collect::<Vector>());
        }
    }

    fn weak_convexity(&self) -> f64 {
        match self {
            Self::Scad(_, a) => 1.0 / (a - 1.0),
            Self::Mcp(_, b) => 1.0 / b,
            _ => 0.0,
        }
    }
}

/// A term of which a control has taken away the prox or the gradient in x.
pub(super) struct Maimed {
    pub(super) term: Term,
    pub(super) has_prox: bool,
    pub(super) has_gradient: bool,
}

impl LowerTerm for Maimed {
    fn value(&self, x: &Vector, y: &Vector) -> f64 {
        self.term.value(x, y)
    }

    fn prox(&self, x: &Vector, step: f64, y: &mut Vector) {
        self.term.prox(x, step * f64::from(self.has_prox), y);
    }

    fn gradient_x(&self, x: &Vector, y: &Vector, out: &mut Vector) {
        self.term.gradient_x(x, y, out);
        *out *= f64::from(self.has_gradient);
    }

    fn weak_convexity(&self) -> f64 {
        self.term.weak_convexity()
    }
}
