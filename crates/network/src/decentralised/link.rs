//! A node's line to its neighbours, and the loop that runs the hosted nodes' programs round by round.
//!
//! A program is a future that pauses at each exchange. So one thread can run any number of nodes, and the same
//! program runs unchanged as the only node of an MPI rank.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, Waker};

use bilevel_core::Vector;

use crate::cluster::Cluster;

#[derive(Default)]
pub(super) struct Link(Mutex<Vector>);

impl Link {
    /// Replaces each vector u by `(W u)_i`. They all travel in one message.
    pub(super) async fn mix(&self, vectors: &mut [&mut Vector]) {
        *self.mailbox() = vectors.iter().flat_map(|vector| vector.iter().copied()).collect();
        let mut has_paused = false;
        poll_fn(|_| if std::mem::replace(&mut has_paused, true) { Poll::Ready(()) } else { Poll::Pending })
            .await;
        let entries = vectors.iter_mut().flat_map(|vector| vector.iter_mut());
        entries.zip(self.mailbox().iter()).for_each(|(entry, &mixed)| *entry = mixed);
    }

    /// Seeks the zero of the nodes' mean of `map`, from u. Our reconstruction: each round is
    /// `u = W u - step t`, where `t = W t + map(u) - map(previous u)` if it is tracked, and else `map(u)`.
    pub(super) async fn solve(&self, u: &mut Vector, plan: Solve, mut map: impl FnMut(&Vector) -> Vector) {
        // What the neighbours add to the node's own map, to make it track the mean. It stays 0 without tracking.
        let mut correction = Vector::zeros(u.len());
        for _ in 0..plan.rounds {
            let own = map(u);
            let tracker = &own + &correction;
            if plan.is_tracked {
                correction.assign(&tracker);
                self.mix(&mut [u, &mut correction]).await;
                correction -= &own;
            } else {
                self.mix(&mut [u]).await;
            }
            u.scaled_add(-plan.step, &tracker);
        }
    }

    fn mailbox(&self) -> MutexGuard<'_, Vector> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[derive(Clone, Copy)]
pub(super) struct Solve {
    pub(super) step: f64,
    pub(super) rounds: usize,
    pub(super) is_tracked: bool,
}

/// Runs one program for each link to its end. All must exchange equally often.
pub(super) fn run_in_rounds<F: Future<Output = ()> + Send>(
    cluster: &mut Cluster<'_>,
    links: &[Link],
    programs: impl Iterator<Item = F>,
) {
    let mut programs: Vec<Pin<Box<F>>> = programs.map(Box::pin).collect();
    let advance = |program: &mut Pin<Box<F>>| program.as_mut().poll(&mut Context::from_waker(Waker::noop()));
    while cluster.each(&mut programs, advance).contains(&Poll::Pending) {
        let mut messages: Vec<Vector> =
            links.iter().map(|link| std::mem::take(&mut *link.mailbox())).collect();
        cluster.network.transport.mix(&cluster.network.graph, &mut messages);
        cluster.count_round(cluster.network.graph.messages(), messages[0].len());
        links.iter().zip(messages).for_each(|(link, mixed)| *link.mailbox() = mixed);
    }
}
