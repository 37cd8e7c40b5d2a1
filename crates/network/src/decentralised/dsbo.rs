//! DSBO, decentralised stochastic bilevel optimisation, here on whole local gradients.
//!
//! **Problem.** Minimise Phi, where F and f are means over nodes that each talk only to their neighbours. `W u` is a
//! node's weighted mean of u over them.
//!
//! **Assumptions.** Each f_i is strongly convex in y, the graph is connected, and W is doubly stochastic.
//!
//! **Algorithm.** The nodes solve together for y, and then for the whole matrix `Z = H^-1 J'` (4.2):
//!
//! ```text
//! T rounds on   mean of f_y = 0;    N rounds on   mean of (H_i Z - J_i') = 0     (4.3)
//! d_i = F_x - Z' F_y                                                             (4.1)
//! x_i = (W x)_i - alpha t_i,    where t is d, or tracks its mean
//! ```
//!
//! **Guarantee.** The error of each solve falls geometrically with its rounds.
//!
//! **Reference.** Chen, Huang and Ma (2024), as in Ma (2024), whose numbers these are. The updates are our
//! reconstruction.

use bilevel_core::Level::{Lower, Upper};
use bilevel_core::{Vector, VectorExt};
use ndarray::{Array2, aview1};

use super::link::{Link, Solve};
use super::program::{Node, Program};
use super::steps::Steps;
use crate::local::Triple;

#[derive(Clone)]
pub(super) struct Dsbo {
    pub(super) track_y: bool,
    pub(super) track_x: bool,
    /// Z, one column after another.
    pub(super) z: Vector,
    /// `W t`, and the d that t last took in.
    pub(super) mixed: Vector,
    pub(super) last: Vector,
}

impl Program for Dsbo {
    async fn direct(&mut self, node: &mut Node<'_>, link: &Link, steps: Steps) {
        let Node { local, point: Triple { x, y, .. }, direction: t, .. } = node;
        let on_y = Solve { step: steps.inner, rounds: steps.inner_rounds, is_tracked: self.track_y };
        link.solve(y, on_y, |y| local.in_metric(|local| local.gradient_y(Lower, x, y))).await;

        local.move_to(x, y);
        let (size, mut j) = (y.len(), Array2::zeros((x.len(), y.len())));
        for (entry, mut column) in j.columns_mut().into_iter().enumerate() {
            column.assign(&local.cross_product(&Vector::from_shape_fn(size, |i| f64::from(i == entry))));
        }
        let residual = |z: &Vector| {
            let columns = z.flat().chunks(size).map(|column| aview1(column).to_owned()).zip(j.rows());
            columns.flat_map(|(z, j)| local.in_metric(|local| local.hessian_product(&z) - j)).collect()
        };
        let on_z = Solve { step: steps.linear, rounds: steps.linear_rounds, is_tracked: true };
        link.solve(&mut self.z, on_z, residual).await; // (4.3)

        let upper_y = local.gradient_y(Upper, x, y);
        let through_y =
            Vector::from_iter(self.z.flat().chunks(size).map(|column| upper_y.dot(&aview1(column))));
        let d = local.upper_gradient_x(x, y) - through_y; // (4.1)
        *t = if self.track_x { &self.mixed + &d - &self.last } else { d.clone() };
        self.last = d;
    }

    async fn advance(&mut self, node: &mut Node<'_>, link: &Link, _: Steps, alpha: f64) {
        if self.track_x {
            self.mixed.assign(&node.direction);
            link.mix(&mut [&mut node.point.x, &mut self.mixed]).await;
        } else {
            link.mix(&mut [&mut node.point.x]).await;
        }
        node.point.x.scaled_add(-alpha, &node.direction);
    }

    fn fields(&mut self) -> Vec<(&'static str, &mut Vector)> {
        vec![("columns", &mut self.z), ("mixed_x", &mut self.mixed), ("last_x", &mut self.last)]
    }
}
