//! One node's part of a decentralised method.

use bilevel_core::Vector;

use super::link::Link;
use super::steps::Steps;
use crate::local::{Local, Triple};

/// What every node has, whatever its program.
pub(super) struct Node<'p> {
    pub(super) local: Local<'p>,
    pub(super) point: Triple,
    /// What x will be stepped along.
    pub(super) direction: Vector,
    /// Whether its latest step was cut short by a ball.
    pub(super) is_projecting: bool,
}

/// One node's part of a method. An outer step is `direct` and then `advance`.
pub(super) trait Program: Clone + Send {
    /// Finds the node's direction for x.
    fn direct(&mut self, node: &mut Node<'_>, link: &Link, steps: Steps) -> impl Future<Output = ()> + Send;

    /// Moves x by `step` along that direction, and mixes it.
    fn advance(
        &mut self,
        node: &mut Node<'_>,
        link: &Link,
        steps: Steps,
        step: f64,
    ) -> impl Future<Output = ()> + Send;

    /// What it carries from one outer step to the next.
    fn fields(&mut self) -> Vec<(&'static str, &mut Vector)>;
}
