//! SLDBO, single-loop decentralised bilevel optimisation.
//!
//! **Problem.** Minimise Phi, where F and f are means over nodes that each talk only to their neighbours. `W u` is a
//! node's weighted mean of u over them.
//!
//! **Assumptions.** Each f_i is strongly convex in y, the graph is connected, and W is doubly stochastic.
//!
//! **Algorithm.** SOBA with gradient tracking, and one exchange for each step:
//!
//! ```text
//! D_y = f_y;    D_v = H_i v - F_y;    D_x = F_x - J_i v      (4.4) to (4.6)
//! t = W t + D - (previous D), for each of y, v and x
//! y = ball(W (y - beta t_y))                                 (4.7)
//! v = ball(W (v - eta t_v))                                  (4.8)
//! x = W (x - alpha t_x)                                      (4.9)
//! ```
//!
//! **Guarantee.** Short enough constant steps converge to a critical point, however much the nodes' data differ.
//!
//! **Reference.** Dong, Ma, Yang and Yin (2023), as in algorithm 4.1 of Ma (2024), whose numbers these are. Its
//! direction for v is the negative of D_v.

use bilevel_core::Vector;

use super::link::Link;
use super::program::{Node, Program};
use super::steps::Steps;
use crate::local::{Triple, project};

#[derive(Clone)]
pub(super) struct Sldbo {
    pub(super) y_radius: Option<f64>,
    pub(super) v_radius: Option<f64>,
    /// t, `W t` and the D that t last took in.
    pub(super) tracker: Triple,
    pub(super) mixed: Triple,
    pub(super) last: Triple,
}

impl Program for Sldbo {
    async fn direct(&mut self, node: &mut Node<'_>, _: &Link, _: Steps) {
        let fresh = node.local.directions(&node.point); // (4.4) to (4.6)
        self.tracker.clone_from(&self.mixed);
        self.tracker.add([1.0; 3], &fresh);
        self.tracker.add([-1.0; 3], &std::mem::replace(&mut self.last, fresh));
        node.direction.assign(&self.tracker.x);
    }

    async fn advance(&mut self, node: &mut Node<'_>, link: &Link, steps: Steps, alpha: f64) {
        node.point.add([-alpha, -steps.inner, -steps.linear], &self.tracker);
        self.mixed.clone_from(&self.tracker);
        let (Triple { x, y, v }, trackers) = (&mut node.point, &mut self.mixed);
        link.mix(&mut [x, y, v, &mut trackers.x, &mut trackers.y, &mut trackers.v]).await; // (4.9)
        node.is_projecting = project(y, self.y_radius); // (4.7)
        node.is_projecting |= project(v, self.v_radius); // (4.8)
    }

    fn fields(&mut self) -> Vec<(&'static str, &mut Vector)> {
        let names = [
            ["tracker_x", "tracker_y", "tracker_v"],
            ["mixed_x", "mixed_y", "mixed_v"],
            ["last_x", "last_y", "last_v"],
        ];
        let vectors =
            [&mut self.tracker, &mut self.mixed, &mut self.last].map(|Triple { x, y, v }| [x, y, v]);
        names.into_iter().flatten().zip(vectors.into_iter().flatten()).collect()
    }
}
