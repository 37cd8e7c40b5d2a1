//! The settings of few-shot learning.

use bilevel_core::setting::{Count, Numbers, Positive};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::engine::{Activation, Backend, Precision};

/// Learns features from which a linear classifier can tell new classes apart after a few examples. x is a network
/// of four convolutional blocks, and y is one such classifier for each task of an episode.
///
/// Each step draws a new episode, and the estimator starts on it afresh. The classes of all splits are pooled, and
/// some groups of them, such as Omniglot's alphabets, are kept for the test.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub(super) struct FewShot {
    /// The classes of a task (N).
    pub(super) ways: Count,
    /// The examples of each class that a classifier is fitted on (K).
    pub(super) shots: Count,
    /// The examples of each class that it is judged on.
    pub(super) queries: Count,
    /// The tasks of an episode.
    pub(super) tasks: Count,
    /// The channels of each block.
    pub(super) channels: Count,
    /// The network's activation.
    pub(super) activation: Activation,
    /// The factor on half the squared norm of a classifier.
    pub(super) ridge: Positive,
    /// The calls that an estimator gets on each episode, unless it solves to a tolerance in one.
    pub(super) calls: Count,
    /// Whether each quarter turn and mirror image of a training class is a class of its own. It suits characters.
    pub(super) rotations: bool,
    /// The most pixels by which a training image is moved at random.
    pub(super) shift: usize,
    /// The groups of classes that only the test sees: their share, or their names. A class in the folder
    /// Greek/alpha has the group Greek, and one with no such folder is a group of its own.
    pub(super) unseen: Unseen,
    /// The tasks that the test accuracy is the mean of.
    pub(super) test_tasks: Count,
    /// The network's first weights, as solution.npz has them. Left out, they are drawn from the seed.
    pub(super) start: Option<Numbers>,
    /// The float type of the network.
    pub(super) precision: Precision,
    /// Where the network runs.
    pub(super) device: Backend,
}

impl Default for FewShot {
    fn default() -> Self {
        Self {
            ways: Count::new(10),
            shots: Count::new(1),
            queries: Count::new(2),
            tasks: Count::new(4),
            channels: Count::new(32),
            activation: Activation::Relu,
            ridge: Positive::new(3e-3),
            calls: Count::new(30),
            rotations: false,
            shift: 0,
            unseen: Unseen::Share(0.25),
            test_tasks: Count::new(600),
            start: None,
            precision: Precision::F32,
            device: Backend::Cpu,
        }
    }
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
#[serde(untagged, expecting = "must be a share from 0 to 1, or a list of names")]
pub(super) enum Unseen {
    Share(f64),
    Names(Vec<String>),
}
