//! MA-DSBO, decentralised bilevel optimisation with a moving average, here on whole local gradients.
//!
//! **Problem.** Minimise Phi, where F and f are means over nodes that each talk only to their neighbours. `W u` is a
//! node's weighted mean of u over them.
//!
//! **Assumptions.** Each f_i is strongly convex in y, the graph is connected, and W is doubly stochastic.
//!
//! **Algorithm.** The nodes solve together for y and for the adjoint, and x steps along the average r:
//!
//! ```text
//! T rounds on   mean of f_y = 0;    N rounds from v = 0 on   mean of (H_i v - F_y) = 0
//! x_i = (W x)_i - alpha r_i
//! r_i = (1 - theta) r_i + theta (F_x - J_i v_i)
//! ```
//!
//! **Guarantee.** A constant step leaves an error in proportion to it.
//!
//! **Reference.** Chen, Huang, Ma and Balasubramanian (2023). The updates are our reconstruction from section 4 of
//! Ma (2024).

use bilevel_core::Level::{Lower, Upper};
use bilevel_core::Vector;

use super::link::{Link, Solve};
use super::program::{Node, Program};
use super::steps::Steps;
use crate::local::Triple;

#[derive(Clone)]
pub(super) struct MaDsbo {
    pub(super) track_y: bool,
    pub(super) theta: f64,
    pub(super) r: Vector,
}

impl Program for MaDsbo {
    async fn direct(&mut self, node: &mut Node<'_>, link: &Link, steps: Steps) {
        let Node { local, point: Triple { x, y, v }, direction, .. } = node;
        let on_y = Solve { step: steps.inner, rounds: steps.inner_rounds, is_tracked: self.track_y };
        link.solve(y, on_y, |y| local.in_metric(|local| local.gradient_y(Lower, x, y))).await;

        let upper_y = local.gradient_y(Upper, x, y);
        local.move_to(x, y);
        v.fill(0.0);
        let on_v = Solve { step: steps.linear, rounds: steps.linear_rounds, is_tracked: true };
        link.solve(v, on_v, |v| local.in_metric(|local| local.hessian_product(v) - &upper_y)).await;

        direction.assign(&self.r); // x takes the average from before this step
        self.r = (1.0 - self.theta) * &self.r
            + self.theta * (local.upper_gradient_x(x, y) - local.cross_product(v));
    }

    async fn advance(&mut self, node: &mut Node<'_>, link: &Link, _: Steps, alpha: f64) {
        link.mix(&mut [&mut node.point.x]).await;
        node.point.x.scaled_add(-alpha, &node.direction);
    }

    fn fields(&mut self) -> Vec<(&'static str, &mut Vector)> {
        vec![("average", &mut self.r)]
    }
}
