//! The neural problems.

// `just builders` makes this file from the registry.

use crate::builder::macros::*;
use crate::builder::value::*;

words! {
    /// The choices for `architecture-search.activation`.
    ArchitectureSearchActivation {
        /// `max(z, 0)`, whose kink the theory does not cover.
        Relu = "relu",
        /// `z sigmoid(z)`.
        Swish = "swish",
    }
}

table! {
    /// The keys of `architecture-search.retrain`.
    ArchitectureSearchRetrain {
        /// The passes over the training and validation images together; 0 skips the training. Without test images, the
        /// validation ones serve for the test instead. Default: `3`.
        epochs: is(usize),
        /// The cells of the network. Left out, they are as many as in the search.
        cells: is(usize),
        /// Its first channels. Left out, they are as many as in the search.
        channels: is(usize),
        /// The images of a batch. Default: `32`.
        batch_size: is(usize),
        /// Adam's first step, which falls to 0 along a cosine. Default: `0.01`.
        step: is(f64),
        /// The number of random cells to train in the same way, for comparison. Default: `0`.
        random_cells: is(usize),
    }
}

words! {
    /// The choices for `architecture-search.precision`.
    ArchitectureSearchPrecision {
        /// Single precision.
        F32 = "f32",
        /// Double precision, at about half the speed.
        F64 = "f64",
    }
}

words! {
    /// The choices for `architecture-search.device`.
    ArchitectureSearchDevice {
        /// The processor, with our own kernels for convolutions, pooling and normalisation.
        Cpu = "cpu",
        /// The processor, with the tensor library's operations alone, as a GPU would use them. It is far slower.
        CpuPlain = "cpu-plain",
        /// The first NVIDIA card, in a build with the feature `cuda`. It is untested.
        Cuda = "cuda",
        /// The first Apple GPU, in a build with the feature `metal`. It is untested.
        Metal = "metal",
    }
}

plugin! {
    /// Chooses the operations of a convolutional cell. Each edge is a softmax mixture of eight operations, x is the
    /// mixtures' logits and y is the network's weights.
    ///
    /// Each step draws a new batch of training and of validation images. At the end the likeliest cell is written to
    /// cell.json, trained from scratch and tested.
    ///
    /// Source: Liu, Liu, Yao, Zeng and Zhang (2024), equation 25; Liu, Simonyan and Yang (2019).
    ArchitectureSearch = "architecture-search": IsProblem {
        /// The cells of the network. Those at a third and at two thirds of its depth halve the image. Default: `3`.
        cells: is(usize),
        /// The inner nodes of a cell. Default: `4`.
        nodes: is(usize),
        /// The channels of a node in the first cell. Each halving doubles them. Default: `8`.
        channels: is(usize),
        /// The stride of the first convolution. Default: `1`.
        stem_stride: is(usize),
        /// The network's activation. Default: `"relu"`.
        activation: is(ArchitectureSearchActivation),
        /// The images of a batch. Default: `16`.
        batch_size: is(usize),
        /// The factor on half the squared norm of the weights. Default: `0.0003`.
        ridge: is(f64),
        /// How the chosen cell is trained and tested.
        retrain: is(ArchitectureSearchRetrain),
        /// The first logits: eight for each edge of the normal cell, and then of the reduction cell. Default: `0.0`.
        start: into(Numbers),
        /// The float type of the network. Default: `"f32"`.
        precision: is(ArchitectureSearchPrecision),
        /// Where the network runs. Default: `"cpu"`.
        device: is(ArchitectureSearchDevice),
    }
}

/// The choices for `few-shot.activation`.
pub type FewShotActivation = ArchitectureSearchActivation;

either! {
    /// The forms of `few-shot.unseen`.
    FewShotUnseen { is(f64), list(&str), list(String) }
}

/// The choices for `few-shot.precision`.
pub type FewShotPrecision = ArchitectureSearchPrecision;

/// The choices for `few-shot.device`.
pub type FewShotDevice = ArchitectureSearchDevice;

plugin! {
    /// Learns features from which a linear classifier can tell new classes apart after a few examples. x is a network
    /// of four convolutional blocks, and y is one such classifier for each task of an episode.
    ///
    /// Each step draws a new episode, and the estimator starts on it afresh. The classes of all splits are pooled, and
    /// some groups of them, such as Omniglot's alphabets, are kept for the test.
    ///
    /// Source: Liu, Liu, Yao, Zeng and Zhang (2024), equation 23.
    FewShot = "few-shot": IsProblem {
        /// The classes of a task (N). Default: `10`.
        ways: is(usize),
        /// The examples of each class that a classifier is fitted on (K). Default: `1`.
        shots: is(usize),
        /// The examples of each class that it is judged on. Default: `2`.
        queries: is(usize),
        /// The tasks of an episode. Default: `4`.
        tasks: is(usize),
        /// The channels of each block. Default: `32`.
        channels: is(usize),
        /// The network's activation. Default: `"relu"`.
        activation: is(FewShotActivation),
        /// The factor on half the squared norm of a classifier. Default: `0.003`.
        ridge: is(f64),
        /// The calls that an estimator gets on each episode, unless it solves to a tolerance in one. Default: `30`.
        calls: is(usize),
        /// Whether each quarter turn and mirror image of a training class is a class of its own. It suits characters. Default: `false`.
        rotations: is(bool),
        /// The most pixels by which a training image is moved at random. Default: `0`.
        shift: is(usize),
        /// The groups of classes that only the test sees: their share, or their names. A class in the folder
        /// Greek/alpha has the group Greek, and one with no such folder is a group of its own. Default: `0.25`.
        unseen: into(FewShotUnseen),
        /// The tasks that the test accuracy is the mean of. Default: `600`.
        test_tasks: is(usize),
        /// The network's first weights, as solution.npz has them. Left out, they are drawn from the seed.
        start: into(Numbers),
        /// The float type of the network. Default: `"f32"`.
        precision: is(FewShotPrecision),
        /// Where the network runs. Default: `"cpu"`.
        device: is(FewShotDevice),
    }
}
