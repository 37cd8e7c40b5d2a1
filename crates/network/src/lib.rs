//! Bilevel methods on a network of nodes, each of which holds a part of F and f.
//!
//! `bilevel describe KIND` names the source of `dsbo`, `ma-dsbo`, `sldbo`, `simfbo` and `shrofbo`.
//!
//! Each method is one node's program. A [`Transport`] carries its messages: [`InProcess`] runs every node here, and
//! under an MPI [`Job`] each rank runs one.

mod cluster;
mod decentralised;
mod federated;
mod graph;
mod local;
mod settings;
mod transport;

pub use graph::Graph;
pub use settings::{DealKind, Network, NetworkSettings, Role};
pub use transport::{InProcess, Job, Ranks, Transport};
