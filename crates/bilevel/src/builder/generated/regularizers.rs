//! The regularizers, for the builder.

// `just builders` makes this file from the registry.

use crate::builder::macros::*;
use crate::builder::value::*;

plugin! {
    /// The constraint `|x - center| <= radius`.
    ///
    /// Source: Parikh and Boyd (2014), section 6.5.
    Ball = "ball": IsRegularizer {
        /// The radius. Required.
        radius: is(f64),
        /// The center. Left out, it is the origin.
        center: into(Numbers),
    }
}

plugin! {
    /// The constraint `min <= x <= max`.
    ///
    /// Source: Parikh and Boyd (2014), section 6.2.
    Box = "box": IsRegularizer {
        /// The least value, for all entries or for each. Left out, there is none.
        min: into(Numbers),
        /// The greatest value, for all entries or for each. Left out, there is none.
        max: into(Numbers),
    }
}

plugin! {
    /// `-weight * sum min(|x_i|, cap)`, which pushes each entry away from 0 until it reaches the cap.
    ///
    /// An entry at 0 exactly moves up.
    ///
    /// Source: Chen, Kailkhura and Zhou (2023), equation 9; the prox is our derivation.
    Capped = "capped": IsRegularizer {
        /// The factor on the penalty. Required.
        weight: is(f64),
        /// The size beyond which an entry gains nothing (a in the paper). Default: `20.0`.
        cap: is(f64),
    }
}

plugin! {
    /// `l1 * sum |x_i| + l2 * |x|^2 / 2`. With `l1 = 0` it is a ridge penalty.
    ///
    /// Source: Zou and Hastie (2005).
    ElasticNet = "elastic-net": IsRegularizer {
        /// The factor on the absolute values. Required.
        l1: is(f64),
        /// The factor on half the squared norm. Required.
        l2: is(f64),
    }
}

plugin! {
    /// `weight` times the sum of the Euclidean norms of groups of entries, which sets whole groups to 0.
    ///
    /// Source: Yuan and Lin (2006).
    GroupL2 = "group-l2": IsRegularizer {
        /// The factor on the penalty. Required.
        weight: is(f64),
        /// The entries of each group, counted from 0. Entries in no group are not penalised.
        groups: rows(usize),
        /// In place of `groups`: consecutive groups of this size, of which the last may be shorter.
        group_size: is(usize),
    }
}

plugin! {
    /// `weight` times the number of entries that are not 0.
    ///
    /// Source: Blumensath and Davies (2008).
    L0 = "l0": IsRegularizer {
        /// The factor on the penalty. Required.
        weight: is(f64),
    }
}

plugin! {
    /// `weight * sum |x_i|`, which sets small entries to 0.
    ///
    /// Source: Parikh and Boyd (2014), section 6.5.
    L1 = "l1": IsRegularizer {
        /// The factor on the penalty. Required.
        weight: is(f64),
    }
}

plugin! {
    /// `weight * |x|`, the Euclidean norm. For its square, use `elastic-net` with `l1 = 0`.
    ///
    /// Source: Parikh and Boyd (2014), section 6.5.
    L2 = "l2": IsRegularizer {
        /// The factor on the penalty. Required.
        weight: is(f64),
    }
}

plugin! {
    /// `weight * sum |x_i|^p`. Below `p = 1` it is not convex, and sets small entries to 0.
    ///
    /// Source: Marjanovic and Solo (2012).
    Lp = "lp": IsRegularizer {
        /// The factor on the penalty. Required.
        weight: is(f64),
        /// The power. Required.
        p: is(f64),
    }
}

plugin! {
    /// The minimax concave penalty: its slope falls from `weight` at 0 to nothing at `flat_beyond * weight`.
    ///
    /// Source: Zhang (2010).
    Mcp = "mcp": IsRegularizer {
        /// The slope at 0 (lambda in the paper). Required.
        weight: is(f64),
        /// Where the penalty turns flat, in units of `weight` (gamma in the paper). Default: `3.0`.
        flat_beyond: is(f64),
    }
}

plugin! {
    /// `weight` times the sum of the singular values of x, read as a matrix.
    ///
    /// Source: Cai, Candes and Shen (2010).
    Nuclear = "nuclear": IsRegularizer {
        /// The factor on the penalty. Required.
        weight: is(f64),
        /// The number of rows of the matrix that x holds, row after row. Required.
        rows: is(usize),
    }
}

plugin! {
    /// `weight` times the rank of x, read as a matrix, or a limit on that rank, or both.
    ///
    /// Source: Eckart and Young (1936).
    Rank = "rank": IsRegularizer {
        /// The cost of each unit of rank.
        weight: is(f64),
        /// The highest rank allowed.
        max_rank: is(usize),
        /// The number of rows of the matrix that x holds, row after row. Required.
        rows: is(usize),
    }
}

plugin! {
    /// The smoothly clipped absolute deviation: like `l1` up to `weight`, and flat beyond `flat_beyond * weight`.
    ///
    /// Source: Fan and Li (2001).
    Scad = "scad": IsRegularizer {
        /// The slope at 0 (lambda in the paper). Required.
        weight: is(f64),
        /// Where the penalty turns flat, in units of `weight` (a in the paper); above 2. Default: `3.7`.
        flat_beyond: is(f64),
    }
}

plugin! {
    /// The constraint that no entry is negative and that all add up to `total`.
    ///
    /// Source: Michelot (1986).
    Simplex = "simplex": IsRegularizer {
        /// The sum of the entries. Default: `1.0`.
        total: is(f64),
    }
}

plugin! {
    /// `sum weights_i |x_i|`.
    ///
    /// Source: Parikh and Boyd (2014), section 6.5.
    WeightedL1 = "weighted-l1": IsRegularizer {
        /// A factor, 0 or more, for each entry of x. Required.
        weights: into(Numbers),
    }
}
