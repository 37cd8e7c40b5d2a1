//! What the nodes of a network send.

use serde::{Deserialize, Serialize};

/// The state of a method that runs on a network.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Traffic {
    /// The root of the summed squared distances of the nodes' x and y from their mean, or from the server's.
    pub consensus_error: f64,
    /// The rounds of communication so far.
    pub rounds: usize,
    /// The bytes that the method has sent so far, over all links.
    pub bytes_sent: usize,
}
